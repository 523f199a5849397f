"""A level set explored in floating point, along rays from the equilibrium: its edge, size and counterexamples.

Points are deviations from the centre, with the states along the last axis. A *frame* is a matrix T for which
the set is about as large and as round as T times the unit ball.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from lyapkit.symbolic.exact import Floats, identity
from lyapkit.symbolic.levelset import Centre, in_frame
from lyapkit.symbolic.methods.squares import variables
from lyapkit.verify.evaluation import compiled

Function = Callable[[Floats], Floats]

NEAR = np.concatenate(
    [np.geomspace(1e-3, 0.1, 4, endpoint=False), np.arange(0.1, 2, 0.07), [2, 3, 5, 10, 30]]
)
"""Multiples of a frame that fits."""
FAR = np.concatenate([np.geomspace(1e-12, 0.1, 66)[:-1], np.arange(0.1, 2, 0.03), np.geomspace(2, 1e8, 90)])
"""Multiples of a frame that may not."""


@dataclass(frozen=True)
class Landscape:
    V: Function
    """The height of V above its value at the centre."""
    rate: Function
    """dV/dt."""


def in_deviations(expressions: Sequence[sp.Expr], centre: Centre) -> Function:
    """The expressions' values, along a new last axis."""
    y = variables(len(centre))
    index = {each: k for k, each in enumerate(y)}
    parts = [compiled(each, index) for each in in_frame(expressions, centre, identity(len(y)), y)]

    def values(points: Floats) -> Floats:
        columns = np.moveaxis(points, -1, 0)
        with np.errstate(all="ignore"):
            return np.stack([part(columns) + np.zeros(points.shape[:-1]) for part in parts], axis=-1)

    return values


def height_of(V: sp.Expr, centre: Centre) -> Function:
    values = in_deviations([V - V.xreplace(centre)], centre)
    return lambda points: values(points)[..., 0]


def landscape(V: sp.Expr, rates: Sequence[sp.Expr], centre: Centre) -> Landscape:
    slopes, field = in_deviations([V.diff(x) for x in centre], centre), in_deviations(rates, centre)
    return Landscape(
        height_of(V, centre), lambda points: np.einsum("...i,...i", slopes(points), field(points))
    )


@lru_cache
def directions(n: int, count: int) -> Floats:
    """Unit vectors, spread evenly: at equal angles in the plane, and otherwise at random but with the axes."""
    if n <= 2:
        angles = np.linspace(0, 2 * np.pi, count if n == 2 else 2, endpoint=False)
        return np.column_stack([np.cos(angles), np.sin(angles)])[:, :n].round(15)
    half = np.vstack([np.eye(n), np.random.default_rng(0).standard_normal((max(count // 2 - n, 0), n))])
    return _unit(np.vstack([half, -half]))


def _unit(rows: Floats) -> Floats:
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def _first(fails: Callable[[Floats], np.ndarray], rays: Floats, radii: Floats, halvings: int) -> Floats:
    """For each ray, the least multiple of it at which `fails` is true; inf if there is none."""
    failed = fails(rays[:, None] * radii[:, None])
    index = failed.argmax(axis=1)
    low, high = radii[np.maximum(index - 1, 0)], radii[index]
    for _ in range(halvings):
        middle = (low + high) / 2
        beyond = fails(rays * middle[:, None])
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return np.where(failed.any(axis=1), high, np.inf)


def edge(V: Function, rays: Floats, height: float, radii: Floats = FAR, halvings: int = 40) -> Floats:
    """The multiple of each ray at which it leaves the set."""
    return _first(lambda points: ~(V(points) <= height), rays, radii, halvings)


def failures(land: Landscape, rays: Floats, radii: Floats, halvings: int) -> tuple[Floats, Floats]:
    """On each ray, the first point at which V does not fall, and the highest V on the way there."""
    reach = _first(lambda points: ~(land.rate(points) < 0), rays, radii, halvings)
    found = np.isfinite(reach)
    points = rays * np.where(found, reach, 0)[:, None]
    heights = np.fmax.reduce(land.V(points[:, None] * np.linspace(0, 1, 12)[:, None]), axis=1)
    return points, np.where(found, heights, np.inf)


def lowest_failure(
    land: Landscape, frame: Floats, radii: Floats = FAR, rounds: int = 8, halvings: int = 24
) -> tuple[float, Floats]:
    """The least height of V at which it was found not to fall, or inf, and the point."""
    n, chance = len(frame), np.random.default_rng(0)
    units = directions(n, 128 * n)
    points, heights = failures(land, units @ frame.T, radii, halvings)
    spread = min(0.03 * (n - 1) ** 2, 0.4)
    for _ in range(rounds * (n - 1) if np.isfinite(heights).any() else 0):
        best = np.argsort(heights)[:6]
        tried = _unit(units[best, None] + spread * chance.standard_normal((len(best), 12, n)) / math.sqrt(n))
        new_points, new_heights = failures(land, tried.reshape(-1, n) @ frame.T, radii, halvings)
        winners = new_heights.reshape(len(best), -1).argmin(axis=1) + 12 * np.arange(len(best))
        better = new_heights[winners] < heights[best]
        units, points, heights = units[best], points[best], heights[best]
        for kept, new in ((units, tried.reshape(-1, n)), (points, new_points), (heights, new_heights)):
            kept[better] = new[winners][better]
        spread *= 0.5 ** (1 / (n - 1))
    return float(heights.min()), points[heights.argmin()]


def fitted(V: Function, frame: Floats, height: float, radii: Floats = FAR, passes: int = 3) -> Floats:
    """A lower triangular frame for the set of this height, which is exact if the set is an ellipsoid."""
    n = len(frame)
    units = directions(n, max(64 * n, 4 * n * n))
    for _ in range(passes):
        reach = edge(V, units @ frame.T, height, radii).clip(max=radii[-1])
        size = np.median(reach)
        points = units * (reach / size)[:, None]
        products = (points[:, :, None] * points[:, None]).reshape(len(points), -1)
        P = np.linalg.lstsq(products, np.ones(len(points)))[0].reshape(n, n)
        fits = abs(products @ P.ravel() - 1).max() < 0.1 and np.linalg.eigvalsh(P)[0] > 0
        values, vectors = np.linalg.eigh(np.linalg.inv(P) if fits else n * points.T @ points / len(points))
        frame = np.linalg.qr((size * frame @ vectors * np.sqrt(values.clip(1e-14 * values[-1]))).T)[1].T
    return frame * np.sign(frame.diagonal())


def volume(V: Function, frame: Floats, height: float, radii: Floats = NEAR, rays: int = 2048) -> float:
    """Of the part of the set that can be seen from the centre. Above two states it is a sampled estimate."""
    n = len(frame)
    reach = edge(V, directions(n, rays) @ frame.T, height, radii, 30).clip(max=radii[-1])
    ball = math.pi ** (n / 2) / math.gamma(n / 2 + 1)
    return float(abs(np.linalg.det(frame)) * ball * np.mean(reach**n))


@dataclass(frozen=True, eq=False)
class Survey:
    height: float
    """Where a proof must end: at the counterexample, or else far out."""
    frame: Floats
    counterexample: Floats | None


def survey(land: Landscape, frame: Floats, nearest: float) -> Survey:
    """Closer than `nearest` times the given frame, rounding hides the sign of dV/dt."""
    radii, point, height = FAR[nearest <= FAR], None, np.inf
    for rounds in (0, 2, 8):
        lowest, at = lowest_failure(land, frame, radii, rounds)
        if lowest < height:
            height, point = lowest, at
        if point is None:
            height = float(np.nanmin(land.V(100 * directions(len(frame), 512) @ frame.T), initial=np.inf))
            return Survey(height, fitted(land.V, frame, height) if height > 0 else frame, None)
        if not height > 0 or np.linalg.norm(np.linalg.solve(frame, point)) < 1.5 * radii[0]:
            return Survey(0.0, frame, point)
        frame, radii = fitted(land.V, frame, height), FAR[FAR >= 1e-5]
    return Survey(height, frame, point)
