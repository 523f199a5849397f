"""A model as the user wrote it: equations and parameters, still as text."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

import sympy as sp

from lyapkit.symbolic.errors import InputError, quoted, suggestion
from lyapkit.symbolic.expressions import Scope, symbol
from lyapkit.symbolic.files import FilePath, write_atomically
from lyapkit.symbolic.syntax import Equation, parse_equation, parse_expression, tidy
from lyapkit.symbolic.writing import as_text

Rows = tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class Parameter:
    """A value, or the rows of a matrix, as expressions that may name other parameters."""

    value: str | Rows
    range: tuple[str, str] | None = None

    @property
    def entries(self) -> tuple[str, ...]:
        return (self.value,) if isinstance(self.value, str) else sum(self.value, ())

    @property
    def text(self) -> str:
        if isinstance(self.value, str):
            return self.value
        return "[" + ", ".join(f"[{', '.join(row)}]" for row in self.value) + "]"


@dataclass(frozen=True, repr=False)
class Model:
    """A loop written as equations. Get one from `lyapkit.load` or `lyapkit.from_equations`."""

    equations: tuple[str, ...]
    inputs: tuple[str, ...] = ()
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    name: str = ""
    description: str = ""
    tables: Mapping[str, Any] = field(default_factory=dict)
    """The file's other tables, such as `gain` and `theorem`, with every number as text."""
    source: str = field(default="model", compare=False)
    """Where the model came from, for error messages."""

    def with_parameters(self, values: Mapping[str, Any] | None = None, /, **named: Any) -> "Model":
        """A copy with new parameter values: numbers, expressions such as "1/120", or matrices."""
        parameters = dict(self.parameters)
        for given, value in {**(values or {}), **named}.items():
            name = self.parameter_name(given)
            parameters[name] = replace(parameters[name], value=parameter_value(value, self._place(name)))
        changed = replace(self, parameters=parameters)
        changed.values()
        return changed

    def with_ranges(self, ranges: Mapping[str, Any] | None = None, /, **named: Any) -> "Model":
        """A copy in which parameters have these ranges, as in Tt=(2, 5). None takes a range away."""
        parameters = dict(self.parameters)
        for given, ends in {**(ranges or {}), **named}.items():
            name = self.parameter_name(given)
            value, place = parameters[name].value, self._place(name)
            parameters[name] = Parameter(value) if ends is None else ranged(value, ends, place)
        changed = replace(self, parameters=parameters)
        changed.ranges()
        return changed

    def parameter_name(self, given: str) -> str:
        name = tidy(given).strip()
        if name not in self.parameters:
            raise InputError(
                f"{self.source}: {quoted(name)} is not a parameter. {suggestion(name, self.parameters)}"
            )
        return name

    def values(self, symbolic: Collection[str] = ()) -> dict[str, sp.Basic]:
        """Each parameter's exact value. Scalars named in `symbolic` stay symbols, in the others too."""
        found: dict[str, sp.Basic] = {}
        for name in self._dependency_order():
            value, scope = self.parameters[name].value, Scope(self._place(name), found)
            if isinstance(value, str):
                found[name] = symbol(name) if name in symbolic else scope.read(value)
            else:
                found[name] = sp.ImmutableMatrix([[scope.read(entry) for entry in row] for row in value])
        return {name: found[name] for name in self.parameters}

    def ranges(self) -> dict[str, tuple[sp.Expr, sp.Expr]]:
        """The exact ends of each parameter that has a range."""
        found = {}
        for name, parameter in self.parameters.items():
            if parameter.range is not None:
                scope = Scope(f"{self._place(name)}, range", {})
                low, high = map(scope.read, parameter.range)
                if low > high:
                    scope.fail("the lower end must come first.")
                found[name] = low, high
        return found

    def parsed(self) -> list[Equation]:
        return [
            parse_equation(text, f"{self.source}, equation {number}")
            for number, text in enumerate(self.equations, start=1)
        ]

    @property
    def title(self) -> str:
        return self.name or self.source

    def save(self, path: FilePath) -> Path:
        """Write the model file."""
        from lyapkit.symbolic.modelfile import model_to_text

        return write_atomically(path, model_to_text(self))

    def __repr__(self) -> str:
        values = [f"{name} = {parameter.text}" for name, parameter in self.parameters.items()]
        return "\n  ".join([self.title, *self.equations, *([", ".join(values)] if values else [])])

    def _place(self, name: str) -> str:
        return f"{self.source}, parameter {name}"

    def _dependency_order(self) -> list[str]:
        needs = {}
        for name, parameter in self.parameters.items():
            trees = [parse_expression(entry, self._place(name)) for entry in parameter.entries]
            used = {node.text for tree in trees for node in tree.walk() if node.kind == "name"}
            for missing in sorted(used - self.parameters.keys()):
                Scope(self._place(name), dict.fromkeys(self.parameters)).lookup(missing)
            needs[name] = sorted(used & self.parameters.keys())
        try:
            return list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            circle = " -> ".join(error.args[1])
            raise InputError(f"{self.source}: parameters are defined by each other: {circle}.") from None


def parameter_value(value: Any, place: str) -> str | Rows:
    """A scalar, a nested list or an array as text."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return as_text(value, place)
    rows = value if any(isinstance(row, list | tuple) for row in value) else [value]
    if not all(isinstance(row, list | tuple) and row and len(row) == len(rows[0]) for row in rows):
        raise InputError(f"{place}: a matrix is a list of rows of equal length, as in [[0, 1], [-2, -3]].")
    return tuple(tuple(as_text(entry, place) for entry in row) for row in rows)


def ranged(value: str | Rows, ends: Any, place: str) -> Parameter:
    if not isinstance(value, str) or not isinstance(ends, list | tuple) or len(ends) != 2:
        raise InputError(f"{place}: a range is two numbers, low and high, beside one scalar value.")
    return Parameter(value, (as_text(ends[0], place), as_text(ends[1], place)))
