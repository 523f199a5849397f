"""An ellipsoid that attracts, by interval bounds on the Jacobian in it.

Let y' = g(y) have a Jacobian J with P J + J' P < -2 mu P throughout the ellipsoid |y| <= 1, in the norm of P.
Then |y|' < |g(0)| - mu |y|, and any two trajectories close in on each other. So the ellipsoid is invariant
and converges to one equilibrium, at which |y| <= |g(0)| / mu. If g(0) is exactly zero, the mean of J between
0 and y may take the place of J, since that times y is g(y).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp
from flint import arb, fmpq

from lyapkit.symbolic.exact import (
    Matrix,
    Number,
    as_sympy,
    high_precision,
    identity,
    inverse,
    number,
    product,
)
from lyapkit.symbolic.levelset import Centre, LevelSet, in_frame
from lyapkit.symbolic.methods.squares import variables
from lyapkit.symbolic.polynomials import Reader, constant_term, quadratic_matrix, substitution
from lyapkit.verify.balls import Enclosures, finite
from lyapkit.verify.certificates import Invalid
from lyapkit.verify.checker import is_positive_definite
from lyapkit.verify.simulator.evaluation import is_affine

_NEARNESS = fmpq(1, 10**6)
"""Times 1 + |centre|, how far the equilibrium may be from the centre in each state."""
_SLICES = 8


@dataclass(frozen=True, eq=False)
class Local:
    """The equations in y, for x = centre + T y."""

    rates: Sequence[sp.Expr]
    centre: Centre
    T: Matrix

    @cached_property
    def written(self) -> list[sp.Expr]:
        """x' as the model has it, before any term that may be undefined can cancel."""
        return in_frame(self.rates, self.centre, self.T, variables(len(self.T)))

    @cached_property
    def jumps(self) -> list[sp.Expr]:
        """Finite only where no switch acts. In a derivative, those of x >= 0 and of x > 0 may cancel."""
        share = sp.Dummy(real=True)
        return [
            term * sp.DiracDelta(step.args[0])
            for rate in self.written
            for step in rate.atoms(sp.Heaviside)
            for term in sp.Add.make_args(rate.xreplace({step: share}).diff(share).xreplace({share: step}))
        ]

    @cached_property
    def g(self) -> sp.Matrix:
        return as_sympy(inverse(self.T)) * sp.Matrix(self.written)

    @cached_property
    def _jacobian(self) -> list[sp.Expr]:
        return list(self.g.jacobian(variables(len(self.T))))

    @cached_property
    def _lines(self) -> list[tuple[sp.Expr, Matrix]]:
        """The affine parts of the equations, each with its slopes and then its constant."""
        y, sums = (
            variables(len(self.T)),
            set().union(*(e.atoms(sp.Add) for e in (*self.written, *self._jacobian))),
        )
        rows = [(e, [e.diff(k) for k in y]) for e in (*y, *sums) if is_affine(e)]
        return [
            (e, np.array([*map(number, (*row, e.subs(dict.fromkeys(y, 0))))], dtype=object))
            for e, row in rows
        ]

    def over(self, Q: Matrix) -> Enclosures:
        """For the ellipsoid with y' Q^-1 y <= 1, in which c' y reaches no further than the root of c' Q c."""
        reach = {e: arb(row[:-1] @ Q @ row[:-1]).abs_upper().sqrt() for e, row in self._lines}
        return Enclosures({e: arb(0, 1) * reach[e] + row[-1] for e, row in self._lines})

    def check_attracts(self, P: Matrix) -> None:
        """Raise `Invalid` unless y' P y <= 1 is invariant and converges to an equilibrium at the centre."""
        if not is_positive_definite(P):
            raise Invalid("this does not hold: V is positive")
        with high_precision():
            Q = inverse(P)
            at_centre, within = self.over(0 * Q), self.over(Q)
            widths = np.array([arb(entry).sqrt() for entry in product(self.T, Q, self.T.T).diagonal()])
            drift = np.array([at_centre(rate) for rate in self.g], dtype=object)
            is_exact = all(rate.is_zero() for rate in drift)
            boxes = [self.over(Q * fmpq(k, _SLICES) ** 2) for k in range(1, _SLICES) if is_exact] + [within]
            J = np.array([sum(box(e) for box in boxes) / len(boxes) for e in self._jacobian]).reshape(P.shape)
            if not finite([*J.flat, *drift, *map(within, self.written + self.jumps)]).all():
                raise Invalid("the equations may be undefined, or jump, near the equilibrium")
            room = _NEARNESS * (1 + abs(np.array([number(c) for c in self.centre.values()], dtype=object)))
            mu = (abs(drift) @ abs(P) @ abs(drift)).abs_upper().sqrt()
            mu *= max(arb(2), *(each.abs_upper() for each in widths / room))
            PJ = product(P, J)
            if not _is_definite(-PJ - PJ.T - P * (2 * mu)):
                raise Invalid("this does not hold: the ellipsoid contracts")

    def check_level(self, region: LevelSet) -> None:
        """The same for the level set of a quadratic V."""
        names = substitution(list(self.centre), list(self.centre.values()), self.T)
        V = Reader(names).polynomial(region.V)
        if not (region.level.is_finite and number(region.level) > constant_term(V)):
            raise Invalid("the level is not finite and above the value of V at the equilibrium")
        self.check_attracts(quadratic_matrix(V) / (number(region.level) - constant_term(V)))

    def check_core(self, region: LevelSet, radius: Number = 1) -> None:
        """The same for the ball |y| <= radius, which must lie within the region."""
        (V,), n = in_frame([region.V], self.centre, self.T, variables(len(self.T))), len(self.T)
        with high_precision():
            if not (region.level.is_finite and self.over(identity(n) * radius**2)(V) < number(region.level)):
                raise Invalid("this does not hold: the core lies in the set")
        self.check_attracts(identity(n) / fmpq(radius) ** 2)


def _is_definite(M: Matrix) -> bool:
    """For wide balls: M is at least its midpoint less a diagonal, by Gershgorin's theorem with weights."""
    middle, radius = (np.frompyfunc(part, 1, 1)(M) for part in (arb.mid, arb.rad))
    if not all(entry > 0 for entry in middle.diagonal()):
        return False
    weights = np.array([entry.rsqrt().mid() for entry in middle.diagonal()])
    return is_positive_definite(middle - np.diag(radius @ weights / weights))
