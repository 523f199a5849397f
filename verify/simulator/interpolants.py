"""The polynomial that stands for a signal during one step of a simulation.

A step is the interval 0 <= theta <= 1, and a signal is known by its values at `NODES`. Both
integrators deliver this form, so delays, switching instants and integrals are all read from it.
"""

from collections.abc import Sequence
from math import comb

import numpy as np
from numpy.polynomial import chebyshev, legendre, polynomial
from numpy.typing import ArrayLike

DEGREE = 8
NODES = np.r_[0, (1 + np.sort(legendre.legroots([0] * (DEGREE - 1) + [-1, 1]).real)[:-1]) / 2, 1]
"""The start of the step, and the Radau points."""
ORDERS = np.arange(DEGREE + 1)

# Powers of 2 theta - 1 are far better conditioned than powers of theta.
TO_POWERS = np.linalg.inv(polynomial.polyvander(2 * NODES - 1, DEGREE))
TO_BERNSTEIN = np.linalg.inv(
    np.array([comb(DEGREE, k) * NODES**k * (1 - NODES) ** (DEGREE - k) for k in range(DEGREE + 1)]).T
)
"""A polynomial lies between its least and its greatest Bernstein coefficient."""
_TO_TAIL = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, DEGREE))[-2:] * [[0.05], [1]]


def _integrals(nodes: np.ndarray) -> np.ndarray:
    """From values at `nodes` to the integral of their interpolant from 0 to each of `NODES`."""
    basis = np.linalg.inv(legendre.legvander(2 * nodes - 1, len(nodes) - 1))
    return legendre.legval(2 * NODES - 1, legendre.legint(basis, lbnd=-1)).T / 2


RUNNING_INTEGRAL = _integrals(NODES)
RADAU = _integrals(NODES[1:])[1:]
"""The Runge-Kutta matrix of the Radau IIA method."""


def weights(theta: ArrayLike, nodes: np.ndarray = NODES) -> np.ndarray:
    """What to multiply the values at `nodes` by, along the last axis, to get the value at `theta`."""
    inverse = TO_POWERS if nodes is NODES else np.linalg.inv(np.vander(2 * nodes - 1, increasing=True))
    centred = 2 * np.asarray(theta, dtype=float) - 1
    powers = np.vander(centred.ravel(), len(nodes), increasing=True)
    return (powers @ inverse).reshape(*centred.shape, len(nodes))


def interpolate(values: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Values at `theta`, from values at the nodes along the last axis. Constants stay exact."""
    first = values[..., :1]
    return first + (values - first) @ np.swapaxes(weights(theta), -1, -2)


def tail(values: np.ndarray) -> np.ndarray:
    """The size of the last Chebyshev terms: a cautious estimate of the interpolation error."""
    return np.abs((values - values[..., :1]) @ _TO_TAIL.T).max(axis=-1)


def first_exit(hull: Sequence[float], powers: Sequence[float], tolerance: float) -> float | None:
    """Where a polynomial passes zero on its first way below -tolerance, however briefly it stays.

    It is given by its Bernstein coefficients and by its powers.
    """
    if min(hull) >= -tolerance:
        return None
    signs = [entry > 0 for entry in hull]
    if hull[0] > tolerance and hull[-1] < -tolerance and signs == sorted(signs, reverse=True):
        return _root(powers, 0.0, 1.0, hull[0], hull[-1])
    points = [0.0, *turning_points(powers), 1.0]
    heights = [_horner(powers, point)[0] for point in points]
    below = next((k for k, height in enumerate(heights) if height < -tolerance), None)
    if below is None:
        return None
    if max(heights[: below + 1]) <= tolerance:
        return 0.0
    k = max(k for k in range(below) if heights[k] > 0)
    return _root(powers, points[k], points[k + 1], heights[k], heights[k + 1])


def turning_points(powers: Sequence[float]) -> list[float]:
    """Points inside the step, among them all those where the slope vanishes."""
    slope = ORDERS[1:] * powers[1:]
    slope[np.abs(slope) < 1e-14 * np.abs(slope).max()] = 0
    return sorted((root + 1) / 2 for root in np.roots(slope[::-1]).real.tolist() if -1 < root < 1)


def _horner(powers: Sequence[float], theta: float) -> tuple[float, float]:
    centred, value, slope = 2 * theta - 1, 0.0, 0.0
    for coefficient in reversed(powers):
        slope = slope * centred + value
        value = value * centred + coefficient
    return value, 2 * slope


def _root(powers: Sequence[float], low: float, high: float, at_low: float, at_high: float) -> float:
    """Newton's method, kept inside a bracket in which the polynomial falls through zero."""
    theta = low + (high - low) * at_low / (at_low - at_high)
    for _ in range(60):
        value, slope = _horner(powers, theta)
        low, high = (theta, high) if value > 0 else (low, theta)
        if slope < 0 and low <= theta - value / slope <= high:
            theta -= value / slope
            if abs(value) < -1e-9 * slope:
                break
        else:
            theta = (low + high) / 2
    return theta
