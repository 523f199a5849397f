"""One step that enlarges a level set: a new polynomial V from the old one's values at sample points.

At each sample, V must fall or exceed one. That is asked as dV/dt <= s (V - 1), with a multiplier s >= 0 for
each point that the old V meets with room to spare. The samples only guide the search; the proof comes later.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from lyapkit.lmi.program import Pencil, Program, compile_claim
from lyapkit.lmi.solvers import Solver, solve
from lyapkit.lmi.squares import basis
from lyapkit.symbolic.exact import Floats
from lyapkit.symbolic.methods import squares
from lyapkit.symbolic.methods.squares import Term
from lyapkit.symbolic.polynomials import monomials, ring

_DEFINITE = 1e-4


@dataclass(frozen=True, eq=False)
class Monomials:
    """Those from degree two up, in y = T^-1 x."""

    T: Floats
    degree: int

    @property
    def powers(self) -> np.ndarray:
        return np.array(list(monomials(len(self.T), 2, self.degree)))

    def values(self, points: np.ndarray) -> np.ndarray:
        y = np.moveaxis(points @ np.linalg.inv(self.T).T, -1, 0)
        known = {tuple(row): y[k] for k, row in enumerate(np.eye(len(y), dtype=int).tolist())}
        for powers in monomials(len(y), 2, self.degree):
            k = next(k for k, power in enumerate(powers) if power)
            known[powers] = known[(*powers[:k], powers[k] - 1, *powers[k + 1 :])] * y[k]
        return np.moveaxis(np.array(list(known.values())[len(y) :]), 0, -1)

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
    program = _rising(len(shape.T), shape.degree)
    a, b = _multipliers(samples.old_values - 1, samples.old_rates)
    rows = np.vstack([a[:, None] * samples.values - b[:, None] * samples.rates, -inside, outside, -lowered])
    offsets = np.concatenate([-a, np.ones(len(inside)), -np.ones(len(outside)), np.zeros(len(lowered))])
    start, count = program.position("V"), rows.shape[1]
    G = np.zeros((len(rows), program.length + 1))
    G[:, start : start + count], G[-len(lowered) :, -1] = rows, 1
    sizes = np.linalg.norm(G, axis=1).clip(1e-300)
    positive = [_widened(pencil, _DEFINITE) for pencil in program.positive]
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


def _widened(pencil: Pencil, margin: float) -> Pencil:
    """With a column for the cost, and less a multiple of the identity."""
    slope = sparse.hstack([pencil.slope, sparse.csr_array((pencil.size**2, 1))], format="csr")
    return Pencil(pencil.size, pencil.constant - margin * np.eye(pencil.size).ravel(), slope)


@lru_cache
def _rising(n: int, degree: int) -> Program:
    """y' grad V is a sum of squares. So V is positive and unbounded, and its level sets are star-shaped."""
    one = ring(n).constant(1)
    radial = tuple(int(z.total_degree()) * z for z in basis(n, 2, degree))
    return compile_claim(
        squares.claim([Term("G", one, basis(n, 1, degree // 2)), Term("V", -one, radial, is_square=False)])
    )
