"""Where the roots of a characteristic equation lie, with delays taken exactly.

Without delays the roots are those of an exact polynomial, enclosed by FLINT. With delays they are
counted by the argument principle, on a line that is divided until a bound shows that no turn is missed.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from flint import fmpq

from lyapkit.symbolic.errors import NotApplicable
from lyapkit.verify.linear.quasipolynomials import QuasiPolynomial, roots_of

_ON_AXIS = 1e-9
"""With delays, a root whose real part is less than this share of its size counts as on the axis."""
_POINTS = 1_000_000


@dataclass(frozen=True)
class Spectrum:
    unstable: float
    """How many roots have a positive real part. Feedthrough around a delay can make it infinite."""
    rightmost: complex | None
    """Its imaginary part is not negative, and is infinite for the limit of a chain of roots."""

    @property
    def stable(self) -> bool:
        return self.rightmost is None or self.rightmost.real < 0

    @property
    def marginal(self) -> bool:
        return self.rightmost is not None and self.rightmost.real == 0


def spectrum(characteristic: QuasiPolynomial) -> Spectrum:
    """Raises `NotApplicable` in the rare case that the roots cannot be counted."""
    common = characteristic.common_factor()
    roots, rest = roots_of(common).tolist(), characteristic.without(common)
    unstable: float = sum(root.real > 0 for root in roots)
    if len(rest.parts) > 1:
        with np.errstate(all="ignore"):
            count, root = _with_delays(rest)
        unstable, roots = unstable + count, [*roots, root]
    best = max(roots, key=lambda root: root.real, default=None)
    return Spectrum(unstable, None if best is None else complex(best.real + 0.0, abs(best.imag)))


def _with_delays(f: QuasiPolynomial) -> tuple[float, complex]:
    if min(f.parts) != 0 or len(f.terms[0].roots) < f.degree:
        raise NotApplicable("the loop is not well posed: a signal depends on its own future")
    chain, floor = _chains(f)
    if chain >= 0:
        return (math.inf if chain else 0), complex(chain, math.inf)
    if floor >= 0:
        raise NotApplicable(
            "the roots cannot be counted: the feedthrough around the delays adds up to over 1"
        )
    root = _rightmost(f, floor, complex(chain, math.inf))
    if root.real <= 0:
        return 0, root
    return _count(f, min(_ON_AXIS * abs(root), root.real / 2))[0], root


def _chains(f: QuasiPolynomial) -> tuple[float, float]:
    """The real part that roots of high frequency tend to, and one beyond which they can be counted.

    Both are -inf unless a signal passes around a delay without meeting a state.
    """
    degree = f.degree
    gains = {T: part[degree] / f.parts[fmpq(0)][degree] for T, part in f.parts.items() if T and part[degree]}
    if not gains:
        return -math.inf, -math.inf
    delays, sizes = np.array([[float(T), abs(float(gain))] for T, gain in gains.items()]).T
    low, high = (np.log(sizes * factor) / delays for factor in (1, len(sizes)))
    low, high = low.max(), high.max()
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if sizes @ np.exp(-middle * delays) > 1 else (low, middle)
    unit = reduce(fmpq.gcd, gains)
    if max(gains) / unit > 400:
        return min(high, -1e-300), high
    polynomial = [float(gains.get(k * unit, k == 0)) for k in range(int(max(gains) / unit) + 1)]
    growth = math.log(np.abs(np.roots(polynomial)).max())
    return (growth / float(unit) if abs(growth) > _ON_AXIS else 0.0), high


def _rightmost(f: QuasiPolynomial, floor: float, best: complex) -> complex:
    """Newton's method from many starts, until a count shows that no root lies further right."""
    longest = f.terms[-1].delay
    corners = np.concatenate([term.roots for term in f.terms])
    grid = np.geomspace(1e-3, 30, 24) / longest
    starts = np.concatenate([corners * (1 + 1e-3j) + 1e-3 / longest, 1j * grid, grid, -grid[:-4]])
    starts = np.r_[starts, _balanced(f, 1j * np.r_[grid, np.abs(corners) * (1 + 1e-3)])]
    origin = [0j] if f.near_zero()[0] else []
    line = -math.inf
    for _ in range(40):
        found = [root for root in _polished(f, starts) if not origin or abs(root) * longest > 1e-6]
        best = max([best, *origin, *found], key=lambda root: root.real)
        if math.isfinite(best.imag) and abs(best.real) <= _ON_AXIS * abs(best):
            best = complex(0, best.imag)
        gap = (
            1e-3 * min(abs(best.real), 1 / longest) if best.real else 1e-6 * min(abs(best) or 1, 1 / longest)
        )
        lowest = max(best.real + gap, 0.98 * floor, -200 / longest)
        line = lowest if lowest > line else line + max(abs(line), 1 / longest) / 2
        count, starts = _count(f, line)
        if not count and line == lowest:
            return best
        line = line if count else -math.inf
    raise NotApplicable("the rightmost root of the characteristic equation was not found")


def _balanced(f: QuasiPolynomial, s: np.ndarray) -> np.ndarray:
    """Points near s at which a delayed term about cancels the delay-free one.

    Where the loop's gain is tiny, Newton's method would leap from the axis far past these roots.
    """
    main, *others = f.logarithms(s)
    gaps = [(other - main).real + 1j * np.angle(-np.exp(1j * (other - main).imag)) for other in others]
    return np.concatenate([s + gap / term.delay for gap, term in zip(gaps, f.terms[1:], strict=True)])


def _polished(f: QuasiPolynomial, s: np.ndarray) -> list[complex]:
    for _ in range(50):
        values = _scaled_terms(f, s)
        slopes = [(1 / (s[:, None] - term.roots)).sum(axis=1) - term.delay for term in f.terms]
        step = values.sum(axis=0) / (values * slopes).sum(axis=0)
        s = s - step
        if not (np.abs(step) > 1e-13 * np.abs(s)).any():
            break
    # A root may lie closer to a root of one term than floating point can tell; then the step is lost.
    near = np.abs(_scaled_terms(f, s).sum(axis=0)) < 1e-12
    found = s[(near | (np.abs(step) <= 1e-12 * np.abs(s))) & np.isfinite(s)].tolist()
    return [complex(root.real) if abs(root.imag) < 1e-7 * abs(root) else root for root in found]


def _scaled_terms(f: QuasiPolynomial, s: np.ndarray) -> np.ndarray:
    logarithms = f.logarithms(s * (1 + 2e-16 * np.isin(s, np.concatenate([t.roots for t in f.terms]))))
    return np.exp(logarithms - logarithms.real.max(axis=0))


def _count(f: QuasiPolynomial, line: float) -> tuple[int, np.ndarray]:
    """The number of roots to the right of Re s = line, and points on it near which roots may lie."""
    top = _beyond_all_roots(f, line)
    edges = np.r_[0, np.geomspace(min(1e-3 / f.terms[-1].delay, top / 2), top, 60)]
    low, high, turn, close = edges[:-1], edges[1:], 0.0, []
    for _ in range(200):
        s, reach = line + 0.5j * (low + high), (high - low) / 2
        values = _scaled_terms(f, s)
        total = values.sum(axis=0)
        # Within an interval f stays in a disc that leaves out zero, so its ends give its change of angle.
        growth = [
            np.prod(1 + reach[:, None] / np.abs(s[:, None] - term.roots), axis=1)
            * (1 + np.minimum(term.delay * reach, 2))
            for term in f.terms
        ]
        safe = (np.abs(values) * (np.array(growth) - 1 + 1e-14)).sum(axis=0) < 0.9 * np.abs(total)
        ends = [_scaled_terms(f, line + 1j * end[safe]).sum(axis=0) for end in (low, high)]
        turn += np.angle(ends[1] / ends[0]).sum()
        close.append(s[np.argsort(np.abs(total))[:: max(len(s) // 40, 1)]])
        low, high = np.r_[low[~safe], s.imag[~safe]], np.r_[s.imag[~safe], high[~safe]]
        if not 0 < len(low) < _POINTS:
            break
    if len(low):
        raise NotApplicable("the roots of the characteristic equation lie too close together to be counted")
    last = np.array([line + 1j * top])
    values = _scaled_terms(f, last)[:, 0]
    # Further out the delay-free term outweighs the others, so it alone decides the remaining angle.
    remaining = np.angle(last - f.terms[0].roots).sum() + np.angle(values.sum() / values[0])
    return round((remaining - turn) / np.pi), np.concatenate(close)


def _beyond_all_roots(f: QuasiPolynomial, line: float) -> float:
    """A radius outside which, right of the line, the delay-free term outweighs all the others."""
    main, *others = f.terms
    radius = 2 * max(np.abs(main.roots).max(initial=0), abs(line), 1 / others[-1].delay)
    for _ in range(500):
        least = main.logarithm.real + np.log(radius - np.abs(main.roots)).sum()
        most = [t.logarithm.real - line * t.delay + np.log(radius + np.abs(t.roots)).sum() for t in others]
        if np.exp(np.array(most) - least).sum() < 1:
            return float(radius)
        radius *= 2
    raise NotApplicable("the roots of the characteristic equation cannot be bounded")
