"""Where a loop's frequency response L(jw) crosses the unit circle and the negative real axis."""

from collections.abc import Callable

import numpy as np

from lyapkit.verify.linear.quasipolynomials import Transfer

_PER_DECADE = 60


def frequency_grid(L: Transfer, closed: Transfer) -> np.ndarray:
    """Frequencies close enough together that L changes little from one to the next, where that matters.

    `closed` is 1 / (1 + L). Its poles show where |L| passes 1 and where the sensitivity peaks.
    """
    terms = [t for f in (L.reduced.numerator, L.reduced.denominator, closed.denominator) for t in f.terms]
    roots = np.concatenate([term.roots for term in terms])
    longest = max(term.delay for term in terms)
    corners = [*np.abs(roots[roots != 0]), *(1 / term.delay for term in terms if term.delay), *_unit_gain(L)]
    low, high = min(corners, default=1) / 1e4, max(corners, default=1) * 1e4
    grid = np.geomspace(low, high, int(_PER_DECADE * np.log10(high / low)))
    across = np.sinh(np.linspace(-12, 12, 120))
    peaks = [r.imag + max(abs(r.real), 1e-9 * r.imag) * across for r in roots if r.imag > abs(r.real)]
    grid = np.unique(np.concatenate([grid, *peaks]).clip(low, high))
    if longest:
        # A delay turns L round and round. Where a gap holds many turns, the first two stand for all.
        spans = np.minimum(np.diff(grid), 4 * np.pi / longest)
        wide = spans > 0.3 / longest
        grid = np.union1d(grid, grid[:-1][wide, None] + spans[wide, None] * np.arange(1, 42) / 42)
    return _refined(L, grid, 0.3 / longest if longest else np.inf)


def _unit_gain(L: Transfer) -> list[float]:
    """Where the asymptotes of |L| for low and for high frequencies pass 1."""
    if not L.numerator.parts:
        return []
    (zeros, above), (poles, below) = L.numerator.near_zero(), L.denominator.near_zero()
    found = [abs(float(above / below)) ** (1 / (poles - zeros))] if poles != zeros else []
    main = L.reduced.denominator.terms[0]
    for term in L.reduced.numerator.terms:
        if excess := len(main.roots) - len(term.roots):
            found.append(float(np.exp((term.logarithm - main.logarithm).real / excess)))
    return found


def _refined(L: Transfer, grid: np.ndarray, widest: float) -> np.ndarray:
    """Halve the gaps across which L or 1 + L changes much, as at the resonance of an inner loop."""
    values = L(1j * grid)
    for _ in range(20):
        change, gaps = np.abs(np.diff(values)), np.diff(grid)
        sizes = np.minimum(np.abs(values), np.abs(1 + values))
        rough = (
            (change > 0.4 * np.minimum(sizes[1:], sizes[:-1])) & (gaps < widest) & (gaps > 1e-10 * grid[1:])
        )
        places = np.flatnonzero(rough) + 1
        if not len(places) or len(grid) > 200_000:
            break
        middles = (grid[places - 1] + grid[places]) / 2
        grid, values = np.insert(grid, places, middles), np.insert(values, places, L(1j * middles))
    return grid


def gain_crossovers(L: Transfer, grid: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The frequencies at which |L| = 1."""
    excess = np.abs(values) - 1
    clear = np.abs(excess) > 1e-13
    grid, excess = grid[clear], excess[clear]
    places = np.flatnonzero(excess[1:] * excess[:-1] < 0)
    return _bisected(lambda w: np.abs(L(1j * w)) - 1, grid[places], grid[places + 1])


def phase_crossovers(L: Transfer, grid: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The frequencies at which L is negative. A delay gives no end of them, so faint ones are left out."""
    clear = np.abs(values.imag) > 1e-13 * np.abs(values)
    grid, values = grid[clear], values[clear]
    turned = (values.imag[1:] * values.imag[:-1] < 0) & (values.real[1:] < 0) & (values.real[:-1] < 0)
    places = np.flatnonzero(turned)
    sizes = np.maximum(np.abs(values[places]), np.abs(values[places + 1]))
    if any(term.delay for f in (L.numerator, L.denominator) for term in f.terms):
        places = places[sizes >= sizes[sizes < 0.999].max(initial=0) / 5]
    found = _bisected(lambda w: L(1j * w).imag, grid[places], grid[places + 1])
    at = L(1j * found)
    return found[np.abs(at.imag) < -1e-6 * at.real]


def peak(function: Callable[[np.ndarray], np.ndarray], grid: np.ndarray) -> tuple[float, float]:
    """The greatest value of a function of frequency, and where it is taken."""
    values = np.nan_to_num(function(grid), posinf=np.inf)
    ends = ((float(values[0]), 0.0), (float(values[-1]), np.inf))
    padded = np.r_[-np.inf, values, -np.inf]
    tops = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    tops = tops[np.argsort(-values[tops])[:20]]
    low, high = grid[np.maximum(tops - 1, 0)], grid[np.minimum(tops + 1, len(grid) - 1)]
    for _ in range(8):
        points = np.linspace(low, high, 17, axis=1)
        values = np.nan_to_num(function(points), posinf=np.inf)
        best, rows = values.argmax(axis=1), np.arange(len(tops))
        low, high = points[rows, np.maximum(best - 1, 0)], points[rows, np.minimum(best + 1, 16)]
    limits = [end for end in ends if end[0] >= (1 - 1e-12) * values.max()]
    return limits[0] if limits else (float(values.max()), float(points.flat[values.argmax()]))


def _bisected(function: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray) -> np.ndarray:
    positive = function(low) > 0
    for _ in range(48 if len(low) else 0):
        middle = (low + high) / 2
        same = (function(middle) > 0) == positive
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return (low + high) / 2
