"""The real solutions of a system of equations under side conditions: exact, or rigorously enclosed."""

import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
import sympy as sp

from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.factoring import is_zero
from lyapkit.symbolic.intervals import EVERYTHING, Box, Interval, enclose, interval, truth
from lyapkit.symbolic.signs import Point, bounding_box, decide, definedness, holds_at
from lyapkit.symbolic.smt import Problem

_MOST = 16
_BOXES = 2_000
_SQUEEZES = 12


@dataclass(frozen=True)
class Zero:
    box: Box
    """A tiny box that holds this solution."""
    exact: Point | None = None


@dataclass
class Zeros:
    found: list[Zero] = field(default_factory=list)
    complete: bool = True
    """It is proved that there are no others."""
    continuum: bool = False
    """The solutions are not isolated; `found` holds two of them."""


def zeros(
    equations: Sequence[sp.Expr],
    unknowns: Sequence[sp.Symbol],
    conditions: Sequence[sp.Basic],
    seconds: float,
) -> Zeros:
    """Where all the `equations` vanish and all the `conditions` hold."""
    end = time.thread_time() + seconds
    conditions = [
        part for each in (*conditions, *map(definedness, equations)) for part in sp.And.make_args(each)
    ]
    solved, rest = eliminated(equations, unknowns, bounding_box(conditions))
    free = [each for each in unknowns if each not in solved]
    values = {each: solved.get(each, each) for each in unknowns}
    if any(each.has(sp.nan, sp.zoo) for each in rest):
        return Zeros()
    if not free:
        inside = holds_at(sp.And(*(sp.Eq(each, 0, evaluate=False) for each in rest), *conditions), values)
        return Zeros([_exact(values)] if inside else [], complete=inside is not None)
    try:
        problem = Problem(
            [*(sp.Eq(each, 0) for each in rest), *(each.xreplace(solved) for each in conditions)]
        )
    except (NotApplicable, TypeError):
        return Zeros(complete=False)
    if problem.is_exact:
        return _enumerated(problem, free, values, rest, end)
    if len(rest) != len(free):
        return Zeros(complete=problem.solve(end - time.thread_time()) is False)
    return _Bisection(sp.Matrix(rest), free, values, sp.And(*conditions)).run(end)


def eliminated(
    equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], box: Box
) -> tuple[dict[sp.Symbol, sp.Expr], list[sp.Expr]]:
    """Solve for each unknown that enters an equation linearly, with a factor that is not zero in the box."""
    solved: dict[sp.Symbol, sp.Expr] = {}
    rest = [each for each in map(_tidy, equations) if each != 0]
    while pivot := _pivot(rest, unknowns, box):
        equation, x, slope = pivot
        change = {x: _tidy(-equation.xreplace({x: sp.S.Zero}) / slope)}
        rest = [new for each in rest if each != equation and (new := _tidy(each.xreplace(change))) != 0]
        solved = {name: _tidy(value.xreplace(change)) for name, value in solved.items()} | change
    return solved, rest


def _tidy(expression: sp.Expr) -> sp.Expr:
    if expression.is_polynomial():
        return sp.expand(expression)
    return sp.S.Zero if is_zero(expression) else expression


def _pivot(
    equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], box: Box
) -> tuple[sp.Expr, sp.Symbol, sp.Expr] | None:
    fallback = None
    for equation in sorted(equations, key=lambda each: len(each.free_symbols)):
        for x in (each for each in unknowns if equation.has(each)):
            slope = equation.diff(x)
            if slope.has(x) or not equation.is_polynomial(x) or enclose(slope, box).holds_zero:
                continue
            if slope.is_number:
                return equation, x, slope
            fallback = fallback or (equation, x, slope)
    return fallback


def _exact(values: Point) -> Zero:
    return Zero({name: interval(value) for name, value in values.items()}, values)


def _enumerated(
    problem: Problem, free: Sequence[sp.Symbol], values: Point, equations: Sequence[sp.Expr], end: float
) -> Zeros:
    result = Zeros(complete=False)
    while len(result.found) < _MOST:
        solvable = problem.solve(end - time.thread_time())
        if not solvable:
            result.complete = solvable is False
            return result
        point = {each: problem.value(each) for each in free}
        result.found.append(_exact({name: value.xreplace(point) for name, value in values.items()}))
        problem.exclude(free)
    # Equations such as x y = 0 and x^2 = 0 say less than their number suggests.
    shared = {
        x: point[x] for x in free if all(zero.exact and zero.exact[x] == point[x] for zero in result.found)
    }
    binding = [each for each in equations if not is_zero(each.xreplace(shared))]
    is_underdetermined = len(equations) < len(free) or len(binding) < len(free) - len(shared)
    return Zeros(result.found[:2], complete=False, continuum=True) if is_underdetermined else result


@dataclass(frozen=True)
class _Bisection:
    """Discards boxes that hold no solution, and proves by Krawczyk's test that others hold exactly one."""

    F: sp.Matrix
    free: Sequence[sp.Symbol]
    values: Point
    condition: sp.Basic

    def run(self, end: float) -> Zeros:
        bounds, J = bounding_box(sp.And.make_args(self.condition)), self.F.jacobian(self.free)
        boxes, result = deque([{each: bounds.get(each, EVERYTHING) for each in self.free}]), Zeros()
        settled: list[Box] = []
        for _ in range(_BOXES):
            if not boxes or len(result.found) >= _MOST or time.thread_time() > end:
                break
            box = boxes.popleft()
            if (
                not all(enclose(f, box).holds_zero for f in self.F)
                or truth(self.condition, self.whole(box)) is False
            ):
                continue
            # A solution on the edge of a box is inside the widened one.
            wide = {name: side + (side - side) * interval(0.125) for name, side in box.items()}
            if tight := self.isolate(wide, J):
                if not any(_within(tight, other) for other in settled):
                    self.record(tight, result)
                settled.append(wide)
                continue
            widest = max(box, key=lambda each: box[each].width / (1 + abs(float(box[each].centre()))))
            boxes += [{**box, widest: half} for half in box[widest].halves()]
        if boxes:
            self.finish(result, end)
        return result

    def whole(self, box: Box) -> Box:
        return {name: enclose(value, box) for name, value in self.values.items()}

    def isolate(self, box: Box, J: sp.Matrix) -> Box | None:
        """A tiny box round the solution, if this box is shown to hold exactly one."""
        tight = self.krawczyk(box, J) if all(side.bounded for side in box.values()) else None
        if tight is None or not _within(tight, box):
            return None
        for _ in range(_SQUEEZES):
            step = self.krawczyk(tight, J) or tight
            tight = {
                x: Interval(max(step[x].low, s.low), min(step[x].high, s.high)) for x, s in tight.items()
            }
        return tight

    def krawczyk(self, box: Box, J: sp.Matrix) -> Box | None:
        """m - Y F(m) + (I - Y J(box)) (box - m), with Y near the inverse of J. It holds every solution."""

        middle = {x: side.centre() for x, side in box.items()}
        slopes = [[enclose(entry, box) for entry in row] for row in J.tolist()]
        residual = [enclose(f, middle) for f in self.F]
        estimate = np.array([[float(entry) for entry in row] for row in slopes])
        smooth = all(enclose(f, box).defined for f in self.F) and all(
            e.defined for row in slopes for e in row
        )
        if not smooth or not np.isfinite(estimate).all():
            return None
        inverse = np.linalg.pinv(estimate, rcond=1e-100)
        if not np.isfinite(inverse).all():
            return None
        result = {}
        for x, weights in zip(self.free, inverse.tolist(), strict=True):
            Y = [interval(weight) for weight in weights]
            result[x] = middle[x] - _dot(Y, residual)
            for y, column in zip(self.free, zip(*slopes, strict=True), strict=True):
                result[x] += (interval(int(x == y)) - _dot(Y, column)) * (box[y] - middle[y])
        return result

    def record(self, tight: Box, result: Zeros) -> None:
        guess = {x: _simple(side) for x, side in tight.items()}
        if all(is_zero(f.xreplace(guess)) for f in self.F) and _near(guess, tight):
            zero = _exact({name: value.xreplace(guess) for name, value in self.values.items()})
        else:
            zero = Zero(self.whole(tight))
        inside = holds_at(self.condition, zero.exact) if zero.exact else truth(self.condition, zero.box)
        result.found += [zero] if inside else []
        result.complete &= inside is not None

    def finish(self, result: Zeros, end: float) -> None:
        """Bisection cannot isolate a multiple solution. The usual one is the origin, so that is tried."""
        origin = dict.fromkeys(self.free, sp.S.Zero)
        values = {name: value.xreplace(origin) for name, value in self.values.items()}
        if (
            all(is_zero(f.xreplace(origin)) for f in self.F)
            and holds_at(self.condition, values)
            and all(zero.exact != values for zero in result.found)
        ):
            result.found.append(_exact(values))
        known = sp.Or(
            *(sp.And(*(sp.Eq(x, zero.exact[x]) for x in self.free)) for zero in result.found if zero.exact)
        )
        facts = [self.condition.xreplace(self.values), *(sp.Eq(f, 0) for f in self.F)]
        result.complete = bool(decide(known, facts, min(1.0, end - time.thread_time())).holds)


def _dot(row: Sequence[Interval], column: Sequence[Interval]) -> Interval:
    return reduce(Interval.__add__, map(Interval.__mul__, row, column))


def _within(inner: Box, outer: Box) -> bool:
    return all(outer[x].low < side.low and side.high < outer[x].high for x, side in inner.items())


def _near(guess: Point, box: Box) -> bool:
    return all((interval(guess[x]) - side).holds_zero for x, side in box.items())


def _simple(side: Interval) -> sp.Expr:
    """A short fraction, or such a multiple of pi, that may be the number in this tiny interval."""
    fractions = [
        sp.Rational(float(side) / float(unit)).limit_denominator(1000) * unit for unit in (sp.S.One, sp.pi)
    ]
    return min(fractions, key=lambda each: abs(float(each) - float(side)))
