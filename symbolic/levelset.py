"""A sublevel set of a function V about an equilibrium, as a certificate states it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from lyapkit.symbolic.elements import DeadZone
from lyapkit.symbolic.errors import InputError, NotApplicable
from lyapkit.symbolic.exact import Floats, Matrix, as_rational, as_sympy, read_number
from lyapkit.symbolic.expressions import FUNCTIONS, Scope, checked, saturation_arguments
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.modelfile import check_keys
from lyapkit.symbolic.polynomials import Reader, number_text, polynomial_expression, substitution
from lyapkit.symbolic.syntax import Node

Centre = Mapping[sp.Symbol, sp.Expr]
"""A rational value for each state, in the loop's order: an equilibrium, or a point very near to one."""


@dataclass(frozen=True)
class LevelSet:
    centre: Centre
    text: str
    V: sp.Expr
    """`text` as a function of the states alone."""
    level: sp.Expr
    """Rational, or infinite for the whole state space."""

    @property
    def origin(self) -> Floats:
        return np.array([float(value) for value in self.centre.values()])

    @property
    def height(self) -> float:
        """Of the level above the value of V at the centre."""
        return float(self.level - self.V.xreplace(self.centre))

    def to_data(self) -> dict[str, Any]:
        return {
            "equilibrium": {x.name: number_text(value) for x, value in self.centre.items()},
            "V": self.text,
            "level": number_text(self.level) if self.level.is_finite else None,
        }


def read_level_set(loop: Loop, data: Mapping[str, Any], place: str) -> LevelSet:
    if not isinstance(data.get("V"), str) or "level" not in data:
        raise InputError(f"{place}: expected V as text, and its level.")
    level = sp.oo if data["level"] is None else read_rational(data["level"], f"{place}.level")
    centre = read_state(loop, data.get("equilibrium"), f"{place}.equilibrium")
    return LevelSet(centre, data["V"], read_candidate(loop, data["V"], f"{place}.V"), level)


def read_state(loop: Loop, data: Any, place: str) -> dict[sp.Symbol, sp.Expr]:
    check_keys(data, [x.name for x in loop.states], place)
    return {x: read_rational(data.get(x.name, "0"), place) for x in loop.states}


def read_rational(text: Any, place: str) -> sp.Rational:
    return as_rational(read_number(text, place))


def read_candidate(loop: Loop, text: str, place: str) -> sp.Expr:
    """An expression in the model's names as a function of the states, for zero inputs."""
    functions = {
        **FUNCTIONS,
        "sat": lambda scope, call: scope.value(call.children[0]) - _dead_zone(scope, call),
        "deadzone": _dead_zone,
    }
    V = Scope(place, loop.scope(place).names, functions).read(text) if text.strip() else sp.S.Zero
    return in_states(loop, V)


def _dead_zone(scope: Scope, call: Node) -> sp.Expr:
    return _beyond(*saturation_arguments(scope, call))


def _beyond(v: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    above = sp.Max(v - high, 0, evaluate=False) if high != sp.oo else 0
    return above + (sp.Min(v - low, 0, evaluate=False) if low != -sp.oo else 0)


def in_states(loop: Loop, expression: sp.Expr) -> sp.Expr:
    """The expression for zero inputs, with each dead zone as Max and Min and each switch as a step."""
    known: dict[sp.Symbol, sp.Expr] = loop.zero_inputs
    if expression.free_symbols - {*loop.states, *known}:
        for element in loop.modal:
            argument = checked(element.argument.xreplace(known), loop.model.source)
            if not argument.free_symbols <= set(loop.states):
                continue
            if isinstance(element, DeadZone):
                known[element.output] = _beyond(argument, element.low, element.high)
            else:
                known[element.output] = sp.Heaviside(argument, int(not element.strict))
    result = checked(expression.xreplace(known), loop.model.source)
    if not result.free_symbols <= set(loop.states):
        raise NotApplicable(f"the loop has {'a delay' if loop.delays else 'an algebraic loop'}")
    return result


def explicit_rates(loop: Loop) -> list[sp.Expr]:
    if not loop.states or loop.values:
        raise NotApplicable("the loop must have states, and numbers for all its parameters")
    return [in_states(loop, rate) for rate in loop.rates]


def in_frame(
    expressions: Sequence[sp.Expr], centre: Centre, T: Matrix, y: Sequence[sp.Symbol]
) -> list[sp.Expr]:
    """In y, for x = centre + T y. Polynomial terms are multiplied out, so that they cancel exactly."""
    names = substitution(list(centre), list(centre.values()), T)
    lines = {x: polynomial_expression(line, y) for x, line in names.items()}

    def changed(term: sp.Expr) -> sp.Expr:
        try:
            return polynomial_expression(Reader(names).polynomial(term), y)
        except NotApplicable:
            return term.xreplace(lines)

    return [sp.Add(*map(changed, sp.Add.make_args(each))) for each in expressions]


def matrix_text(matrix: Matrix) -> list[list[str]]:
    """Exactly, for a certificate."""
    return [[number_text(entry) for entry in row] for row in as_sympy(matrix).tolist()]


def state_text(state: Mapping[Any, Any]) -> str:
    """Such as "x = 1.5, y = 0", or "the origin"."""
    if not any(state.values()):
        return "the origin"
    return ", ".join(f"{x} = {float(value):.6g}" for x, value in state.items())
