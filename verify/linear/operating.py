"""The equilibrium about which a loop is linearised."""

from collections.abc import Mapping

import sympy as sp

from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.loop import Loop

Point = Mapping[sp.Symbol, sp.Expr]
"""A value for each state, input and element output."""

DIGITS = 60
"""An equilibrium that has no closed form is computed to this many digits."""


def operating_point(loop: Loop, inputs: Point | None = None, near: Point | None = None) -> Point:
    """The equilibrium for constant inputs, which default to zero.

    Of several, it is the nearest to the states in `near`; or else the least saturated and smallest.
    """
    held = {**loop.zero_inputs, **(inputs or {})}
    origin = {**dict.fromkeys([*loop.states, *(e.output for e in loop.elements)], sp.S.Zero), **held}
    for switch in loop.switches:
        value = switch.argument.xreplace({**loop.values, **origin})
        is_on = value.is_positive if switch.strict else value.is_nonnegative
        origin[switch.output] = sp.nan if is_on is None else sp.Integer(is_on)
    if not near and _rests_unsaturated(loop, {**loop.values, **origin}):
        return origin
    from lyapkit.symbolic.equilibria import Equilibrium, equilibria

    def remoteness(each: Equilibrium) -> float:
        if near:
            return sum((each.point[state] - float(value)) ** 2 for state, value in near.items())
        return sum(abs(m) for e, m in zip(loop.modal, each.modes, strict=True) if len(e.modes) == 3)

    found = equilibria(loop, inputs=held)
    if not found.points:
        cause = "has no equilibrium" if found.complete else "has no equilibrium that could be found"
        raise NotApplicable(f"the loop {cause} for {'these' if inputs else 'zero'} inputs")
    best = min(found.points, key=remoteness)
    outputs = loop.cell(best.modes).outputs
    point = {**held, **(best.exact or _polished(loop, outputs, held, best.point))}
    return {**point, **{q: value.xreplace(loop.values).xreplace(point) for q, value in outputs.items()}}


def _rests_unsaturated(loop: Loop, origin: Point) -> bool:
    if any(origin[switch.output] is sp.nan for switch in loop.switches):
        return False
    steady = [*loop.rates, *(delay.argument for delay in loop.delays)]
    guards = [guard for zone in loop.dead_zones for guard in zone.guards(0)]
    return all(each.xreplace(origin) == 0 for each in steady) and all(
        guard.xreplace(origin).is_nonnegative for guard in guards
    )


def _polished(loop: Loop, outputs: Point, held: Point, start: Mapping[sp.Symbol, float]) -> Point:
    gaps = sp.Matrix(loop.imbalances).xreplace(outputs).xreplace({**loop.values, **held})
    slopes, values = gaps.jacobian(list(start)), sp.Matrix([sp.Float(v, DIGITS) for v in start.values()])
    for _ in range(4):
        at = dict(zip(start, values, strict=True))
        try:
            values -= slopes.xreplace(at).evalf(DIGITS).LUsolve(gaps.xreplace(at).evalf(DIGITS))
        except ValueError:
            break
    return dict(zip(start, values, strict=True))
