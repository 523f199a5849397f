"""Coordinates in which a claim's unknowns are all of about the same size.

The choice depends on the loop's input-output behaviour, so the user's units and realisation hardly matter.
"""

import warnings
from typing import Any, Literal

import numpy as np
from scipy import linalg

from lyapkit.symbolic.exact import Floats, decimals, floats
from lyapkit.symbolic.methods.extension import Extended

Style = Literal["balanced", "diagonal", "unscaled"]
STYLES: tuple[Style, ...] = ("balanced", "diagonal", "unscaled")

# Redundant states get Hankel values of about this size: too small to cost tightness, yet well defined.
_FLOOR = 1e-7


def coordinates(system: Extended, gain: float, style: Style) -> dict[str, Any]:
    """Coordinates as a certificate stores them. `gain` is a guess at the L2 gain."""
    n, m, k, p = system.sizes
    T, speed, units = np.eye(n), 1.0, np.ones(m + k)
    if style != "unscaled":
        A, B = np.hsplit(floats(system.rate), [n])
        C, D = np.hsplit(floats(np.vstack([system.v, system.u, system.z])), [n])
        C[m + k :] /= gain
        D[m + k :] /= gain
        T = np.diag(_diagonal_balance(A, B, C))
        A, B, C = A * T.diagonal() / T.diagonal()[:, None], B / T.diagonal()[:, None], C @ T
        A, speed = in_own_time(A)
        B = B / speed
        units = _channel_units(_peaks(A, B, C, D), m + k)
        B = B * np.append(units, np.ones(p))
        C = C / np.append(units, np.ones(len(system.z)))[:, None]
        memory = [floats(past[:, :n]) @ T / units[:m, None] for past in system.past_q + system.past_p]
        memory += [floats(moment[:, :n]) @ T / units[m:, None] for moment in system.moments]
        T = T @ balancing(A, B, np.vstack([C, *memory]), diagonal=style == "diagonal")
    ((speed_text, gain_text, *unit_texts),) = decimals(np.array([[speed, gain, *units]]), 3)
    return {
        "T": decimals(T),
        "speed": speed_text,
        "q": unit_texts[:m],
        "u": unit_texts[m:],
        "w": "1",
        "z": gain_text,
    }


def in_own_time(A: Floats) -> tuple[Floats, float]:
    """A, made stable by a shift, in the unit of time that centres its poles on one; and that unit's rate."""
    poles = linalg.eigvals(A)
    sizes = abs(poles[abs(poles) > 1e-12 * abs(poles).max(initial=0)])
    if not len(sizes):
        return A - np.eye(len(A)), 1.0
    speed = float(np.sqrt(sizes.min() * sizes.max()))
    shift = 2 * poles.real.max() + 0.1 * sizes.min() if poles.real.max() > -1e-14 * speed else 0
    return (A - shift * np.eye(len(A))) / speed, speed


def balancing(A: Floats, B: Floats, C: Floats, diagonal: bool = False) -> Floats:
    """The T that makes the Gramians of a stable (A, B, C) equal and diagonal, or just their diagonals equal.

    A small multiple of the identity keeps the Gramians of a redundant realisation invertible. It depends on
    the coordinates, so the step is repeated until they settle.
    """
    total = np.eye(len(A))
    for _ in range(8 if len(A) else 0):
        floor = _FLOOR * np.diag(np.maximum(abs(A.diagonal()), -linalg.eigvals(A).real.max()))
        Lc, Lo = _gramian_factor(A, B, floor, diagonal), _gramian_factor(A.T, C.T, floor, diagonal)
        if diagonal:
            T = np.diag(np.sqrt(Lc.diagonal() / Lo.diagonal()))
        else:
            _, hankel, Vt = linalg.svd(Lo.T @ Lc)
            T = Lc @ Vt.T / np.sqrt(hankel)
        A, B, C, total = np.linalg.solve(T, A @ T), np.linalg.solve(T, B), C @ T, total @ T
        stretch = linalg.svdvals(T)
        if stretch[0] < 30 and stretch[-1] > 1 / 30:
            break
    return total


def _gramian_factor(A: Floats, B: Floats, floor: Floats, diagonal: bool) -> Floats:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        W = linalg.solve_continuous_lyapunov(A, -(B @ B.T + floor))
    values, vectors = (W.diagonal(), np.eye(len(W))) if diagonal else linalg.eigh((W + W.T) / 2)
    return vectors * np.sqrt(np.maximum(abs(values), 1e-14 * abs(values).max()))


def _diagonal_balance(A: Floats, B: Floats, C: Floats) -> Floats:
    """State units that even out the rows and columns of [A B; C 0], so that floating point can go on."""
    n = len(A)
    whole = np.zeros((n + 1, n + 1))
    whole[:n, :n], whole[:n, n], whole[n, :n] = A, abs(B).sum(axis=1), abs(C).sum(axis=0)
    scale = linalg.matrix_balance(whole, permute=False, separate=True)[1][0]
    return scale[:n] / scale[n]


def _peaks(A: Floats, B: Floats, C: Floats, D: Floats) -> Floats:
    """Roughly the largest size of each entry of the frequency response."""
    frequencies = np.unique(np.append(abs(linalg.eigvals(A)), 0))
    responses = C @ np.linalg.solve(1j * frequencies[:, None, None] * np.eye(len(A)) - A, B[None]) + D
    return np.maximum(abs(responses).max(axis=0), abs(D))


def _channel_units(peaks: Floats, count: int) -> Floats:
    """A unit for each of the first `count` channels, such that it takes in about as much as it gives out."""
    peaks, units = peaks.copy(), np.ones(count)
    peaks[range(count), range(count)] = 0
    for _ in range(1 if count == 1 else 20):
        for i in range(count):
            taken, given = np.linalg.norm(peaks[i]), np.linalg.norm(peaks[:, i])
            if taken * given > 0.01:
                factor = np.sqrt(taken / given)
            else:
                factor = np.clip(1, 10 * taken, 0.1 / given if given else np.inf)
            peaks[i] /= factor
            peaks[:, i] *= factor
            units[i] *= factor
    return units
