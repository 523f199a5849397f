"""Deciding whether a condition holds for all real values that meet some assumptions.

Polynomial and rational conditions are decided exactly. For exp, log, roots and trigonometric terms a proof
uses interval enclosures or true bounds on those functions. Sampling only ever refutes.
"""

import math
import random
import time
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.factoring import is_zero
from lyapkit.symbolic.intervals import EVERYTHING, Box, Interval, interval, truth
from lyapkit.symbolic.smt import Problem

Point = Mapping[sp.Symbol, sp.Expr]

SECONDS = 10.0
_SAMPLES = 150
_REFINEMENTS = 12
_BOXES = 3_000


@dataclass(frozen=True)
class Decision:
    holds: bool | None
    """True if proved, False if refuted, None if neither."""
    method: str = ""
    """What the answer rests on: "algebra", "intervals" or "z3"."""
    witness: Point | None = None
    """Exact values that meet the assumptions, at which the claim is false or has no meaning."""


def decide(claim: sp.Basic, assumptions: Iterable[sp.Basic] = (), seconds: float = SECONDS) -> Decision:
    """Whether the claim is defined and true wherever the assumptions hold.

    Both are relations, or And, Or and Not of relations, in real symbols. The seconds are those of the
    processor, so that a busy machine gives the same answers.
    """
    return _decided(claim, sp.And(*assumptions), seconds)


@lru_cache(maxsize=4096)
def _decided(claim: sp.Basic, given: sp.Basic, seconds: float) -> Decision:
    end = time.thread_time() + seconds
    facts = list(sp.ordered(sp.And.make_args(given & definedness(given))))
    goal = sp.And(definedness(claim), _reduced(claim))
    if goal is sp.true:
        return Decision(True, "algebra")
    box = bounding_box(facts)
    if truth(goal, box):
        return Decision(True, "intervals")
    counter = sp.And(*facts, ~goal)
    if counter is sp.false:
        return Decision(True, "algebra")
    symbols = sorted(sp.And(*facts).free_symbols | claim.free_symbols, key=sp.default_sort_key)
    search = _Search(facts, goal, symbols, {each: box.get(each, EVERYTHING) for each in symbols})
    for attempt, share in (
        (search.by_z3, 0.1),
        (search.by_sampling, 0.3),
        (search.by_boxes, 0.2),
        (search.by_z3, 1),
    ):
        now = time.thread_time()
        if now < end and (decision := attempt(now + share * (end - now))):
            return decision
    return Decision(None)


def holds_at(condition: sp.Basic, point: Point) -> bool | None:
    """The condition's truth at exact values; None if it has no meaning there or is too close to call."""
    answer = truth(condition, {name: interval(value) for name, value in point.items()})
    if answer is not None:
        return answer
    if condition.is_Relational:
        try:
            gap = (condition.lhs - condition.rhs).xreplace(point)
        except (TypeError, ValueError):
            return None
        return (
            condition.rel_op in ("==", "<=", ">=")
            if is_zero(gap)
            else truth(condition.func(gap, 0, evaluate=False), {})
        )
    if not isinstance(condition, sp.And | sp.Or):
        return holds_at(condition.to_nnf(simplify=False), point)
    settles, answers = isinstance(condition, sp.Or), [holds_at(part, point) for part in condition.args]
    return settles if settles in answers else None if None in answers else not settles


@lru_cache(maxsize=4096)
def definedness(expression: sp.Basic) -> sp.Basic:
    """The condition under which nothing is divided by zero, and every log and root is real."""
    if expression.has(sp.nan, sp.zoo, sp.I):
        return sp.false
    if isinstance(expression, sp.Piecewise):
        rest = sp.false
        for value, case in reversed(expression.args):
            here = definedness(value)
            rest = sp.And(definedness(case), here if here == rest else sp.And(~case | here, case | rest))
        return rest
    if isinstance(expression, sp.Integral):
        ((variable, a, b),) = expression.limits
        t = sp.Dummy(variable.name, real=True)
        inner = definedness(expression.function).xreplace({variable: t})
        return sp.And(definedness(a), definedness(b), ((t - a) * (t - b) > 0) | inner)
    needs = [] if isinstance(expression, sp.CRootOf) else [definedness(part) for part in expression.args]
    if expression.is_Pow and not (expression.exp.is_Integer and expression.exp >= 0):
        base, power = expression.args
        needs.append(
            sp.Ne(base, 0) if power.is_Integer else base >= 0 if power.is_Rational and power > 0 else base > 0
        )
    elif isinstance(expression, sp.log):
        needs.append(expression.args[0] > 0)
    elif isinstance(expression, sp.tan):
        needs.append(sp.Ne(sp.cos(expression.args[0]), 0))
    return sp.And(*needs)


def bounding_box(facts: Sequence[sp.Basic]) -> dict[sp.Symbol, Interval]:
    """Closed bounds from those facts that are linear in a single symbol, or in its absolute value."""
    box: dict[sp.Symbol, Interval] = {}
    for fact in facts:
        if not (fact.is_Relational and fact.rel_op != "!=" and len(fact.free_symbols) == 1):
            continue
        (x,), size = fact.free_symbols, sp.Dummy(real=True)
        gap = (fact.rhs - fact.lhs if "<" in fact.rel_op else fact.lhs - fact.rhs).xreplace({abs(x): size})
        unknown = size if gap.has(size) else x
        slope = gap.diff(unknown)
        if (
            len(gap.free_symbols) != 1
            or not gap.is_polynomial(unknown)
            or not slope.is_Rational
            or slope == 0
        ):
            continue
        edge = -gap.xreplace({unknown: sp.S.Zero}) / slope
        low, high = (edge, edge) if fact.rel_op == "==" else (edge, sp.oo) if slope > 0 else (-sp.oo, edge)
        new, old = interval(-high if unknown == size else low, high), box.get(x, EVERYTHING)
        if max(new.low, old.low) <= min(new.high, old.high):
            box[x] = Interval(max(new.low, old.low), min(new.high, old.high))
    return box


def _reduced(claim: sp.Basic) -> sp.Basic:
    """Each equation with its sides cancelled against each other, so that identities need no solver."""
    return claim.replace(
        lambda part: isinstance(part, sp.Eq) and is_zero(part.lhs - part.rhs), lambda _: sp.true
    )


@dataclass(frozen=True)
class _Search:
    """Ways to settle whether the goal can fail while the facts hold. Each stops at the time `end`."""

    facts: Sequence[sp.Basic]
    goal: sp.Basic
    symbols: Sequence[sp.Symbol]
    box: Box

    def refutes(self, point: Point) -> bool:
        return all(holds_at(fact, point) for fact in self.facts) and holds_at(self.goal, point) is False

    def by_z3(self, end: float) -> Decision | None:
        try:
            problem = Problem([*self.facts, ~self.goal])
        except NotApplicable:
            return None
        for _ in range(_REFINEMENTS):
            solvable = problem.solve(end - time.thread_time())
            if not solvable:
                return None if solvable is None else Decision(True, "z3")
            point = {each: problem.value(each) for each in self.symbols}
            if (witness := next(filter(self.refutes, _roundings(point)), None)) is not None:
                return Decision(False, "intervals", witness)
            if problem.is_exact:
                return Decision(False, "z3", point)
            problem.refine()
        return None

    def by_sampling(self, end: float) -> Decision | None:
        chance = random.Random(0)
        for _ in range(_SAMPLES):
            point = {each: _sample(self.box[each], chance) for each in self.symbols}
            if self.refutes(point):
                return Decision(False, "intervals", next(filter(self.refutes, _roundings(point))))
            if time.thread_time() > end:
                break
        return None

    def by_boxes(self, end: float) -> Decision | None:
        """Bisect until each box breaks an assumption or meets the goal."""
        assumed, boxes = sp.And(*self.facts), deque([self.box])
        for _ in range(_BOXES):
            box = boxes.popleft()
            inside, met = truth(assumed, box), truth(self.goal, box)
            if inside is not False and not met:
                centre = {each: side.centre().ends()[0] for each, side in box.items()}
                if met is False and self.refutes(centre):
                    return Decision(False, "intervals", next(filter(self.refutes, _roundings(centre))))
                if not box or time.thread_time() > end:
                    break
                widest = max(box, key=lambda each: _spread(box[each]))
                boxes += [{**box, widest: half} for half in box[widest].halves()]
            if not boxes:
                return Decision(True, "intervals")
        return None


def _spread(side: Interval) -> float:
    """The width as seen from the origin, so that a far half-line counts as narrow."""
    return math.atan(float(side.high)) - math.atan(float(side.low))


def _roundings(point: Point) -> Iterator[Point]:
    """Values that are easier to read come first."""
    for digits in (1, 2, 4, 8):
        yield {name: sp.Rational(str(value.evalf(digits))) for name, value in point.items()}
    if turns := {name: turn for name, value in point.items() if (turn := _right_angles(value))}:
        yield {**point, **turns}
    yield point


def _right_angles(value: sp.Expr) -> sp.Expr | None:
    """The multiple of pi/2 that z3, which knows only bounds on pi, may have meant."""
    count = float(value) / (math.pi / 2)
    return round(count) * sp.pi / 2 if abs(count) < 100 and abs(count - round(count)) < 1e-6 else None


def _sample(side: Interval, chance: random.Random) -> sp.Expr:
    low, high = side.ends()
    if side.bounded:
        return low + (high - low) * sp.Rational(chance.randint(0, 1000), 1000)
    size = chance.randint(0, 40) * sp.Integer(10) ** chance.choice((-4, -2, -1, -1, -1, 0, 0, 2))
    return low + size if low.is_finite else high - size if high.is_finite else chance.choice((-1, 1)) * size
