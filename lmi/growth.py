"""One step that enlarges a level set: a new polynomial V from the old one's values at sample points.

At each sample, V must fall or exceed one. That is asked as dV/dt <= s (V - 1), with a multiplier s >= 0 for
each point that the old V meets with room to spare. The samples only guide the search; the proof comes later.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from lyapkit.lmi.program import Pencil, Program, compile_claim
from lyapkit.lmi.solvers import Solver, solve
from lyapkit.lmi.squares import basis
from lyapkit.symbolic.exact import Floats
from lyapkit.symbolic.methods import squares
from lyapkit.symbolic.methods.squares import Term
from lyapkit.symbolic.polynomials import Monomial, monomials, ring

_DEFINITE = 1e-4
_CURVED = 0.1
"""The least curvature of V at the equilibrium, in its frame. A flat V is hard to prove there."""


@dataclass(frozen=True, eq=False)
class Monomials:
    """Those from degree two up, in y = T^-1 x."""

    T: Floats
    degree: int
    is_even: bool
    """Only those of even degree, which suffice for an odd vector field."""

    @cached_property
    def powers(self) -> list[Monomial]:
        return _powers(len(self.T), self.degree, self.is_even)

    def values(self, points: np.ndarray) -> np.ndarray:
        y = np.moveaxis(points @ np.linalg.inv(self.T).T, -1, 0)
        known = {tuple(row): y[k] for k, row in enumerate(np.eye(len(y), dtype=int).tolist())}
        for powers in monomials(len(y), 2, self.degree):
            k = next(k for k, power in enumerate(powers) if power)
            known[powers] = known[(*powers[:k], powers[k] - 1, *powers[k + 1 :])] * y[k]
        return np.moveaxis(np.array([known[powers] for powers in self.powers]), 0, -1)

    def rates(self, points: Floats, velocities: Floats) -> Floats:
        """By a complex step, which is exact to rounding."""
        return self.values(points + 1e-60j * velocities).imag * 1e60


@dataclass(frozen=True, eq=False)
class Samples:
    values: Floats
    """By point and monomial."""
    rates: Floats
    old_values: Floats
    old_rates: Floats
    A: Floats
    """In y, the linearisation, shifted by half the rate at which V must fall."""


def grown(
    shape: Monomials,
    samples: Samples,
    inside: Floats,
    outside: Floats,
    lowered: Floats,
    solver: Solver,
) -> Floats | None:
    """The coefficients of a V that is at most one `inside`, at least one `outside`, and least on `lowered`.

    These three hold rows of monomials; the largest of the last is minimised. V rises along every ray.
    """
    program = _rising(len(shape.T), shape.degree, shape.is_even)
    a, b = _multipliers(samples.old_values - 1, samples.old_rates)
    rows = np.vstack([a[:, None] * samples.values - b[:, None] * samples.rates, -inside, outside, -lowered])
    offsets = np.concatenate([-a, np.ones(len(inside)), -np.ones(len(outside)), np.zeros(len(lowered))])
    start, count = program.position("V"), rows.shape[1]
    G = np.zeros((len(rows), program.length + 1))
    G[:, start : start + count], G[-len(lowered) :, -1] = rows, 1
    sizes = np.linalg.norm(G, axis=1).clip(1e-300)
    (gram,), n = program.positive, len(shape.T)
    margins = np.where(np.arange(gram.size) < n, _CURVED, _DEFINITE)
    positive = [_widened(gram, np.diag(margins).ravel()), _lyapunov(shape, samples.A, start, G.shape[1])]
    zero = [_widened(pencil, 0) for pencil in program.zero]
    above = sparse.csr_array(G / sizes[:, None]), offsets / sizes
    y = solve(np.eye(1, G.shape[1], G.shape[1] - 1)[0], positive, zero, above, solver)
    return None if y is None else y[start : start + count]


def _multipliers(excess: Floats, rate: Floats) -> tuple[Floats, Floats]:
    """Weights for a (V - 1) - b dV/dt >= 0, so that s = a / b. Where the rate is not a number, b is zero."""
    typical = np.nanmean(abs(rate[abs(excess) < 0.3]))
    with np.errstate(all="ignore"):
        tight = rate / excess
    s = np.where(excess < 0, np.minimum(typical, tight / 2), np.maximum(typical, 2 * tight))
    b = np.nan_to_num(1 / (1 + s.clip(0) / typical))
    return 1 - b, b / typical


def _lyapunov(shape: Monomials, A: Floats, start: int, length: int) -> Pencil:
    """-(P A + A' P) for the quadratic part y' P y of V, since samples would miss a thin cone."""
    n = len(A)
    slope = np.zeros((n * n, length))
    for column, powers in enumerate(shape.powers[: n * (n + 1) // 2], start):
        P = np.outer(powers, powers) - np.diag(powers)
        slope[:, column] = -(P @ A + A.T @ P).ravel()
    return Pencil(n, np.zeros(n * n), sparse.csr_array(slope / abs(slope).max()))


def _widened(pencil: Pencil, margin: Floats | float) -> Pencil:
    """With a column for the cost, and less the margin."""
    slope = sparse.hstack([pencil.slope, sparse.csr_array((pencil.size**2, 1))], format="csr")
    return Pencil(pencil.size, pencil.constant - margin, slope)


def _powers(n: int, degree: int, is_even: bool) -> list[Monomial]:
    return [powers for powers in monomials(n, 2, degree) if not (is_even and sum(powers) % 2)]


@lru_cache
def _rising(n: int, degree: int, is_even: bool) -> Program:
    """y' grad V is a sum of squares. So V is positive and unbounded, and its level sets are star-shaped."""
    one = ring(n).constant(1)
    radial = tuple(ring(n).from_dict({powers: sum(powers)}) for powers in _powers(n, degree, is_even))
    return compile_claim(
        squares.claim([Term("G", one, basis(n, 1, degree // 2)), Term("V", -one, radial, is_square=False)])
    )
