"""Hypotheses on parameters: whether they hold, by how much, and how far one parameter may move."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise, product

import sympy as sp

from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.expressions import symbol
from lyapkit.symbolic.factoring import factors
from lyapkit.symbolic.intervals import enclose, interval, truth
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.signs import Point, decide, definedness, holds_at
from lyapkit.symbolic.syntax import Node
from lyapkit.symbolic.theorems.statements import Formulas
from lyapkit.symbolic.theorems.theorem import hypotheses, independent_parameters, range_facts, statements
from lyapkit.symbolic.zeros import zeros

_SECONDS = 2.0
_CORNERS = 64
_HALVINGS = 20


@dataclass(frozen=True)
class Hypothesis:
    text: str
    condition: sp.Basic
    holds: bool | None
    slack: sp.Expr | None
    """The larger side less the smaller, exactly; over ranges, a proved lower bound on that."""
    witness: Point | None = None
    """Values within the ranges at which it fails."""


@dataclass(frozen=True)
class Span:
    """An interval of one parameter. Its ends are exact, or right to some fifty digits."""

    low: sp.Expr
    high: sp.Expr
    closed: tuple[bool, bool] = (False, False)


def independent_values(model: Model) -> dict[sp.Symbol, sp.Expr]:
    values = model.values()
    return {symbol(name): values[name] for name in independent_parameters(model)}


def judged(model: Model, ranged: Collection[str] = ()) -> list[Hypothesis]:
    """Each hypothesis at the model's values, or for all values in the ranges of the `ranged` parameters."""
    free, values = independent_parameters(model), independent_values(model)
    scope, trees = Formulas(model.source, model.values(free)), statements(model, "assume")
    found = []
    for text, condition in hypotheses(model, free).items():
        slack = _slack(scope, trees[text])
        moving = [name for name in ranged if sp.Tuple(condition, slack).has(symbol(name))]
        fixed = {name: value for name, value in values.items() if name.name not in moving}
        if moving:
            found.append(_over_ranges(Hypothesis(text, condition, None, slack), model, moving, fixed))
        elif holds_at(definedness(slack), fixed):
            found.append(Hypothesis(text, condition, holds_at(condition, fixed), slack.xreplace(fixed)))
        else:
            found.append(Hypothesis(text, condition, False, None))
    return found


def _slack(scope: Formulas, node: Node) -> sp.Expr:
    if node.kind == "compare":
        left, right = map(scope.scalar, node.children)
        equations = {"=": -abs(left - right), "!=": abs(left - right)}
        return equations.get(node.text, left - right if ">" in node.text else right - left)
    parts = [_slack(scope, child) for child in node.children]
    return -parts[0] if node.kind == "not" else (sp.Min if node.kind == "and" else sp.Max)(*parts)


def _over_ranges(symbolic: Hypothesis, model: Model, moving: Sequence[str], fixed: Point) -> Hypothesis:
    assert symbolic.slack is not None
    facts = range_facts(model, moving)
    try:
        slack, condition = symbolic.slack.xreplace(fixed), symbolic.condition.xreplace(fixed)
    except (TypeError, ValueError):
        return replace(symbolic, holds=False, slack=None)
    decision = decide(condition & definedness(slack), facts)
    ranges = {symbol(name): model.ranges()[name] for name in moving}
    least = _least(slack, ranges, facts) if decide(definedness(slack), facts, _SECONDS).holds else None
    return replace(symbolic, holds=decision.holds, slack=least, witness=decision.witness)


def _least(
    value: sp.Expr, ranges: dict[sp.Symbol, tuple[sp.Expr, sp.Expr]], facts: Sequence[sp.Basic]
) -> sp.Expr | None:
    """The minimum if a corner attains it, and otherwise a lower bound that bisection brings close."""
    corners = islice(product(*ranges.values()), _CORNERS)
    high = min((value.xreplace(dict(zip(ranges, corner, strict=True))) for corner in corners), key=float)
    if decide(value >= high, facts, _SECONDS).holds:
        return high
    enclosure = enclose(value, {name: interval(*ends) for name, ends in ranges.items()})
    if not enclosure.bounded:
        return None
    low, high = enclosure.ends()[0], interval(high).ends()[1]
    for _ in range(_HALVINGS):
        middle = sp.Rational(float((low + high) / 2))
        low, high = (middle, high) if decide(value >= middle, facts, _SECONDS / 10).holds else (low, middle)
    return low


def admissible(condition: sp.Basic, name: sp.Symbol, values: Point) -> list[Span] | None:
    """Where the condition holds as one parameter moves alone; None if that is undecided."""
    others = {other: value for other, value in values.items() if other != name}
    try:
        whole = (condition & definedness(condition)).xreplace(others)
    except (TypeError, ValueError):
        return None
    return spans(gaps(whole), name, lambda value: _holds_near(whole, name, value), True)


def _holds_near(condition: sp.Basic, name: sp.Symbol, value: sp.Expr) -> bool | None:
    """A float stands for the root that it rounds, at which the sides of some relation are equal."""
    if not value.is_Float:
        return holds_at(condition, {name: value})
    error = (1 + abs(sp.Rational(value))) / 10**45
    near = {name: interval(sp.Rational(value) - error, sp.Rational(value) + error)}
    ties = [each for each in condition.atoms(sp.Rel) if truth(each, near) is None]
    if len({frozenset(each.args) for each in ties}) > 1:
        return None
    if not all(enclose(each.lhs - each.rhs, near).defined for each in ties):
        return None
    return truth(condition.xreplace({each: each.func(0, 0) for each in ties}), near)


def gaps(condition: sp.Basic) -> list[sp.Expr]:
    """The difference between the sides of each relation in it."""
    return [relation.lhs - relation.rhs for relation in condition.atoms(sp.Rel)]


def spans(
    borders: Sequence[sp.Expr],
    name: sp.Symbol,
    test: Callable[[sp.Expr], bool | None],
    is_whole: bool = False,
) -> list[Span] | None:
    """Where a test passes whose answer can change only where one of the `borders` is zero or infinite.

    Unless the answer must be whole, a border at which the test cannot tell is left out.
    """
    try:
        parts = {part for border in borders for part, _ in factors(border)[1] if part.has(name)}
    except NotApplicable:
        return None
    roots: set[sp.Expr] = set()
    for part in parts:
        if (found := _roots(part, name)) is None:
            return None
        roots.update(found)
    marks = [-sp.oo, *sorted(roots, key=lambda root: interval(root).ends()[0]), sp.oo]
    result: list[Span] = []
    for low, high in pairwise(marks):
        if (inside := test(between(low, high))) is None:
            return None
        ends = [
            test(end) if end.is_finite and (is_whole or not end.is_Float) else False for end in (low, high)
        ]
        if is_whole and None in ends:
            return None
        has_low, has_high = map(bool, ends)
        joins = bool(result) and result[-1].high == low and has_low
        if inside:
            first = result.pop() if joins else Span(low, high, (has_low, False))
            result.append(Span(first.low, high, (first.closed[0], has_high)))
        elif has_high:
            result.append(Span(high, high, (True, True)))
    return result


def between(low: sp.Expr, high: sp.Expr) -> sp.Expr:
    """A rational strictly inside an interval, short if the interval is wide."""
    a, b = interval(low).ends()[1], interval(high).ends()[0]
    if not (a.is_finite and b.is_finite):
        return sp.ceiling(a) + 1 if a.is_finite else sp.floor(b) - 1 if b.is_finite else sp.S.Zero
    middle = (a + b) / 2
    return next((short for n in (1, 2, 4, 8) if a < (short := sp.Rational(str(middle.n(n)))) < b), middle)


def _roots(part: sp.Expr, name: sp.Symbol) -> list[sp.Expr] | None:
    if part.is_polynomial(name):
        polynomial = sp.Poly(part, name)
        if polynomial.domain.is_ZZ or polynomial.domain.is_QQ:
            return list(polynomial.real_roots())
    found = zeros([part], [name], [], _SECONDS)
    if not found.complete:
        return None
    return [
        zero.exact[name] if zero.exact else sp.Float(zero.box[name].ends()[0], 50) for zero in found.found
    ]
