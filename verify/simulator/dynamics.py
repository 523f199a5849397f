"""A loop's equations in floating point, for each choice of its elements' modes.

A point is a column [states; delayed signals; inputs]. Every dead zone and switch has a mode: 1 above
its limits, -1 below and 0 between them. For a switch, 0 means exactly on its surface.
"""

from collections.abc import Collection
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from lyapkit.symbolic.elements import DeadZone, Switch
from lyapkit.symbolic.loop import Loop
from lyapkit.verify.simulator.evaluation import (
    PROBE,
    compiled,
    compiled_size,
    is_affine,
    number,
    radicands,
    stacked,
)

Modes = tuple[int, ...]

TOLERANCE = 1e-10
"""A guard counts as broken once it is negative by this share of the size of its terms."""


class Guard(NamedTuple):
    """The element keeps its mode while sign * (argument - limit) >= 0, and then takes `target`."""

    element: int
    sign: int
    limit: float
    target: int


class Dynamics:
    """The numeric form of one loop. Parameters that were kept symbolic take the model's values."""

    def __init__(self, loop: Loop) -> None:
        def numeric(expression: sp.Expr) -> sp.Expr:
            return expression.xreplace(loop.values) if loop.values else expression

        self.loop, self.elements = loop, loop.modal
        delayed = tuple(delay.output for delay in loop.delays)
        self.symbols = (*loop.states, *delayed, *loop.inputs, *(e.output for e in self.elements))
        self.index = {symbol: position for position, symbol in enumerate(self.symbols)}
        self.states, self.delays = len(loop.states), [number(numeric(d.time)) for d in loop.delays]
        self.unknowns = self.states + len(delayed)
        self.width = self.unknowns + len(loop.inputs)

        rights = [numeric(right) for right in (*loop.rates, *(delay.argument for delay in loop.delays))]
        arguments = [numeric(element.argument) for element in self.elements]
        self.gates = gates = frozenset(switch.output for switch in loop.switches)
        self.is_affine = all(is_affine(expression, gates) for expression in (*rights, *arguments))
        # Roots are continued past their domains, so that a step can find where it leaves them.
        self.rights = [compiled(right, self.index, gates, np.inf) for right in rights]
        self.arguments = [compiled(argument, self.index, gates, np.inf) for argument in arguments]
        inside = [] if self.is_affine else [radicands(each, gates) for each in (*rights, *arguments)]
        self.radicands = [compiled(each, self.index, gates, np.inf) for each in set().union(*inside)]
        self.argument_sizes = [compiled_size(argument, self.index) for argument in arguments]
        self.is_switch = [isinstance(element, Switch) for element in self.elements]
        self.is_strict = [isinstance(element, Switch) and element.strict for element in self.elements]
        self.limits = [
            (number(numeric(e.low)), number(numeric(e.high))) if isinstance(e, DeadZone) else (0.0, 0.0)
            for e in self.elements
        ]
        self.leaders = _shared_surfaces(arguments, self.is_switch)
        self.sources = [self.sources_of(argument) for argument in arguments]
        self.groups = _algebraic_loops(arguments, [element.output for element in self.elements])
        self._branches: dict[Modes, Branch] = {}

    def sources_of(self, expression: sp.Expr) -> set[sp.Symbol]:
        """The symbols that act on the expression at once, also through dead zones and switches."""
        found, known = set(expression.free_symbols), 0
        while len(found) > known:
            known = len(found)
            found = found.union(*(e.argument.free_symbols for e in self.elements if e.output in found))
        return found

    def downstream(self, element: int) -> list[int]:
        """The other elements whose arguments change at once when this one changes its mode."""
        outputs = {
            e.output for e, (first, _) in zip(self.elements, self.leaders, strict=True) if first == element
        }
        return [k for k, sources in enumerate(self.sources) if k != element and sources & outputs]

    def branch(self, modes: Modes) -> "Branch":
        if modes not in self._branches:
            self._branches[modes] = Branch(self, modes)
        return self._branches[modes]

    def settle(self, point: np.ndarray, modes: Modes | None = None, free: Collection[int] = ()) -> Modes:
        """The modes that hold at a point: of all elements, or else of those in `free`.

        Always changing the first broken element is Murty's rule, which solves every well-posed
        algebraic loop. A switch starts from 0, so it stays there if it is on its surface.
        """
        if modes is None:
            modes, free = (0,) * len(self.elements), range(len(self.elements))
        modes = tuple(0 if k in free and self.is_switch[k] else mode for k, mode in enumerate(modes))
        seen = set()
        while free and modes not in seen:
            seen.add(modes)
            branch, column = self.branch(modes), point[:, None]
            margins = branch.margins(branch.evaluate(column)) + TOLERANCE * branch.sizes(column)
            for guard, margin in zip(branch.guards, margins[:, 0].tolist(), strict=True):
                if margin < 0 and guard.element in free:
                    modes = changed(modes, guard.element, guard.target)
                    break
        return modes


def changed(modes: Modes, element: int, mode: int) -> Modes:
    return (*modes[:element], mode, *modes[element + 1 :])


class Branch:
    """The smooth equations that hold while every element keeps its mode."""

    def __init__(self, dynamics: Dynamics, modes: Modes) -> None:
        self.dynamics, self.modes = dynamics, modes
        self.guards = [guard for element in range(len(modes)) for guard in self._guards(element)]
        self._guarded = np.array([guard.element for guard in self.guards], dtype=int)
        self._signs = np.array([guard.sign for guard in self.guards]).reshape(-1, 1)
        self._limits = np.array([guard.limit for guard in self.guards]).reshape(-1, 1)

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        """Rows of rates, delays' arguments, elements' outputs and elements' arguments."""
        if self.dynamics.is_affine:
            return self.matrix[:, :-1] @ points + self.matrix[:, -1:]
        return self._evaluate(points)

    def margins(self, evaluated: np.ndarray) -> np.ndarray:
        """Each guard's value, from the rows of `evaluate`."""
        return self._signs * (evaluated[len(evaluated) - len(self.modes) + self._guarded] - self._limits)

    def radicands(self, points: np.ndarray) -> np.ndarray:
        values = self._values(points)
        return stacked([radicand(values) for radicand in self.dynamics.radicands], points)

    def sizes(self, points: np.ndarray) -> np.ndarray:
        """The size of each guard's terms."""
        if self.dynamics.is_affine:
            return self.size_matrix[:, :-1] @ np.abs(points) + self.size_matrix[:, -1:]
        return self._sizes(points)

    @cached_property
    def matrix(self) -> np.ndarray:
        """`evaluate` as a matrix that multiplies [point; 1], for a piecewise-affine loop."""
        width = self.dynamics.width
        probed = self._evaluate(1j * PROBE * np.eye(width, width + 1))
        return np.column_stack([probed[:, :-1].imag / PROBE, probed[:, -1].real])

    @cached_property
    def guard_matrix(self) -> np.ndarray:
        rows = self.matrix[len(self.matrix) - len(self.modes) + self._guarded]
        rows[:, -1:] -= self._limits
        return self._signs * rows

    @cached_property
    def size_matrix(self) -> np.ndarray:
        width = self.dynamics.width
        sizes = self._sizes(np.eye(width, width + 1))
        sizes[:, :-1] -= sizes[:, -1:]
        return sizes

    def _guards(self, element: int) -> list[Guard]:
        dynamics, mode = self.dynamics, self.modes[element]
        if dynamics.leaders[element][0] != element:
            return []
        if mode:
            return [Guard(element, mode, self._limit(element), -mode if dynamics.is_switch[element] else 0)]
        low, high = dynamics.limits[element]
        both = Guard(element, -1, high, 1), Guard(element, 1, low, -1)
        return [guard for guard in both if np.isfinite(guard.limit)]

    def _limit(self, element: int) -> float:
        return self.dynamics.limits[element][self.modes[element] > 0] if self.modes[element] else 0.0

    def _values(self, points: np.ndarray) -> list[Any]:
        """The point's rows, followed by the elements' outputs."""
        dynamics, zero = self.dynamics, np.float64(0)
        values = [*points, *[zero] * len(self.modes)]
        for group, coupling in dynamics.groups:
            if dynamics.is_switch[group[0]]:
                leader, sign = dynamics.leaders[group[0]]
                side, strict = sign * self.modes[leader], dynamics.is_strict[group[0]]
                values[dynamics.width + group[0]] = zero + (side > 0 if strict else side >= 0)
                continue
            active = [k for k in group if self.modes[k]]
            excess: Any = [dynamics.arguments[k](values) - self._limit(k) for k in active]
            if coupling is not None and active:
                inner = [k - group[0] for k in active]
                matrix = np.eye(len(active)) - coupling[np.ix_(inner, inner)]
                excess = np.linalg.solve(matrix, stacked(excess, points))
            for k, value in zip(active, excess, strict=True):
                values[dynamics.width + k] = value
        return values

    def _evaluate(self, points: np.ndarray) -> np.ndarray:
        dynamics, values = self.dynamics, self._values(points)
        rights = [right(values) for right in dynamics.rights]
        arguments = [argument(values) for argument in dynamics.arguments]
        return stacked([*rights, *values[dynamics.width :], *arguments], points)

    def _sizes(self, points: np.ndarray) -> np.ndarray:
        dynamics, values = self.dynamics, self._values(points)
        first = len(values) + dynamics.width
        values += [*np.abs(points), *(float(switch) for switch in dynamics.is_switch)]
        sizes = []
        for k, size in enumerate(dynamics.argument_sizes):
            sizes.append(size(values))
            if self.modes[k] and not dynamics.is_switch[k]:
                values[first + k] = sizes[k] + abs(self._limit(k))
        return stacked(sizes, points)[self._guarded] + np.abs(self._limits)


def _shared_surfaces(arguments: list[sp.Expr], is_switch: list[bool]) -> list[tuple[int, int]]:
    """For each element, the first switch on the same surface (or itself), and their relative sign."""
    leaders = [(position, 1) for position in range(len(arguments))]
    seen: dict[sp.Expr, tuple[int, int]] = {}
    for position, argument in enumerate(arguments):
        if is_switch[position] and sum(is_switch) > 1:
            surface = argument.as_content_primitive()[1]
            leaders[position] = seen.setdefault(surface, (position, 1))
            seen.setdefault(-surface, (position, -1))
    return leaders


def _algebraic_loops(
    arguments: list[sp.Expr], outputs: list[sp.Symbol]
) -> list[tuple[range, np.ndarray | None]]:
    """The elements in groups to be solved together, each with the gain from its outputs to its arguments."""
    groups: list[tuple[range, np.ndarray | None]] = []
    first = last = 0
    for position, argument in enumerate(arguments):
        used = argument.free_symbols
        last = max(last, position, *(k for k, output in enumerate(outputs) if output in used))
        if last == position:
            group, coupling = range(first, last + 1), None
            if last > first:
                gains = [[sp.expand(arguments[i].diff(outputs[j])) for j in group] for i in group]
                coupling = np.array(gains, dtype=float)
            groups.append((group, coupling))
            first = last + 1
    return groups
