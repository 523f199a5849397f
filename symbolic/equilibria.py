"""The equilibria of a loop whose parameters are numbers: exact, or rigorously enclosed."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from lyapkit.symbolic.elements import Switch
from lyapkit.symbolic.intervals import Box
from lyapkit.symbolic.loop import Cell, Loop
from lyapkit.symbolic.signs import SECONDS, Point
from lyapkit.symbolic.zeros import zeros


@dataclass(frozen=True)
class Equilibrium:
    exact: Point | None
    """Each state's value, and each delayed signal's, if there is a closed form."""
    box: Box
    """A tiny box that is proved to hold the equilibrium."""
    modes: tuple[int, ...]
    """Its cell. On the edge of a saturation, that is the unsaturated one."""

    @property
    def point(self) -> dict[sp.Symbol, float]:
        return {name: float(side) for name, side in self.box.items()}


@dataclass(frozen=True)
class Equilibria:
    points: tuple[Equilibrium, ...]
    """Nearest to the origin first."""
    complete: bool
    """It is proved that there are no others. Sliding motion on a switching surface is not considered."""
    continuum: bool
    """There are very many, as when they fill a line; `points` holds some."""


def equilibria(
    loop: Loop, domain: Sequence[sp.Basic] = (), inputs: Point | None = None, seconds: float = SECONDS
) -> Equilibria:
    """The states in the domain at which every rate is zero, for constant inputs that default to zero.

    Raises `NotApplicable` if the loop has too many cells.
    """
    end = time.thread_time() + seconds
    held = {**loop.zero_inputs, **loop.values, **(inputs or {})}
    unknowns = [*loop.states, *(delay.output for delay in loop.delays)]
    points: list[Equilibrium] = []
    complete, continuum = True, False
    for cell in loop.cells():
        if time.thread_time() > end:
            complete = False
            break
        equations = [each.xreplace(cell.outputs).xreplace(held) for each in loop.imbalances]
        conditions = [
            each.xreplace(cell.outputs).xreplace(held) for each in (*domain, *membership(loop, cell))
        ]
        result = zeros(equations, unknowns, conditions, end - time.thread_time())
        points += [Equilibrium(zero.exact, zero.box, cell.modes) for zero in result.found]
        complete, continuum = complete and result.complete, continuum or result.continuum
    points.sort(key=lambda each: (sum(value * value for value in each.point.values()), *each.point.values()))
    return Equilibria(tuple(points), complete, continuum)


def membership(loop: Loop, cell: Cell) -> list[sp.Basic]:
    """The cell as conditions, strict where needed so that each state lies in exactly one cell."""
    conditions = []
    for element, mode in zip(loop.modal, cell.modes, strict=True):
        strict = element.strict == bool(mode) if isinstance(element, Switch) else mode != 0
        guards = (guard.xreplace(cell.outputs) for guard in element.guards(mode))
        conditions += [guard > 0 if strict else guard >= 0 for guard in guards]
    return conditions
