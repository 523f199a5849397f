"""The equilibrium of a loop that is affine apart from its dead zones."""

from collections.abc import Sequence
from itertools import islice, product

import sympy as sp

from lyapkit.symbolic import limits
from lyapkit.symbolic.affine import coefficients
from lyapkit.symbolic.errors import NotApplicable, quoted
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.writing import as_text


class NoEquilibrium(NotApplicable):
    """Every cell was searched, exactly, and none can hold an equilibrium."""


def affine_rest(
    loop: Loop, rates: Sequence[sp.Expr], v: Sequence[sp.Expr], u: Sequence[sp.Expr]
) -> dict[sp.Symbol, sp.Expr]:
    """The states and element outputs at an equilibrium: the origin if it is one, else the least saturated.

    `rates`, and the arguments `v` and `u` of the dead zones and delays, are affine and free of inputs.
    """
    zones = loop.dead_zones
    unknowns = [*loop.states, *(zone.output for zone in zones), *(delay.output for delay in loop.delays)]
    steady = [*rates, *(delay.output - argument for delay, argument in zip(loop.delays, u, strict=True))]

    def lies_in(modes: Sequence[int], point: dict[sp.Symbol, sp.Expr]) -> bool:
        for zone, argument, mode in zip(zones, v, modes, strict=True):
            low, value, high = (
                e.xreplace(point).xreplace(loop.values) for e in (zone.low, argument, zone.high)
            )
            holds = (
                value >= high
                if mode > 0
                else value <= low
                if mode < 0
                else sp.And(low <= value, value <= high)
            )
            if holds not in (sp.true, sp.false):
                raise NotApplicable(f"it could not be decided whether {quoted(as_text(holds))}")
            if not holds:
                return False
        return True

    origin = dict.fromkeys(unknowns, sp.S.Zero)
    if all(e.xreplace(origin) == 0 for e in steady) and lies_in([0] * len(zones), origin):
        return origin
    exhaustive = loop.cell_count <= limits.CELLS
    for modes in islice(product(*(zone.modes for zone in zones)), limits.CELLS):
        outputs = [
            zone.output - (0 if mode == 0 else argument - (zone.high if mode > 0 else zone.low))
            for zone, argument, mode in zip(zones, v, modes, strict=True)
        ]
        rows = sp.Matrix(coefficients([*steady, *outputs], unknowns))
        for solution in sp.linsolve((rows[:, :-1], -rows[:, -1]), *unknowns):
            point = {name: value.xreplace(origin) for name, value in zip(unknowns, solution, strict=True)}
            if lies_in(modes, point):
                return point
            # A line of solutions may enter the cell somewhere else.
            exhaustive = exhaustive and not solution.has(*unknowns)
    if exhaustive and not any(
        e.has(sp.tanh, sp.sin) for e in (*loop.rates, *(e.argument for e in loop.elements))
    ):
        raise NoEquilibrium("the loop has no equilibrium for zero inputs")
    raise NotApplicable("no equilibrium was found for zero inputs")
