"""Reading the formulas of theorems and derivations: model text with integrals, derivatives and matrices."""

import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from itertools import pairwise

import sympy as sp
from sympy.integrals.rationaltools import ratint

from lyapkit.symbolic.expressions import FUNCTIONS, Function, Scope, checked, saturation_arguments
from lyapkit.symbolic.factoring import is_zero
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.network import rate_of
from lyapkit.symbolic.syntax import Node, bracket_depths, parse_expression, tidy
from lyapkit.symbolic.theorems.regions import dead_zone, explicit

_LARGEST_MATRIX = 12
_DEEPEST = 20


def parse_statement(text: str, place: str) -> Node:
    """A condition, in which two sides may also be joined by = or !=."""
    plain = tidy(text).strip()
    left, *rest = re.split(r"(!=|≠|(?<![<>])==?)", plain, maxsplit=1)
    if not rest:
        return parse_expression(text, place)
    depths = bracket_depths(plain)
    for word in ("or", "and"):
        cuts = [found.start() for found in re.finditer(rf"\b{word}\b", plain) if not depths[found.start()]]
        if cuts:
            parts = (plain[a + len(word) : b] for a, b in pairwise([-len(word), *cuts, len(plain)]))
            return Node(word, "", tuple(parse_statement(part, place) for part in parts))
    if negated := re.fullmatch(r"not\b(?!\s*not\b)(.*)", plain):
        return Node("not", "", (parse_statement(negated[1], place),))
    if plain[0] + plain[-1] == "()" and all(depths[:-1]) and max(depths) <= _DEEPEST:
        return parse_statement(plain[1:-1], place)
    sides = parse_expression(left, place), parse_expression(rest[1], place)
    return Node("compare", "=" if rest[0].startswith("=") else "!=", sides)


@dataclass(frozen=True)
class Formulas(Scope):
    """A scope in which any signal has a derivative, and in which matrices can be added and multiplied."""

    rates: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    """The derivative of each state and delayed signal."""

    def lookup(self, name: str) -> sp.Basic:
        if name not in self.names and name.endswith("'") and name[:-1] in self.names:
            return self.rate(self.names[name[:-1]])
        return super().lookup(name)

    def rate(self, value: sp.Expr) -> sp.Expr:
        return sum((derivative(value, x) * rate for x, rate in self.rates.items()), 0 * value)

    def scalar(self, node: Node) -> sp.Expr:
        value = self.value(node)
        return self.fail("a matrix stands where a number is needed.") if value.is_Matrix else value

    def value(self, node: Node) -> sp.Expr:
        if node.kind in ("name", "rate"):
            return self.lookup(node.text)
        if node.kind == "list":
            rows = [row.children if row.kind == "list" else (row,) for row in node.children]
            if len({len(row) for row in rows}) != 1 or not rows[0] or len(rows) > _LARGEST_MATRIX:
                self.fail(f"a matrix is a list of up to {_LARGEST_MATRIX} rows of equal length.")
            return sp.ImmutableMatrix([[self.scalar(entry) for entry in row] for row in rows])
        if node.kind == "call" and node.text in self.functions:
            try:
                value = self.functions[node.text](self, node)
                if node.text in FUNCTIONS and value.has(sp.ImmutableMatrix):
                    raise TypeError
            except (TypeError, AttributeError, sp.ShapeError):
                self.fail(f"the arguments of {node.text} are not of the kind or size that it takes.")
            return value if value.is_Matrix else checked(value, self.place)
        if node.kind not in ("sum", "product", "negative", "reciprocal", "power"):
            return super().value(node)
        operands = [self.value(child) for child in node.children]
        if not any(operand.is_Matrix for operand in operands):
            return checked(self._operate(node.kind, operands), self.place)
        return self._on_matrices(node.kind, operands)

    def _on_matrices(self, kind: str, operands: list[sp.Expr]) -> sp.Expr:
        if kind in ("reciprocal", "power"):
            self.fail("a matrix cannot be a divisor or be raised to a power. Use inv(A) or A*A.")
        try:
            result = (
                -operands[0]
                if kind == "negative"
                else reduce(operator.add if kind == "sum" else operator.mul, operands)
            )
        except (TypeError, sp.ShapeError):
            self.fail("the sizes of the matrices do not fit.")
        return result[0] if result.shape == (1, 1) else result

    def condition(self, node: Node) -> sp.Basic:
        if node.kind != "compare":
            return super().condition(node)
        if node.text not in ("=", "!="):
            return sp.Rel(*map(self.scalar, node.children), node.text)
        left, right = (sp.Matrix([self.value(side)]) for side in node.children)
        if left.shape != right.shape and right != sp.zeros(1):
            self.fail("the two sides differ in size.")
        equal = sp.And(*map(sp.Eq, left, right if left.shape == right.shape else 0 * left))
        return equal if node.text == "=" else ~equal


def formulas(loop: Loop, place: str, extra: Mapping[str, Function] | None = None) -> Formulas:
    """The model's names for zero inputs, each written out in the states."""
    written = explicit(loop, sp.Tuple(*loop.rates, *loop.signals.values()))
    names = {**loop.parameters, **dict(zip(loop.signals, written[len(loop.rates) :], strict=True))}
    functions = {**FUNCTIONS, **_FUNCTIONS, **_MATRIX, **(extra or {})}
    # A delayed signal's rate depends on the past, so it is one more unknown.
    delayed = {delay.output: rate_of(delay.output) for delay in loop.delays}
    return Formulas(place, names, functions, dict(zip(loop.states, written, strict=False)) | delayed)


def derivative(value: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """The partial derivative; at a kink, that of one side."""
    # Where two arguments of a max tie, the slopes in all directions must be those of the same one.
    value = value.replace(
        lambda part: isinstance(part, sp.Max | sp.Min) and sum(not each.is_number for each in part.args) > 1,
        lambda part: part.rewrite(sp.Piecewise, deep=False),
    )
    found = value.diff(x).replace(sp.Heaviside, lambda v, *_: sp.Piecewise((1, v > 0), (0, True)))
    return found.replace(sp.sign, lambda v: sp.Piecewise((1, v > 0), (-1, True)))


def substituted(expression: sp.Basic, point: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    """The expression at a point, without any integral whose limits have met; nan if it has no value."""
    try:
        value = expression.xreplace(point)
    except (TypeError, ValueError):
        return sp.nan
    return value.replace(
        lambda part: isinstance(part, sp.Integral) and part.limits[0][1] == part.limits[0][2],
        lambda _: sp.S.Zero,
    )


def integral(integrand: sp.Expr, t: sp.Symbol, start: sp.Expr, end: sp.Expr) -> sp.Expr:
    """In closed form if every term has a plain antiderivative, and otherwise as an integral."""
    terms = [
        term.as_independent(t, as_Add=False)
        for term in sp.Add.make_args(sp.expand_mul(integrand, deep=False))
    ]
    primitives = [_antiderivative(varying, t) for _, varying in terms]
    if None in primitives:
        return sp.Integral(integrand, (t, start, end))
    whole = sp.Add(*(factor * primitive for (factor, _), primitive in zip(terms, primitives, strict=True)))
    return whole.xreplace({t: end}) - whole.xreplace({t: start})


def _antiderivative(f: sp.Expr, t: sp.Symbol) -> sp.Expr | None:
    if f.is_polynomial(t):
        return sp.Poly(f, t).integrate().as_expr()
    if f.is_rational_function(t):
        below = sp.Poly(sp.denom(sp.together(f)), t)
        is_plain = f.free_symbols == {t} and below.degree() == 2 and below.discriminant().is_negative
        return ratint(f, t, real=True) if is_plain else None
    v = f.args[-1]
    if isinstance(f, sp.Piecewise) or not v.is_polynomial(t) or (slope := v.diff(t)).has(t):
        return None
    primitives = {sp.sin: -sp.cos(v), sp.cos: sp.sin(v), sp.exp: f, sp.Abs: v * f / 2}
    if isinstance(f, sp.Max) and f.args == (0, v):
        return f**2 / (2 * slope)
    return primitives[f.func] / slope if f.func in primitives else None


def _bound(scope: Scope, name: Node, function: str) -> tuple[Scope, sp.Symbol]:
    if name.kind != "name":
        scope.fail(f"the second argument of {function} is the name of its variable.")
    t = sp.Dummy(name.text, real=True)
    return scope.with_names({name.text: t}), t


def _integral(scope: Scope, call: Node) -> sp.Expr:
    integrand, name, start, end = scope.arguments(call, 4)
    if any((node.kind, node.text) == ("call", "integral") for node in integrand.walk()):
        scope.fail("an integral cannot hold another one.")
    inner, t = _bound(scope, name, "integral")
    f, moving = inner.value(integrand), getattr(scope, "rates", ())
    # Leibniz's rule misses a jump that moves with the state.
    if any(case.has(*moving) for jump in f.atoms(sp.Piecewise) for _, case in jump.args):
        scope.fail("inside an integral, the condition of a where cannot hold a state.")
    return integral(f, t, scope.value(start), scope.value(end))


def _variable(scope: Scope, name: Node) -> sp.Symbol:
    value = scope.value(name)
    return value if value.is_Symbol else scope.fail("the variable must be a state or a symbolic parameter.")


def _diff(scope: Scope, call: Node) -> sp.Expr:
    value, name = scope.arguments(call, 2)
    return derivative(scope.value(value), _variable(scope, name))


def _at(scope: Scope, call: Node) -> sp.Expr:
    value, name, point = scope.arguments(call, 3)
    return substituted(scope.value(value), {_variable(scope, name): scope.value(point)})


def _dead_zone(scope: Scope, call: Node) -> sp.Expr:
    return dead_zone(*saturation_arguments(scope, call))


def matrix_argument(scope: Scope, node: Node) -> sp.ImmutableMatrix:
    return sp.ImmutableMatrix([scope.value(node)])


def _of_matrix(function: Callable[[sp.Matrix], sp.Expr]) -> Function:
    return lambda scope, call: function(matrix_argument(scope, scope.arguments(call, 1)[0]))


def _inverse(scope: Scope, call: Node) -> sp.Expr:
    A = matrix_argument(scope, scope.arguments(call, 1)[0])
    return scope.fail("the matrix has no inverse.") if is_zero(A.det()) else A.adjugate() / A.det()


_FUNCTIONS: Mapping[str, Function] = {
    "integral": _integral,
    "diff": _diff,
    "at": _at,
    "deadzone": _dead_zone,
    "sat": lambda scope, call: -_dead_zone(scope, call) + scope.value(call.children[0]),
}
_MATRIX: Mapping[str, Function] = {
    "inv": _inverse,
    "transpose": _of_matrix(lambda A: A.T),
    "det": _of_matrix(lambda A: A.det()),
}
