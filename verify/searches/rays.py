"""A level set explored in floating point, along rays: its edge, its size and its counterexamples.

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
from lyapkit.verify.simulator.evaluation import compiled

Function = Callable[[Floats], Floats]

NEAR = np.concatenate([np.geomspace(1e-3, 0.1, 5)[:-1], np.arange(2, 32) / 16, [2, 3, 5, 10, 30]])
"""Multiples of a frame that fits."""
FAR = np.concatenate([np.geomspace(1e-12, 0.1, 66)[:-1], np.arange(4, 64) / 32, np.geomspace(2, 1e14, 130)])
"""Multiples of a frame that may not."""
_WAY = np.geomspace(1e-17, 1, 600)
_SHELLS = np.array([0.04, 0.12, 0.3, 0.6, 0.8, 0.95])


@dataclass(frozen=True)
class Landscape:
    V: Function
    """The height of V above its value at the centre."""
    rate: Function
    """dV/dt."""


def in_deviations(expressions: Sequence[sp.Expr], centre: Centre) -> Function:
    """The expressions' values, along a new last axis."""
    y = variables(len(centre))
    shifted = in_frame(expressions, centre, identity(len(y)), y)
    # NumPy's general power is slow, so whole powers of the states become columns of their own.
    whole = {
        e for each in shifted for e in each.atoms(sp.Pow) if e.base in y and e.exp.is_Integer and e.exp > 0
    }
    names = {power: sp.Dummy() for power in whole}
    index = {each: k for k, each in enumerate([*y, *names.values()])}
    parts = [compiled(each.xreplace(names), index) for each in shifted]
    powers = [(index[power.base], int(power.exp)) for power in names]

    def values(points: Floats) -> Floats:
        columns = list(np.ascontiguousarray(np.moveaxis(points, -1, 0)))
        with np.errstate(all="ignore"):
            columns += [math.prod([columns[k]] * power) for k, power in powers]
            return np.stack([part(columns) + np.zeros(points.shape[:-1]) for part in parts], axis=-1)

    return values


def height_of(V: sp.Expr, centre: Centre) -> Function:
    values = in_deviations([V - V.xreplace(centre)], centre)
    return lambda points: values(points)[..., 0]


def landscape(V: sp.Expr, rates: Sequence[sp.Expr], centre: Centre) -> Landscape:
    """Its rate is less the rounding error, so that a rate of exactly zero never counts as a rise."""
    both = in_deviations([*(V.diff(x) for x in centre), *rates], centre)

    def rate(points: Floats) -> Floats:
        with np.errstate(all="ignore"):
            terms = np.multiply(*np.split(both(points), 2, axis=-1))
            return terms.sum(axis=-1) - 1e-13 * abs(terms).sum(axis=-1) - 1e-300

    return Landscape(height_of(V, centre), rate)


@lru_cache
def directions(n: int, count: int) -> Floats:
    """Unit vectors, spread evenly: at equal angles in the plane, or else the axes and random ones."""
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
    reach = _bisected(fails, rays, radii[np.maximum(index - 1, 0)], radii[index], halvings)
    return np.where(failed.any(axis=1), reach, np.inf)


def _bisected(
    fails: Callable[[Floats], np.ndarray], rays: Floats, low: Floats, high: Floats, count: int
) -> Floats:
    for _ in range(count):
        middle = (low + high) / 2
        beyond = fails(rays * middle[:, None])
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return high


def edge(V: Function, rays: Floats, height: float, radii: Floats = FAR, halvings: int = 40) -> Floats:
    """The multiple of each ray at which it leaves the set; inf if it does not."""

    def is_outside(points: Floats) -> np.ndarray:
        return ~(V(points) <= height)

    values = V(rays[:, None] * radii[:, None])
    outside = ~(values <= height)
    index = np.where(outside.any(axis=1), outside.argmax(axis=1), len(radii))
    high = np.append(radii, np.inf)[index]
    # Between two samples the ray may cross a thin ridge, into another part of the level set.
    middle = values[:, 1:-1]
    ridges = (middle > values[:, :-2]) & (middle > values[:, 2:]) & (middle > height / 2)
    rows, k = np.nonzero(ridges & (np.arange(2, len(radii)) < index[:, None]))
    if len(rows):
        tops = _bisected(lambda x: V(x * (1 + 1e-7)) < V(x), rays[rows], radii[k], radii[k + 2], 20)
        np.minimum.at(high, rows, np.where(is_outside(rays[rows] * tops[:, None]), tops, np.inf))
    found = np.isfinite(high)
    low = radii[np.maximum(radii.searchsorted(high) - 1, 0)]
    return np.where(found, _bisected(is_outside, rays, low, np.where(found, high, low), halvings), np.inf)


def failures(land: Landscape, rays: Floats, radii: Floats, halvings: int) -> tuple[Floats, Floats]:
    """On each ray, the first point at which V does not fall, and the highest V on the way there."""
    reach = _first(lambda points: ~(land.rate(points) < 0), rays, radii, halvings)
    found = np.isfinite(reach)
    points = rays * np.where(found, reach, 0)[:, None]
    return points, np.where(found, _highest(land.V, points), np.inf)


def _highest(V: Function, points: Floats, samples: int = 12) -> Floats:
    return np.fmax.reduce(V(points[:, None] * np.linspace(0, 1, samples)[:, None]), axis=1)


def _climbed(score: Function, starts: Floats, spread: float, rounds: int) -> Floats:
    """Each start moved towards a maximum of the score, by random steps that shrink to a fiftieth."""
    chance, (count, n) = np.random.default_rng(0), starts.shape
    for size in np.geomspace(spread, spread / 50, rounds):
        steps = chance.standard_normal((count, 12, n)) * (np.arange(12) > 0)[:, None] / math.sqrt(n)
        tried = starts[:, None] + size * np.linalg.norm(starts, axis=1)[:, None, None] * steps
        scores = np.nan_to_num(score(tried.reshape(-1, n)), nan=-np.inf).reshape(count, -1)
        starts = tried[np.arange(count), scores.argmax(axis=1)]
    return starts


def suspects(land: Landscape, frame: Floats, height: float, radii: Floats) -> Floats:
    """Points of the set at which V falls most slowly. In a stiff system it may rise only on a thin sheet."""

    def growth(y: Floats) -> Floats:
        V = land.V(y @ frame.T)
        with np.errstate(all="ignore"):
            return np.where((V > 0) & (height > V), land.rate(y @ frame.T) / V, -np.inf)

    n = len(frame)
    units = directions(n, 128 * n)
    rim = units * edge(land.V, units @ frame.T, height, radii, 6).clip(max=radii[-1])[:, None]
    shells = rim * _SHELLS[:, None, None]
    worst = np.argsort(-growth(shells), axis=1)[:, : 2 * n]
    starts = np.take_along_axis(shells, worst[..., None], axis=1).reshape(-1, n)
    return _climbed(growth, starts, 0.2, 5 * n) @ frame.T


def lowest_failure(
    land: Landscape, frame: Floats, radii: Floats = FAR, rounds: int = 8, halvings: int = 24
) -> tuple[float, Floats, Floats]:
    """The least height at which V was found not to fall, or inf; the point; and other such points."""
    n = len(frame)
    units = directions(n, 128 * n)
    points, heights = failures(land, units @ frame.T, radii, halvings)
    if not 0 < heights.min() < np.inf:
        return float(heights.min()), points[heights.argmin()], points[:0]
    rising = suspects(land, frame, heights.min(), radii)
    rising = rising[land.rate(rising) >= 0]
    # A ray through such a point has it at the radius one, which every grid of radii holds.
    best = np.vstack([units[np.argsort(heights)[:4]], np.linalg.solve(frame, rising.T).T])
    best = best[np.argsort(failures(land, best @ frame.T, radii, halvings)[1])[:6]]
    if n > 1 and rounds:
        spread = min(0.03 * (n - 1) ** 2, 0.4)
        best = _climbed(
            lambda y: -failures(land, y @ frame.T, radii, halvings)[1], best, spread, rounds * (n - 1)
        )
    points, heights = failures(land, best @ frame.T, radii, halvings)
    return float(heights.min()), points[heights.argmin()], rising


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


def survey(land: Landscape, frame: Floats, nearest: float, equilibria: Sequence[Floats] = ()) -> Survey:
    """Closer than `nearest` times the frame, rounding hides the sign of dV/dt.

    Other `equilibria` are counterexamples that rays would miss, if dV/dt only touches zero there.
    """
    radii, point, height = FAR[nearest <= FAR], None, np.inf
    for other in equilibria:
        # One beyond a ridge belongs to another part of the level set.
        top = float(land.V(other))
        if _highest(land.V, other[None], 200)[0] <= top * (1 + 1e-9) and top < height:
            height, point = top, other
    for rounds in (0, 2, 8):
        lowest, at, _ = lowest_failure(land, frame, radii, rounds)
        if lowest < height:
            height, point = lowest, at
        if not height > 0 or (not rounds and lowest < np.inf and _length(frame, at) < 1.5 * radii[0]):
            return Survey(0.0, frame, at)
        # Above the highest V on some ray the set has no end.
        ends = directions(len(frame), 128) @ frame.T * (100 if point is None else radii[-1])
        with np.errstate(all="ignore"):
            ceiling = float(np.fmax.reduce(land.V(ends[:, None] * _WAY[:, None]), axis=1).min())
        if ceiling < height * (1 - 1e-3):
            return Survey(ceiling, fitted(land.V, frame, 0.999 * ceiling) if ceiling > 0 else frame, None)
        frame = fitted(land.V, frame, 0.999 * height)
        radii = FAR[(FAR >= 1e-4) & (FAR <= 1e3)]
    return Survey(height, frame, point)


def _length(frame: Floats, point: Floats) -> float:
    return float(np.linalg.norm(np.linalg.solve(frame, point)))
