"""A level set proved by interval branch and bound.

No enclosure shows dV/dt < 0 right up to the equilibrium. So a small ellipsoid, the core, is shown to attract
by contraction, and V to fall in the rest of the set, which every trajectory must then leave for the core.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp
from flint import arb, fmpq

from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.exact import Floats, Matrix, high_precision, identity, inverse, number, product
from lyapkit.symbolic.levelset import Centre, LevelSet, as_sympy, in_frame
from lyapkit.symbolic.methods.squares import variables
from lyapkit.verify.balls import Balls, Enclosures, between, finite, floor
from lyapkit.verify.certificates import Invalid
from lyapkit.verify.checker import is_positive_definite

_Differentiated = tuple[sp.Expr, list[sp.Expr]]
"""An expression and its gradient."""

MOST_BOXES = 400_000
_BATCH = 256
_DEEPEST = 60
_NEARNESS = fmpq(1, 10**6)


def check_core(rates: Sequence[sp.Expr], region: LevelSet, S: Matrix) -> None:
    """Raise `Invalid` unless the ellipsoid x = centre + S u, |u| <= 1, is in the set and attracts.

    If u' = g(u) has a Jacobian J with J + J' < -2 mu throughout, |u|' < |g(0)| - mu |u|. So the ellipsoid is
    invariant, trajectories in it close in on each other, and their limit has |u| <= |g(0)| / mu. That must
    be within a millionth of 1 + |centre| in each state.
    """
    states, centre = list(region.centre), np.array([number(c) for c in region.centre.values()], dtype=object)
    widths = abs(S).sum(axis=1)
    with high_precision():
        at_centre = Enclosures({x: arb(c) for x, c in zip(states, centre, strict=True)})
        within = Enclosures(
            {x: arb(c) + arb(0, 1) * w for x, c, w in zip(states, centre, widths, strict=True)}
        )
        drift = sum(abs(inverse(S) @ np.array([at_centre(rate) for rate in rates], dtype=object)))
        mu = drift / min(fmpq(1, 2), *(_NEARNESS * (1 + abs(centre)) / widths))
        J = np.array([[within(rate.diff(x)) for x in states] for rate in rates], dtype=object)
        J = product(inverse(S), J, S)
        if not (mu.is_finite() and all(within(rate).is_finite() for rate in rates) and finite(J).all()):
            raise Invalid("the equations may be undefined, or jump, in the core")
        if not is_positive_definite(-J - J.T - 2 * mu * identity(len(S))):
            raise Invalid("this does not hold: the core contracts")
        if not (region.level.is_finite and within(region.V) < number(region.level)):
            raise Invalid("this does not hold: the core lies in the set")


@dataclass(frozen=True, eq=False)
class Cover:
    """The box low <= y <= high about the centre, for x = centre + T y, and what to enclose in it."""

    rates: Sequence[sp.Expr]
    V: sp.Expr
    centre: Centre
    T: Matrix
    core: Matrix
    low: Floats
    high: Floats

    def proved_level(self, target: float, budget: int = MOST_BOXES) -> tuple[float, int]:
        """A level, and the number of boxes that it took. Work stops once the level is above the target.

        Wherever V is below that level, the state is off the faces of the box, and V falls or the state is in
        the core. Of the boxes on which that is not yet shown, those with the least V are split first.
        """
        if self.V.has(sp.Heaviside, sp.sign):
            raise NotApplicable("V may jump")
        if not ((self.low < 0) & (self.high > 0)).all():
            raise Invalid("the box does not hold the equilibrium")
        low, high, least, depth = self.low[None], self.high[None], np.array([-np.inf]), np.zeros(1, int)
        count = 0
        while (waiting := int((least <= target).sum())) and count < budget:
            chosen, rest = np.split(np.argsort(least, kind="stable"), [min(waiting, _BATCH)])
            if depth[chosen[0]] > _DEEPEST * len(self.low):
                break
            new_low, new_high = _halves(low[chosen], high[chosen], depth[chosen] % len(self.low))
            bound, settled = self._examine(new_low, new_high)
            parents = np.tile(chosen, 2)
            new = new_low, new_high, np.maximum(bound, least[parents]), depth[parents] + 1
            low, high, least, depth = (
                np.concatenate([old[rest], part[~settled]])
                for old, part in zip((low, high, least, depth), new, strict=True)
            )
            count += len(parents)
        return float(least.min()), count

    def _examine(self, low: Floats, high: Floats) -> tuple[Floats, np.ndarray]:
        """For each box, a lower bound of V, and whether it is settled whatever the level."""
        V, rate, field, to_core = self._expressions
        y, middle = variables(low.shape[1]), (low + high) / 2
        sides, points = between(low, high).T, between(middle, middle).T
        over, at = (Enclosures(dict(zip(y, each, strict=True))) for each in (sides, points))

        def mean_value(function: _Differentiated) -> Balls:
            value, slopes = function
            return at(value) + sum(over(s) * step for s, step in zip(slopes, sides - points, strict=True))

        def bound(function: _Differentiated) -> Floats:
            plain = over(function[0])
            return np.where(finite(plain), np.maximum(floor(plain), floor(mean_value(function))), -np.inf)

        defined = np.all([finite(over(each)) for each in (V[0], *field)], axis=0)
        inner = ((low > self.low) & (high < self.high)).all(axis=1)
        in_core = sum(u * u for u in product(to_core, sides)) < 1
        return bound(V), inner & (in_core | (defined & (bound(rate) > 0)))

    @cached_property
    def _expressions(self) -> tuple[_Differentiated, _Differentiated, list[sp.Expr], Matrix]:
        """V, minus dV/dt and the rates, in y; and the matrix that takes y to the core's coordinates."""
        y = variables(len(self.low))
        V, *rates = in_frame([self.V, *self.rates], self.centre, self.T, y)
        back = as_sympy(inverse(self.T))
        fall = -sp.Matrix([V.diff(each) for each in y]).dot(back * sp.Matrix(rates))
        V, fall = ((each, [each.diff(k) for k in y]) for each in (V, fall))
        return V, fall, rates, product(inverse(self.core), self.T)


def _halves(low: Floats, high: Floats, axes: np.ndarray) -> tuple[Floats, Floats]:
    cut, middle = axes[:, None] == np.arange(low.shape[1]), (low + high) / 2
    return np.vstack([low, np.where(cut, middle, low)]), np.vstack([np.where(cut, middle, high), high])
