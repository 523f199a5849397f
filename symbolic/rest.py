"""The equilibrium of a loop that is affine apart from its dead zones."""

from collections.abc import Sequence
from itertools import islice, product

import sympy as sp

from lyapkit.symbolic.affine import coefficients
from lyapkit.symbolic.elements import DeadZone
from lyapkit.symbolic.errors import NotApplicable, quoted
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.writing import as_text

_Point = dict[sp.Symbol, sp.Expr]

_SEARCHED_CELLS = 3**6


class NoEquilibrium(NotApplicable):
    """Every cell was searched, exactly, and none can hold an equilibrium."""


def affine_rest(loop: Loop, rates: Sequence[sp.Expr], v: Sequence[sp.Expr], u: Sequence[sp.Expr]) -> _Point:
    """The states and element outputs at an equilibrium; the origin, if it is one.

    `rates`, and the arguments `v` and `u` of the dead zones and delays, are affine and free of inputs.
    """
    zones = list(zip(loop.dead_zones, v, strict=True))
    unknowns = [*loop.states, *(zone.output for zone, _ in zones), *(delay.output for delay in loop.delays)]
    steady = [*rates, *(delay.output - argument for delay, argument in zip(loop.delays, u, strict=True))]
    origin = dict.fromkeys(unknowns, sp.S.Zero)

    def modes_at(point: _Point) -> tuple[int, ...]:
        return tuple(_mode(zone, argument.xreplace(point), loop) for zone, argument in zones)

    def solutions(modes: Sequence[int]) -> tuple[list[_Point], bool]:
        """One solution of the cell's equations, wherever it lies, or none; and whether there are more."""
        outputs = [
            zone.output - (0 if mode == 0 else argument - (zone.high if mode > 0 else zone.low))
            for (zone, argument), mode in zip(zones, modes, strict=True)
        ]
        rows = sp.Matrix(coefficients([*steady, *outputs], unknowns))
        found = list(sp.linsolve((rows[:, :-1], -rows[:, -1]), *unknowns))
        points = [dict(zip(unknowns, each.xreplace(origin), strict=True)) for each in found]
        return points, any(each.has(*unknowns) for each in found)

    if all(e.xreplace(origin) == 0 for e in steady) and not any(modes_at(origin)):
        return origin
    # Newton's method goes to the cell in which the last solution lay. It is quick, but can circle.
    modes = (0,) * len(zones)
    for _ in range(2 * len(zones) + 1):
        if not (points := solutions(modes)[0]):
            break
        if modes == (modes := modes_at(points[0])):
            return points[0]
    exhaustive = loop.cell_count <= _SEARCHED_CELLS
    for modes in islice(product(*(zone.modes for zone, _ in zones)), _SEARCHED_CELLS):
        points, more = solutions(modes)
        if points and modes_at(points[0]) == modes:
            return points[0]
        # A line of solutions may enter the cell somewhere else.
        exhaustive = exhaustive and not more
    if exhaustive and not sp.Tuple(*loop.rates, *(e.argument for e in loop.elements)).has(sp.tanh, sp.sin):
        raise NoEquilibrium("the loop has no equilibrium for zero inputs")
    raise NotApplicable("no equilibrium was found for zero inputs")


def _mode(zone: DeadZone, argument: sp.Expr, loop: Loop) -> int:
    """On a limit it is 0, so that each point lies in one cell."""
    for mode, beyond in ((1, argument > zone.high), (-1, argument < zone.low)):
        holds = beyond.xreplace(loop.values)
        if holds not in (sp.true, sp.false):
            raise NotApplicable(f"it could not be decided whether {quoted(as_text(holds))}")
        if holds:
            return mode
    return 0
