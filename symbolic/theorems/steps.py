"""Carrying out and checking the steps of a derivation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import sympy as sp

from lyapkit.symbolic.errors import InputError, quoted
from lyapkit.symbolic.expressions import Function, Scope, symbol
from lyapkit.symbolic.factoring import factored, is_zero
from lyapkit.symbolic.loop import closed_loop
from lyapkit.symbolic.signs import Decision, Point, decide, definedness
from lyapkit.symbolic.syntax import Node, parse_equation, parse_expression
from lyapkit.symbolic.theorems.chains import Chain, Step
from lyapkit.symbolic.theorems.hurwitz import reduced
from lyapkit.symbolic.theorems.hypotheses import Span, admissible
from lyapkit.symbolic.theorems.kyp import Lemma, always_positive, essential, solution
from lyapkit.symbolic.theorems.naming import relation, rewritten
from lyapkit.symbolic.theorems.prover import Finding, Prover
from lyapkit.symbolic.theorems.regions import pieces, tidied
from lyapkit.symbolic.theorems.setpoint import set_point
from lyapkit.symbolic.theorems.statements import (
    Formulas,
    derivative,
    formulas,
    matrix_argument,
    parse_statement,
    substituted,
)
from lyapkit.symbolic.theorems.theorem import read_domain


@dataclass(frozen=True)
class Formula:
    """What a step found: `name = value` where the conditions hold, or without a name, a condition."""

    name: str
    value: sp.Basic
    conditions: tuple[sp.Basic, ...] = ()


@dataclass(frozen=True)
class Outcome:
    step: Step
    finding: Finding | None = None
    """None for a step that asserts nothing, such as a definition."""
    formulas: tuple[Formula, ...] = ()
    spans: tuple[Span, ...] = ()


@dataclass(frozen=True)
class _Scope(Formulas):
    defined: Callable[[str], sp.Basic | None] = lambda _: None

    def lookup(self, name: str) -> sp.Basic:
        bare = name.removesuffix("'")
        if bare in self.names or (value := self.defined(bare)) is None:
            return super().lookup(name)
        return value if bare == name else self.rate(value)


@dataclass
class Desk:
    """What the names mean while one chain is worked through."""

    chain: Chain
    definitions: dict[str, Node]
    """Shared with later chains, in which each is read afresh."""
    known: dict[str, sp.Basic | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.loop = tidied(closed_loop(self.chain.model, self.chain.symbolic))
        self.base = formulas(self.loop, self.chain.place, {**_FUNCTIONS, "rest": self._at_rest})
        for name in self.chain.variables:
            self._claim_name(name, self.chain.place)
            self.definitions.pop(name, None)

    @cached_property
    def rest(self) -> Point:
        found = set_point(self.loop, read_domain(self.loop))
        if found.facts:
            raise InputError(f"{self.chain.place}: the equilibrium has no closed form for rest(...) to use.")
        return found.point

    def scope(self, place: str) -> Formulas:
        variables = {name: symbol(name) for name in self.chain.variables if name not in self.definitions}
        names, base = {**self.base.names, **variables}, self.base
        return _Scope(place, names, base.functions, base.rates, lambda name: self._defined(name, place))

    def read(self, text: str, place: str) -> sp.Expr:
        return self.scope(place).scalar(parse_expression(text, place))

    def condition(self, text: str, place: str) -> sp.Basic:
        return self.scope(place).condition(parse_statement(text, place))

    def facts(self, step: Step) -> list[sp.Basic]:
        stated = [self.condition(text, step.place) for text in (*self.chain.assume, *step.texts("assume"))]
        return [part for each in (*self.loop.conditions, *stated) for part in sp.And.make_args(each)]

    def define(self, text: str, place: str) -> None:
        equation = parse_equation(text, place)
        name = equation.targets[0]
        if len(equation.targets) > 1 or name.endswith("'"):
            raise InputError(f'{place}: let defines one new name, as in "W = x^2".')
        self._claim_name(name, place)
        self.definitions[name] = equation.right
        self.known.clear()
        self._defined(name, place)

    def _claim_name(self, name: str, place: str) -> None:
        if name in self.base.names:
            raise InputError(f"{place}: {quoted(name)} is a name in the model already. Choose another.")

    def _defined(self, name: str, place: str) -> sp.Basic | None:
        if name in self.definitions and name not in self.known:
            self.known[name] = None
            try:
                self.known[name] = self.scope(place).value(self.definitions[name])
            finally:
                self.known = {key: value for key, value in self.known.items() if value is not None}
        elif name in self.definitions and self.known[name] is None:
            raise InputError(f"{place}: {quoted(name)} is defined by itself.")
        return self.known.get(name)

    def _at_rest(self, scope: Scope, call: Node) -> sp.Expr:
        return substituted(scope.value(scope.arguments(call, 1)[0]), self.rest)


def carry_out(desk: Desk, step: Step, prover: Prover) -> Outcome:
    """For the kinds of step that are algebra. Raises `NotApplicable` if the step is beyond it."""
    facts = desk.facts(step) if step.kind in ("claim", "derive", "positive") else []
    if facts and not prover.possible(facts):
        raise InputError(f"{step.place}: the assumptions contradict each other, so anything would follow.")
    prover.used.clear()
    return ALGEBRA[step.kind](desk, step, facts, prover)


def _let(desk: Desk, step: Step, facts: Sequence[sp.Basic], prover: Prover) -> Outcome:
    for text in step.texts("let"):
        desk.define(text, step.place)
    return Outcome(step)


def _claim(desk: Desk, step: Step, facts: Sequence[sp.Basic], prover: Prover) -> Outcome:
    if not step.texts("claim"):
        raise InputError(f"{step.place}: the claim is empty.")
    claim, other = (sp.And(*(desk.condition(t, step.place) for t in step.texts(k))) for k in ("claim", "iff"))
    tasks = [(claim, [*facts, other]), (other, [*facts, claim])] if "iff" in step.table else [(claim, facts)]
    decisions = []
    for goal, given in tasks:
        parts = pieces(goal, given, prover)
        # A piece's own condition may hold a log or a divisor, which must not pass as an assumption.
        for conditions, formula in [((), definedness(goal))] * (parts != [((), goal)]) + parts:
            decisions.append(decision := _decide(formula, [*given, *conditions], desk, prover))
            if decision.holds is False:
                point = decision.witness or {}
                return Outcome(step, prover.finding("", False, point), _sides(desk, step, point))
    return Outcome(step, prover.finding("", all(each.holds for each in decisions) or None))


def _decide(claim: sp.Basic, facts: Sequence[sp.Basic], desk: Desk, prover: Prover) -> Decision:
    if isinstance(claim, sp.Le | sp.Ge) and claim.has(*desk.loop.states):
        is_square = prover.as_squares(claim.gts - claim.lts, desk.loop.states, facts)
        if is_square and prover.proves(definedness(claim), facts):
            return Decision(True)
    return prover.decide(claim, facts)


def _sides(desk: Desk, step: Step, point: Point) -> tuple[Formula, ...]:
    """The values of the two sides of a single relation, at a counterexample."""
    tree = parse_statement(step.texts("claim")[0], step.place)
    if len(step.texts("claim")) > 1 or tree.kind != "compare" or "iff" in step.table:
        return ()
    values = [substituted(desk.scope(step.place).value(side), point) for side in tree.children]
    are_numbers = all(not v.is_Matrix and v.is_number and not v.has(sp.nan, sp.zoo) for v in values)
    return tuple(Formula("", value) for value in values) if are_numbers else ()


def _derive(desk: Desk, step: Step, facts: Sequence[sp.Basic], prover: Prover) -> Outcome:
    scope, found, holds = desk.scope(step.place), [], True
    terms = [parse_expression(text, step.place) for text in step.texts("using")]
    if any(term.kind not in ("name", "rate") for term in terms):
        scope.fail("using takes names, such as e or x'. Give an expression a name with let.")
    for text in step.texts("derive"):
        tree = parse_expression(text, step.place)
        for conditions, (value, *meanings) in pieces(
            sp.Tuple(scope.value(tree), *map(scope.scalar, terms)), facts, prover
        ):
            names = dict(zip((symbol(term.text) for term in terms), meanings, strict=True))
            result = rewritten(value, names, desk.loop.states)
            gaps = sp.Matrix([result.xreplace(names) - value])
            same = all(map(is_zero, gaps)) and prover.proves(
                definedness(sp.Tuple(*sp.Matrix([result]))), facts
            )
            holds &= same
            found.append(Formula(text, result, tuple(relation(each, desk.loop) for each in conditions)))
    note = "" if holds else "it may divide by zero; assume that its divisors are not zero"
    return Outcome(step, prover.finding("", holds or None, note=note), tuple(found))


def _positive(desk: Desk, step: Step, facts: Sequence[sp.Basic], prover: Prover) -> Outcome:
    value, w = desk.read(step.text("positive"), step.place), desk.read(step.text("over"), step.place)
    if not w.is_Symbol or any(fact.has(w) for fact in facts):
        raise InputError(f"{step.place}: over must name a variable of which nothing is assumed.")
    conditions = always_positive(essential(value, w, facts))
    if conditions is None:
        return Outcome(step, Finding("", None, note=f"its degree in {w.name}^2 is above two"))
    conditions = reduced(conditions, facts)
    enough = prover.decide(value > 0, [*facts, *conditions]).holds
    return Outcome(step, prover.finding("", enough or None), tuple(Formula("", c) for c in conditions))


def _solve(desk: Desk, step: Step, facts: Sequence[sp.Basic], prover: Prover) -> Outcome:
    name = desk.read(step.text("for"), step.place)
    condition = sp.And(*(desk.condition(text, step.place) for text in step.texts("solve")))
    if not name.is_Symbol or not condition.free_symbols <= {name, *desk.loop.values}:
        raise InputError(
            f"{step.place}: solve for a variable or a symbolic parameter, and name no other unknown."
        )
    found = admissible(condition, name, desk.loop.values)
    return Outcome(step, prover.finding("", found is not None or None), spans=tuple(found or ()))


def _evaluate(desk: Desk, step: Step, facts: Sequence[sp.Basic], prover: Prover) -> Outcome:
    found = []
    for text in step.texts("evaluate"):
        tree = parse_expression(text, step.place)
        value = substituted(desk.scope(step.place).value(tree), desk.loop.values)
        if value.free_symbols or not decide(definedness(sp.Tuple(*sp.Matrix([value])))).holds:
            raise InputError(f"{step.place}: {quoted(text)} is no number. Fix its states with at or rest.")
        found.append(Formula(text, value))
    return Outcome(step, None, tuple(found))


ALGEBRA = {"let": _let, "claim": _claim, "derive": _derive, "positive": _positive}
ALGEBRA |= {"solve": _solve, "evaluate": _evaluate}


def _lemma(scope: Scope, arguments: Sequence[Node]) -> Lemma:
    A, B, Q, S = (matrix_argument(scope, each) for each in arguments[:4])
    return Lemma(A, B, sp.zeros(A.rows) if sp.zeros(1) == Q else Q, S, scope.value(arguments[4]))


def _frequency(scope: Scope, call: Node) -> sp.Expr:
    *arguments, frequency = scope.arguments(call, 6)
    w = sp.Dummy(real=True)
    above, below = _lemma(scope, arguments).frequency_form(w)
    return factored(above / below).xreplace({w: scope.value(frequency)})


def _jacobian(scope: Scope, call: Node) -> sp.Expr:
    f, x = (matrix_argument(scope, each) for each in scope.arguments(call, 2))
    if not all(each.is_Symbol for each in x):
        scope.fail("the second argument of jacobian is a list of states.")
    return sp.ImmutableMatrix([[derivative(row, each) for each in x] for row in f])


def _kyp(scope: Scope, call: Node) -> sp.Expr:
    P = sp.ImmutableMatrix(solution(_lemma(scope, scope.arguments(call, 5))))
    return P[0] if P.rows == 1 else P


_FUNCTIONS: Mapping[str, Function] = {"frequency": _frequency, "kyp": _kyp, "jacobian": _jacobian}
