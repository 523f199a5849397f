"""What sums of squares must show for V <= level to be a region of attraction of a rational vector field.

The set is bounded, nothing is divided by zero in it, and V falls everywhere in it but at the equilibrium.
Then V is least at the equilibrium, which is stable and attracts the whole set.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Literal

import numpy as np
import sympy as sp

from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.exact import Matrix, inverse, number, product
from lyapkit.symbolic.levelset import Centre, LevelSet
from lyapkit.symbolic.methods.squares import Basis, Constraint, has_constant, pinned, vanishing
from lyapkit.symbolic.polynomials import Polynomial, Reader, constant_term, ring, substitution


@dataclass(frozen=True, eq=False)
class Field:
    """y' = rates / denominator, for x = centre + T y."""

    T: Matrix
    rates: tuple[Polynomial, ...]
    denominator: Polynomial
    divisors: tuple[Polynomial, ...]
    """Where all are positive, as at y = 0, the equations are defined and the denominator is positive."""

    @property
    def is_at_rest(self) -> bool:
        return all(constant_term(rate) == 0 for rate in self.rates)

    def derivative(self, V: Polynomial) -> Polynomial:
        """dV/dt, times the denominator."""
        return sum(V.derivative(k) * rate for k, rate in enumerate(self.rates))


def rational_field(rates: Sequence[sp.Expr], centre: Centre, T: Matrix) -> Field:
    reader = Reader(substitution(list(centre), list(centre.values()), T))
    fractions = [reader.fraction(rate) for rate in rates]
    common = reduce(lambda a, b: a * b / a.gcd(b), (below for _, below in fractions))
    factors = [factor for each in (*reader.divisors, common) for factor, _ in each.factor()[1]]
    if any(constant_term(factor) == 0 for factor in factors):
        raise NotApplicable("the equations divide by zero at the equilibrium")
    common /= constant_term(common)
    above = np.array([above * (common / below) for above, below in fractions] + [None], dtype=object)[:-1]
    divisors = {str(each): each for each in (factor / constant_term(factor) for factor in factors)}
    return Field(T, tuple(inverse(T) @ above), common, tuple(divisors[key] for key in sorted(divisors)))


@dataclass(frozen=True)
class Condition:
    label: str
    constraints: tuple[Constraint, ...]
    conclusion: Literal["empty", "origin", "unbounded"]
    """The constraints hold nowhere; or only at y = 0; or minus the only one is a sum of squares that grows
    without bound."""

    def follows_from(self, bases: Sequence[Basis]) -> bool:
        zero = vanishing(self.constraints, bases)
        pins_all = len(pinned(zero)) == self.constraints[0].g.context().nvars()
        if self.conclusion == "unbounded":
            return pins_all and len(bases[1]) == 1 and has_constant(bases[1])
        return has_constant(zero) or (self.conclusion == "origin" and pins_all)


def conditions(field: Field, region: LevelSet, core: Matrix | None) -> list[Condition]:
    """V need not fall inside the ellipsoid centre + core u, |u| < 1, which is then proved separately."""
    V = Reader(substitution(list(region.centre), list(region.centre.values()), field.T)).polynomial(region.V)
    inside = (Constraint(number(region.level) - V),) if region.level.is_finite else ()
    if inside and not constant_term(inside[0].g) > 0:
        raise NotApplicable("the level is not above the value of V at the equilibrium")
    rises = (*inside, Constraint(field.derivative(V)))
    if core is not None:
        y = ring(len(core)).gens()
        u = [sum(c * each for c, each in zip(row, y, strict=True)) for row in product(inverse(core), field.T)]
        falls = Condition("V falls", (*rises, Constraint(sum(each**2 for each in u) - 1)), "empty")
    elif field.is_at_rest:
        falls = Condition("V falls", rises, "origin")
    else:
        raise NotApplicable("the centre is not exactly an equilibrium")
    return [
        Condition("V grows without bound", (Constraint(constant_term(V) - V),), "unbounded"),
        *(
            Condition(f"divisor {k} is not zero", (*inside, Constraint(-divisor)), "empty")
            for k, divisor in enumerate(field.divisors, start=1)
        ),
        falls,
    ]
