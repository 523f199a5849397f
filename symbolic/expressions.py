"""From a syntax tree to a SymPy expression, through an allow-list of names and functions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from math import comb
from typing import NoReturn

import sympy as sp

from lyapkit.symbolic import hints, limits
from lyapkit.symbolic.errors import InputError, quoted
from lyapkit.symbolic.syntax import Node, parse_expression

Function = Callable[["Scope", Node], sp.Expr]

_RELATIONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge}
_CONNECTIVES = {"and": sp.And, "or": sp.Or, "not": sp.Not}
_CONSTANTS = {"pi": sp.pi, "π": sp.pi}
_BITS = 4 * limits.DIGITS


def symbol(name: str) -> sp.Symbol:
    """The one SymPy symbol that stands for a user's name."""
    return sp.Symbol(name, real=True)


@dataclass(frozen=True)
class Scope:
    """What the names and functions mean at one place in a model."""

    place: str
    names: Mapping[str, sp.Basic]
    functions: Mapping[str, Function] = field(default_factory=lambda: FUNCTIONS)

    def fail(self, cause: str) -> NoReturn:
        raise InputError(f"{self.place}: {cause}")

    def with_names(self, names: Mapping[str, sp.Basic]) -> "Scope":
        return replace(self, names={**self.names, **names})

    def read(self, text: str) -> sp.Expr:
        return self.value(parse_expression(text, self.place))

    def value(self, node: Node) -> sp.Expr:
        if node.kind == "number":
            return self._number(node.text)
        if node.kind in ("name", "rate"):
            found = self.lookup(node.text)
            if found.is_Matrix:
                self.fail(f'"{node.text}" is a matrix. Matrices belong in ss(A, B, C, D, [u]).')
            return found
        if node.kind == "call":
            if node.text not in self.functions:
                advice = hints.for_function(node.text, self.functions, node.text in self.names)
                self.fail(f'"{node.text}" is not a function. {advice}')
            return checked(self.functions[node.text](self, node), self.place)
        if node.kind == "list":
            self.fail("a list stands where a value is needed. Group with ( ), not [ ].")
        if node.kind == "compare" or node.kind in _CONNECTIVES:
            self.fail("a condition stands where a value is needed. Use where(condition, a, b).")
        return checked(self._operate(node.kind, [self.value(child) for child in node.children]), self.place)

    def condition(self, node: Node) -> sp.Basic:
        if node.kind == "compare":
            return _RELATIONS[node.text](*map(self.value, node.children))
        if node.kind not in _CONNECTIVES:
            self.fail("expected a condition such as x > 0.")
        return _CONNECTIVES[node.kind](*map(self.condition, node.children))

    def lookup(self, name: str) -> sp.Basic:
        if name in self.names:
            return self.names[name]
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        if name.endswith("'") and name[:-1] in self.names:
            self.fail(f'"{name}" is not known here: only states, defined by {name} = ..., have a derivative.')
        self.fail(
            f"{quoted(name)} is not defined. {hints.for_name(name, self.names, 'tf' in self.functions)}"
        )

    def arguments(self, call: Node, *counts: int) -> tuple[Node, ...]:
        if len(call.children) not in counts:
            wanted = " or ".join(map(str, counts))
            plural, found = "s" * (counts != (1,)), len(call.children)
            hint = hints.for_arguments(call.text, found > max(counts))
            self.fail(f"{call.text} takes {wanted} argument{plural}, not {found}.{hint}")
        return call.children

    def _number(self, text: str) -> sp.Rational:
        digits, _, exponent = text.lower().partition("e")
        if len(text) > limits.DIGITS or abs(int(exponent or 0)) > limits.DIGITS:
            self.fail(f"{quoted(text, 20)} has more than {limits.DIGITS} digits.")
        whole, _, fraction = digits.partition(".")
        return sp.Integer(int(whole + fraction)) * sp.Integer(10) ** (int(exponent or 0) - len(fraction))

    def _operate(self, kind: str, operands: list[sp.Expr]) -> sp.Expr:
        if kind == "sum":
            return sp.Add(*operands)
        if kind == "product":
            if sum(_measure(operand)[2] for operand in operands) > 100 * _BITS:
                self.fail(f"a number has more than {limits.DIGITS} digits.")
            return sp.Mul(*operands)
        if kind == "negative":
            return -operands[0]
        if kind == "reciprocal":
            return 1 / operands[0]
        base, exponent = operands
        if any(abs(part) > limits.EXPONENT for part in _constant_terms(exponent)):
            self.fail(f"an exponent is beyond the limit of {limits.EXPONENT}.")
        return base**exponent


def _constant_terms(expression: sp.Expr) -> list[sp.Expr]:
    return [term for term in sp.Add.make_args(expression) if term.is_number]


def checked(expression: sp.Expr, place: str) -> sp.Expr:
    """The expression itself, once it is known to be real, finite and of a workable size."""
    size, degree, bits = _measure(expression)
    if degree == float("inf"):
        raise InputError(f"{place}: division by zero, or a value that is not a real number.")
    if bits > _BITS:
        raise InputError(f"{place}: a number has more than {limits.DIGITS} digits.")
    if degree > 2 * limits.EXPONENT:
        raise InputError(f"{place}: powers add up to a degree beyond {2 * limits.EXPONENT}.")
    if size > limits.EXPRESSION_SIZE:
        raise InputError(f"{place}: written out, this has more than {limits.EXPRESSION_SIZE:,} terms.")
    return expression


@lru_cache(maxsize=1 << 16)
def _measure(expression: sp.Basic) -> tuple[int, float, int]:
    """Tree size, degree (infinite for what is no real number), and bits of the longest number."""
    if expression.is_Rational:
        return 1, 0, max(expression.p.bit_length(), expression.q.bit_length())
    if not expression.args:
        return 1, float("inf") if expression in (sp.zoo, sp.nan, sp.oo, -sp.oo, sp.I) else 1, 0
    sizes, degrees, lengths = zip(*map(_measure, expression.args), strict=True)
    degree, bits = sum(degrees) if expression.is_Mul else max(degrees), max(lengths)
    if expression.is_Pow and expression.exp.is_Rational:
        degree *= max(1, abs(expression.exp.p) / expression.exp.q)
    if expression.is_Pow and expression.base.is_Add and expression.exp.is_Integer and degree < 1e3:
        # The power of a sum is short, but any algebra on it multiplies it out.
        power, variables = abs(int(expression.exp)), len(expression.free_symbols)
        sizes += (
            min(comb(len(expression.base.args) - 1 + power, power), comb(variables + int(degree), variables)),
        )
    if bits <= _BITS and degree < float("inf") and expression.is_number:
        # Checked from the leaves up, so exp(exp(exp(99))) is refused before it is evaluated.
        estimate = expression.evalf(15)
        if not estimate.is_real:
            degree = float("inf")
        elif estimate and not 1 / sp.Float(2) ** _BITS < abs(estimate) < sp.Float(2) ** _BITS:
            bits = _BITS + 1
    return 1 + sum(sizes), degree, bits


def saturation_arguments(scope: Scope, call: Node) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """The signal and the two limits of `sat` or `deadzone`."""
    signal, *given = map(scope.value, scope.arguments(call, 1, 3))
    low, high = given or (sp.S.NegativeOne, sp.S.One)
    if (high - low).is_number and not (high - low).is_positive:
        scope.fail(f"{call.text} needs its lower limit below its upper one, not {low} and {high}.")
    return signal, low, high


def extremum_arguments(scope: Scope, call: Node) -> list[sp.Expr]:
    if len(call.children) < 2:
        scope.fail(f"{call.text} takes two or more arguments.")
    return [scope.value(child) for child in call.children]


def _unary(function: Callable[[sp.Expr], sp.Expr]) -> Function:
    return lambda scope, call: function(scope.value(scope.arguments(call, 1)[0]))


def _exp(scope: Scope, call: Node) -> sp.Expr:
    argument = scope.value(scope.arguments(call, 1)[0])
    # SymPy would turn exp(n*log(2)) into 2^n at once.
    for term in sp.Add.make_args(argument):
        if term.has(sp.log) and abs(term.as_coeff_Mul()[0]) > limits.EXPONENT:
            scope.fail(f"an exponent is beyond the limit of {limits.EXPONENT}.")
    return sp.exp(argument)


def _sat(scope: Scope, call: Node) -> sp.Expr:
    signal, low, high = saturation_arguments(scope, call)
    return sp.Piecewise((high, signal > high), (low, signal < low), (signal, True))


def _where(scope: Scope, call: Node) -> sp.Expr:
    condition, then, otherwise = scope.arguments(call, 3)
    return sp.Piecewise((scope.value(then), scope.condition(condition)), (scope.value(otherwise), True))


FUNCTIONS: Mapping[str, Function] = {
    "exp": _exp,
    "log": _unary(sp.log),
    "sqrt": _unary(sp.sqrt),
    "sin": _unary(sp.sin),
    "cos": _unary(sp.cos),
    "tan": _unary(sp.tan),
    "tanh": _unary(sp.tanh),
    "abs": _unary(sp.Abs),
    "min": lambda scope, call: sp.Min(*extremum_arguments(scope, call)),
    "max": lambda scope, call: sp.Max(*extremum_arguments(scope, call)),
    "sat": _sat,
    "deadzone": lambda scope, call: -_sat(scope, call) + scope.value(call.children[0]),
    "where": _where,
}
