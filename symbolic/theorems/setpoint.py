"""The equilibrium that a theorem or a linearisation is about, if possible as a formula in the parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from lyapkit.symbolic.equilibria import Equilibrium, equilibria
from lyapkit.symbolic.errors import InputError, NotApplicable
from lyapkit.symbolic.expressions import Scope, symbol
from lyapkit.symbolic.factoring import factored, factors, is_zero
from lyapkit.symbolic.intervals import Box, enclose, interval
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.modelfile import check_keys
from lyapkit.symbolic.rest import NoEquilibrium
from lyapkit.symbolic.signs import Point, decide, holds_at
from lyapkit.symbolic.theorems.regions import explicit, motions
from lyapkit.symbolic.theorems.statements import formulas, substituted
from lyapkit.symbolic.zeros import eliminated

_NEAR = 0.05


@dataclass(frozen=True)
class SetPoint:
    point: Point
    """Each state's value. One that has no closed form is a new symbol, which `facts` pin down."""
    facts: tuple[sp.Basic, ...] = ()
    estimates: Mapping[sp.Symbol, sp.Expr] | None = None
    """The new symbols' values to many digits."""


def set_point(loop: Loop, domain: Sequence[sp.Basic] = ()) -> SetPoint:
    """The equilibrium that the model's [equilibrium] table points to, or else the one nearest the origin."""
    stated = _stated(loop)
    guess = {x: stated.get(x.name, sp.S.Zero) for x in loop.states}
    settled = [sp.Eq(loop.signals[name], value) for name, value in stated.items()]
    wanted = explicit(loop, sp.Tuple(*(sp.Eq(rate, 0) for rate in loop.rates), *settled, *domain))
    values = {**loop.values, **{x: value.xreplace(loop.values) for x, value in guess.items()}}
    if not loop.delays and holds_at(sp.And(*wanted), values) and (not loop.values or _rests_at(loop, guess)):
        return SetPoint(guess)
    if loop.switches and _sticks(loop, values, domain):
        return SetPoint(guess)
    found = equilibria(loop, domain)
    if not found.points:
        raise (
            NoEquilibrium("there is no equilibrium" + " in the domain" * bool(domain))
            if found.complete and not loop.switches
            else NotApplicable("no equilibrium was found; give one in an [equilibrium] table")
        )
    chosen = min(found.points, key=lambda each: _distance(loop, each, stated))
    if _distance(loop, chosen, stated) > _NEAR:
        if not found.complete:
            raise NotApplicable("no equilibrium was found near that of the [equilibrium] table")
        nearest = ", ".join(f"{x} = {value:.6g}" for x, value in chosen.point.items())
        raise InputError(
            f"{loop.model.source}, [equilibrium]: no equilibrium is there. The nearest is {nearest}."
        )
    return in_parameters(loop, chosen)


def in_parameters(loop: Loop, chosen: Equilibrium) -> SetPoint:
    """An equilibrium that was found at the model's values, continued to other values of the parameters."""
    outputs, quiet = loop.cell(chosen.modes).outputs, loop.zero_inputs
    equations = [each.xreplace(outputs).xreplace(quiet) for each in loop.imbalances]
    if chosen.exact and (not loop.values or all(is_zero(each.xreplace(chosen.exact)) for each in equations)):
        return SetPoint(chosen.exact)
    near = {**chosen.box, **{name: interval(value) for name, value in loop.values.items()}}
    solved, left = eliminated([_vanishing_factor(each, near) for each in equations], list(chosen.box), near)
    free = [x for x in chosen.box if x not in solved]
    if (root := _root([_vanishing_factor(each, near) for each in left], free, chosen, near)) is not None:
        return SetPoint({x: factored(solved.get(x, x).xreplace(root)) for x in chosen.box})
    if any(each.has(*loop.values) for each in left):
        raise NotApplicable("the equilibrium has no closed form in the parameters")
    names = {x: symbol(f"{x.name}_rest") for x in free}
    if any(name.name in (*loop.signals, *loop.parameters) for name in names.values()):
        names = {x: sp.Dummy(name.name, real=True) for x, name in names.items()}
    ends = {names[x]: chosen.box[x].ends() for x in free}
    bounds = [bound for name, (low, high) in ends.items() for bound in (name >= low, name <= high)]
    return SetPoint(
        {x: solved.get(x, x).xreplace(names) for x in chosen.box},
        (*bounds, *(sp.Eq(each.xreplace(names), 0) for each in left)),
        {name: low for name, (low, _) in ends.items()},
    )


def _stated(loop: Loop) -> dict[str, sp.Expr]:
    table, place = loop.model.tables.get("equilibrium", {}), f"{loop.model.source}, [equilibrium]"
    check_keys(table, loop.signals, place)
    scope = Scope(place, loop.parameters, formulas(loop, place).functions)
    if not all(isinstance(text, str) for text in table.values()):
        scope.fail("give each state one number, or one expression in the parameters.")
    return {name: scope.read(text) for name, text in table.items()}


def _rests_at(loop: Loop, point: Point) -> bool:
    """For all values of the parameters; a constant term may be zero only at the present ones."""
    rates = explicit(loop, sp.Tuple(*loop.rates)).xreplace(point)
    if rates.has(sp.Piecewise):
        return bool(decide(sp.And(*(sp.Eq(rate, 0) for rate in rates)), loop.conditions).holds)
    return all(
        is_zero(rate.replace(sp.Max, lambda *sides: max(sides, key=lambda s: s.xreplace(loop.values))))
        for rate in rates
    )


def _sticks(loop: Loop, point: Point, domain: Sequence[sp.Basic]) -> bool:
    """Where the rates jump, a state can rest although no cell's rates vanish."""
    sliding = [motion for motion in motions(loop) if motion.weights]
    at_rest = [sp.And(*domain, *m.conditions, *(sp.Eq(rate, 0) for rate in m.rates)) for m in sliding]
    there = [substituted(each, point) for each in at_rest]
    return decide(~sp.Or(*(each for each in there if not each.has(sp.nan)))).holds is False


def _distance(loop: Loop, found: Equilibrium, stated: Mapping[str, sp.Expr]) -> float:
    gaps = [0.0]
    for name, value in stated.items():
        actual = float(enclose(explicit(loop, loop.signals[name]).xreplace(loop.values), found.box))
        gaps.append(abs(actual - float(value.xreplace(loop.values))) / max(1, abs(actual)))
    return max(gaps)


def _vanishing_factor(equation: sp.Expr, near: Box) -> sp.Expr:
    parts = [part for part, power in factors(equation)[1] if power > 0 and enclose(part, near).holds_zero]
    return parts[0] if len(parts) == 1 else equation


def _root(
    equations: Sequence[sp.Expr], free: Sequence[sp.Symbol], chosen: Equilibrium, near: Box
) -> Point | None:
    """A closed form for the unknowns that elimination left."""
    known = {x: chosen.exact[x] for x in free} if chosen.exact else {}
    if len(known) == len(free) and all(is_zero(each.xreplace(known)) for each in equations):
        return known
    if len(free) != 1 or len(equations) != 1:
        return None
    (x,), (equation,) = free, equations
    is_quadratic = equation.is_polynomial(x) and sp.degree(equation, x) <= 2
    candidates = (
        list(sp.roots(equation, x))
        if is_quadratic
        else sp.solve(equation, x)
        if equation.count(x) == 1 and equation.count_ops() < 12
        else []
    )
    gaps = {root: enclose(root - x, near) for root in candidates}
    return next(({x: root} for root, gap in gaps.items() if gap.defined and gap.holds_zero), None)
