"""A level set proved by interval branch and bound.

No enclosure shows dV/dt < 0 right up to the equilibrium. So a small ellipsoid, the core, is shown separately
to attract, and V to fall in the rest of the set, which every trajectory must then leave for the core.

If dV/dt <= 0 is known throughout, LaSalle's principle needs less: V is constant on a limit set, so that set
avoids every box on which the first or the third derivative of V is negative.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import sympy as sp

from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.exact import Floats, Matrix, as_sympy, inverse, product
from lyapkit.symbolic.intervals import enclose, interval
from lyapkit.symbolic.levelset import in_frame
from lyapkit.symbolic.loop import lie
from lyapkit.symbolic.methods.squares import variables
from lyapkit.verify.balls import Enclosures, between, finite, floor
from lyapkit.verify.certificates import Invalid
from lyapkit.verify.contraction import Local

_Differentiated = tuple[sp.Expr, list[sp.Expr]]
"""An expression and its gradient."""

_MOST_BOXES = 50_000
_BATCH = 256
_DEEPEST = 60
_LONGEST_FACTORED = 400


@dataclass(frozen=True, eq=False)
class Cover:
    """The box low <= y <= high about the centre, and what to enclose in it."""

    local: Local
    V: sp.Expr
    core: Matrix
    """S, for the ellipsoid centre + S u with |u| <= 1."""
    low: Floats
    high: Floats
    lasalle: bool = False

    def proved_level(self, target: float) -> float:
        """A level below which the state is off the faces of the box, and V falls or the state is in the core.

        Of the boxes on which that is not yet shown, those with the least V are split first. Work stops once
        the level is above the target, so a level that was reached once is reached again with no more work.
        """
        if self.V.has(sp.Heaviside, sp.sign):
            raise NotApplicable("V may jump")
        if not ((self.low < 0) & (self.high > 0)).all():
            raise Invalid("the box does not hold the equilibrium")
        if self.lasalle and not self.never_rises():
            raise Invalid("this was not shown: V never rises in the box")
        low, high, least, depth = self.low[None], self.high[None], np.array([-np.inf]), np.zeros(1, int)
        budget = _MOST_BOXES
        while (waiting := int((least <= target).sum())) and budget > 0:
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
            budget -= len(parents)
        return float(least.min())

    def never_rises(self) -> bool:
        """Whether dV/dt is continuous and, multiplied out or factored, plainly not positive in the box."""
        centre, rates = self.local.centre, self.local.rates
        rate = lie(self.V, list(centre), rates)
        if (
            any(e.has(sp.Heaviside, sp.sign) for e in (rate, *rates))
            or sp.count_ops(rate) > _LONGEST_FACTORED
        ):
            return False
        y, frame = variables(len(centre)), as_sympy(self.local.T)
        sides = dict(zip(y, map(interval, self.low.tolist(), self.high.tolist()), strict=True))
        states = sp.Matrix(list(centre.values())) + frame * sp.Matrix(y)
        box = {x: enclose(line, sides) for x, line in zip(centre, states, strict=True)}
        bounds = (enclose(_rewritten(form, rate), box) for form in (sp.expand, sp.factor))
        return any(bound.defined and bound.high <= 0 for bound in bounds)

    def _examine(self, low: Floats, high: Floats) -> tuple[Floats, np.ndarray]:
        """For each box, a lower bound of V, and whether it is settled whatever the level."""
        (V, *falls), y, middle = self._functions, variables(low.shape[1]), (low + high) / 2
        sides, points = between(low, high).T, between(middle, middle).T
        over, at = (Enclosures(dict(zip(y, each, strict=True))) for each in (sides, points))
        steps = sides - points
        is_continuous = np.all([finite(over(each)) for each in self.local.jumps], axis=0)

        def bound(function: _Differentiated, has_slopes: np.ndarray | bool = True) -> Floats:
            value, slopes = function
            mean_value = at(value) + sum(
                over(slope) * step for slope, step in zip(slopes, steps, strict=True)
            )
            least = np.maximum(floor(over(value)), np.where(has_slopes, floor(mean_value), -np.inf))
            return np.where(finite(over(value)), least, -np.inf)

        defined = np.all([finite(over(each)) for each in (V[0], falls[0][0], *self.local.written)], axis=0)
        falling = np.any([bound(each, is_continuous) > 0 for each in falls], axis=0)
        inner = ((low > self.low) & (high < self.high)).all(axis=1)
        in_core = sum(u * u for u in product(inverse(self.core), self.local.T, sides)) < 1
        return bound(V), inner & (in_core | (defined & falling))

    @cached_property
    def _functions(self) -> list[_Differentiated]:
        """In y: V, minus its derivative and, for LaSalle's principle, minus its third derivative."""
        y = variables(len(self.low))
        (V,) = in_frame([self.V], self.local.centre, self.local.T, y)
        derivative = partial(lie, states=y, rates=self.local.g)
        functions = [V, -derivative(V)]
        if self.lasalle:
            functions[1] = _rewritten(sp.expand, functions[1])
            functions.append(derivative(derivative(functions[1])))
        return [(each, [each.diff(k) for k in y]) for each in functions]


def _rewritten(form: Callable[[sp.Expr], sp.Expr], expression: sp.Expr) -> sp.Expr:
    """With functions and roots left whole: SymPy would take exp(1e8 x) for a polynomial of degree 1e8."""
    whole = expression.atoms(sp.Function, sp.Max, sp.Min) | {
        p for p in expression.atoms(sp.Pow) if not p.exp.is_Integer
    }
    names = {part: sp.Dummy() for part in sp.ordered(whole)}
    return form(expression.xreplace(names)).xreplace({name: part for part, name in names.items()})


def _halves(low: Floats, high: Floats, axes: np.ndarray) -> tuple[Floats, Floats]:
    cut, middle = axes[:, None] == np.arange(low.shape[1]), (low + high) / 2
    return np.vstack([low, np.where(cut, middle, low)]), np.vstack([np.where(cut, middle, high), high])
