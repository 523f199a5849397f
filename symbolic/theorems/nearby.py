"""Signs round an equilibrium such as asin(0.3), at which bounds on a sine are never tight enough.

In a box round the equilibrium, derivatives settle the matter. Outside it, there is room for intervals.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, islice

import sympy as sp

from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.factoring import completed_squares
from lyapkit.symbolic.signs import definedness
from lyapkit.symbolic.theorems.prover import Prover
from lyapkit.symbolic.theorems.statements import substituted
from lyapkit.symbolic.theorems.theorem import Theorem

_RADII = (sp.Rational(1, 2), sp.Rational(1, 20))
_CHOICES = 6


def is_strict_minimum(theorem: Theorem, V: sp.Expr, prover: Prover) -> bool:
    """V > 0 away from the equilibrium: it is squares plus a remainder that is strictly convex near there."""
    states = theorem.loop.states
    if not _applies(theorem, [V]):
        return False
    try:
        squares = completed_squares(V, [x for x in states if V.is_polynomial(x)])
    except NotApplicable:
        return False
    R, squared = squares.remainder, [x for _, x, _ in squares.terms]
    left = [x for x in states if x not in squared]
    if not left or not _vanish_at_rest(theorem, [V, R, *map(R.diff, left)], prover):
        return False
    if not all(prover.proves(weight > 0, theorem.inside) for weight, _, _ in squares.terms):
        return False
    H = sp.hessian(R, left)
    minors = [H[:k, :k].det(method="berkowitz") for k in range(1, len(left) + 1)]
    convex = [definedness(sp.Tuple(R, *H)), *(minor > 0 for minor in minors)]
    for box in _boxes(theorem, left, prover):
        if all(prover.proves(claim, [*theorem.facts, *box]) for claim in convex):
            return bool(prover.attempt(R > 0, [*theorem.inside, _outside(box)], prover.seconds / 2).holds)
    return False


def beyond_lone_zero(theorem: Theorem, functions: Sequence[sp.Expr], prover: Prover) -> list[sp.Basic]:
    """The outside of a box in which the functions vanish together only at the equilibrium, if one is found.

    By the mean value theorem that is so if some of their gradients are independent, each at any point.
    """
    states = theorem.loop.states
    if not (_applies(theorem, functions) and _vanish_at_rest(theorem, functions, prover)):
        return []
    copies = [{x: sp.Dummy(real=True) for x in states} for _ in states]
    for chosen in islice(combinations(functions, len(states)), _CHOICES):
        pairs = list(zip(chosen, copies, strict=True))
        J = sp.Matrix([[h.diff(x).xreplace(copy) for x in states] for h, copy in pairs])
        smooth = definedness(sp.Tuple(*J, *(h.xreplace(copy) for h, copy in pairs)))
        regular = sp.Ne(J.det(method="berkowitz"), 0) & smooth
        for box in _boxes(theorem, states, prover):
            facts = [*theorem.facts, *(side.xreplace(copy) for side in box for copy in copies)]
            if prover.proves(regular, facts):
                return [_outside(box)]
    return []


def _applies(theorem: Theorem, functions: Sequence[sp.Expr]) -> bool:
    """Only a wave whose argument is not zero at the equilibrium calls for this."""
    whole = sp.Tuple(*functions)
    waves = (each for each in whole.atoms(sp.sin, sp.cos, sp.tan, sp.tanh) if each.has(*theorem.loop.states))
    is_shifted = any(substituted(each.args[0], theorem.rest.point) != 0 for each in waves)
    return is_shifted and not whole.has(sp.Piecewise)


def _vanish_at_rest(theorem: Theorem, functions: Sequence[sp.Expr], prover: Prover) -> bool:
    return all(prover.proves(sp.Eq(substituted(h, theorem.rest.point), 0), theorem.facts) for h in functions)


def _boxes(theorem: Theorem, states: Sequence[sp.Symbol], prover: Prover) -> Iterator[list[sp.Basic]]:
    """Bounds on the states, with short rational ends, that hold at the equilibrium."""
    point = theorem.rest.point
    centre = {x: sp.Rational(str(point[x].xreplace(theorem.values).evalf(4))) for x in states}
    for radius in _RADII:
        box = [side for x, middle in centre.items() for side in (x >= middle - radius, x <= middle + radius)]
        if prover.proves(sp.And(*box).xreplace(point), theorem.facts):
            yield box


def _outside(box: Sequence[sp.Basic]) -> sp.Basic:
    return sp.Or(*(~side for side in box))
