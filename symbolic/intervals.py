"""Rigorous enclosures of a SymPy expression over a box, which may be unbounded.

An Arb ball is loose when wide and useless when infinite, so an interval keeps two ends, and Arb only
rounds each end outwards.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache, partial, reduce
from typing import Any

import sympy as sp
from flint import arb, ctx, fmpq

BITS = 192
"""The precision of all rigorous work with balls and intervals."""
_SLICES = 64
_INFINITY, _ZERO, _ONE = arb("inf"), arb(0), arb(1)
_RIGHT_ANGLE = (arb.pi() / 2).upper()


@dataclass(frozen=True)
class Interval:
    """The closed interval between two exact binary numbers, which may be infinite."""

    low: arb
    high: arb
    defined: bool = True
    """False if the expression may have no value somewhere in the box. The ends then hold for the rest."""

    @property
    def positive(self) -> bool:
        return self.defined and bool(self.low > 0)

    @property
    def bounded(self) -> bool:
        return bool(self.low.is_finite() and self.high.is_finite())

    @property
    def holds_zero(self) -> bool:
        return bool(self.low <= 0 <= self.high)

    @property
    def width(self) -> float:
        return float(self.high - self.low) if self.bounded else float("inf")

    def ends(self) -> tuple[sp.Expr, sp.Expr]:
        """The ends as exact rationals, or -oo and oo."""
        return _rational(self.low), _rational(self.high)

    def centre(self) -> "Interval":
        """A point inside: the midpoint, or one at a moderate distance if the interval is vast."""
        near = min(max(self.low, _ZERO), self.high)
        with ctx.workprec(BITS):
            reach = 4 * (1 + abs(near))
            middle = ((max(self.low, near - 2 * reach) + min(self.high, near + 2 * reach)) / 2).mid()
        return Interval(middle, middle)

    def halves(self) -> tuple["Interval", "Interval"]:
        cut = self.centre().low
        return Interval(self.low, cut), Interval(cut, self.high)

    def hull(self, other: "Interval") -> "Interval":
        return Interval(min(self.low, other.low), max(self.high, other.high), self.defined and other.defined)

    def __float__(self) -> float:
        return (float(self.low) + float(self.high)) / 2

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (*self.ends(), self.defined)

    def __neg__(self) -> "Interval":
        return Interval(self.high.neg(exact=True), self.low.neg(exact=True), self.defined)

    def __add__(self, other: "Interval") -> "Interval":
        with ctx.workprec(BITS):
            low, high = _down(self.low + other.low), _up(self.high + other.high)
        return Interval(low, high, self.defined and other.defined)

    def __sub__(self, other: "Interval") -> "Interval":
        return self + -other

    def __mul__(self, other: "Interval") -> "Interval":
        with ctx.workprec(BITS):
            corners = [_times(a, b) for a in (self.low, self.high) for b in (other.low, other.high)]
            return Interval(min(map(_down, corners)), max(map(_up, corners)), self.defined and other.defined)


Box = Mapping[sp.Symbol, Interval]
EVERYTHING = Interval(-_INFINITY, _INFINITY)
_UNDEFINED = replace(EVERYTHING, defined=False)


def interval(low: Any, high: Any = None) -> Interval:
    """From exact ends: integers, fractions, floats, constant SymPy expressions or infinities."""
    first, last = (enclose(_exact(end), {}) for end in (low, low if high is None else high))
    return Interval(first.low, last.high, first.defined and last.defined)


def enclose(expression: sp.Expr, box: Box) -> Interval:
    """An interval that holds every value of the expression in the box. A symbol not in it is any real."""
    return _Evaluator(box).value(expression)


def truth(condition: sp.Basic, box: Box) -> bool | None:
    """Whether a condition holds everywhere in the box or nowhere; None if the enclosures cannot tell."""
    return _Evaluator(box).truth(condition)


def _exact(end: Any) -> sp.Expr:
    if isinstance(end, sp.Basic):
        return end
    return sp.Number(end) if abs(end) == float("inf") else sp.Rational(*Fraction(end).as_integer_ratio())


def _restored(low: sp.Expr, high: sp.Expr, defined: bool) -> Interval:
    return replace(interval(low, high), defined=defined)


def _rational(end: arb) -> sp.Expr:
    if not end.is_finite():
        return sp.oo if end > 0 else -sp.oo
    mantissa, exponent = end.man_exp()
    return sp.Integer(int(mantissa)) * sp.Integer(2) ** int(exponent)


def _down(ball: arb) -> arb:
    end = ball.lower()
    return -_INFINITY if end.is_nan() else end


def _up(ball: arb) -> arb:
    end = ball.upper()
    return _INFINITY if end.is_nan() else end


def _times(a: arb, b: arb) -> arb:
    if a.is_zero() or b.is_zero():
        return _ZERO
    if a.is_finite() and b.is_finite():
        return a * b
    return _INFINITY if (a > 0) == (b > 0) else -_INFINITY


def _rising(function: Callable[[arb], arb], x: Interval, floor: arb, ceiling: arb) -> Interval:
    """A rising function whose values lie between `floor` and `ceiling`."""
    with ctx.workprec(BITS):
        low = _down(function(x.low)) if x.low.is_finite() else floor
        high = _up(function(x.high)) if x.high.is_finite() else ceiling
    return Interval(max(low, floor), min(high, ceiling), x.defined)


def _absolute(x: Interval) -> Interval:
    return Interval(max(x.low, (-x).low, _ZERO), max(x.high, (-x).high), x.defined)


def _reciprocal(x: Interval) -> Interval:
    if x.low < 0 < x.high or x.low == x.high == 0:
        return _UNDEFINED
    if x.low < 0:
        return -_reciprocal(-x)
    with ctx.workprec(BITS):
        low = _down(1 / x.high) if x.high.is_finite() else _ZERO
        return Interval(low, _up(1 / x.low) if x.low > 0 else _INFINITY, x.positive)


def _exp(x: Interval) -> Interval:
    return _rising(arb.exp, x, _ZERO, _INFINITY)


def _log(x: Interval) -> Interval:
    return replace(_rising(arb.log, x, -_INFINITY, _INFINITY), defined=x.positive)


def _power(x: Interval, exponent: sp.Rational) -> Interval:
    p, q = exponent.p, exponent.q
    if p < 0:
        return _reciprocal(_power(x, -exponent))
    if q > 1:
        part = Interval(max(x.low, _ZERO), max(x.high, _ZERO), x.defined and bool(x.low >= 0))
        return _rising(lambda end: end.root(q) ** p if end > 0 else end, part, _ZERO, _INFINITY)
    if p % 2:
        return _rising(lambda end: end**p, x, -_INFINITY, _INFINITY)
    return _rising(lambda end: end**p, _absolute(x), _ZERO, _INFINITY)


def _wave(function: Callable[[arb], arb], crest: float, x: Interval) -> Interval:
    """sin or cos, whose maxima are at (crest + 2 k) pi, with minima half way between."""
    if not x.bounded:
        return Interval(-_ONE, _ONE, x.defined)

    def passes(phase: float) -> bool:
        first, last = ((end / arb.pi() - phase) / 2 for end in (x.low, x.high))
        return not _down(_down(first).ceil()) > _up(last)

    with ctx.workprec(BITS):
        ends = function(x.low), function(x.high)
        low = -_ONE if passes(crest + 1) else max(min(map(_down, ends)), -_ONE)
        return Interval(low, _ONE if passes(crest) else min(max(map(_up, ends)), _ONE), x.defined)


def _tan(x: Interval) -> Interval:
    return _wave(arb.sin, 0.5, x) * _reciprocal(_wave(arb.cos, 0, x))


_FUNCTIONS: dict[type, Callable[..., Interval]] = {
    sp.Add: lambda *terms: reduce(Interval.__add__, terms),
    sp.Mul: lambda *factors: reduce(Interval.__mul__, factors),
    sp.exp: _exp,
    sp.log: _log,
    sp.sin: partial(_wave, arb.sin, 0.5),
    sp.cos: partial(_wave, arb.cos, 0),
    sp.tan: _tan,
    sp.tanh: partial(_rising, arb.tanh, floor=-_ONE, ceiling=_ONE),
    sp.atan: partial(_rising, arb.atan, floor=-_RIGHT_ANGLE, ceiling=_RIGHT_ANGLE),
    sp.Abs: _absolute,
    sp.Max: lambda *xs: Interval(max(x.low for x in xs), max(x.high for x in xs), all(x.defined for x in xs)),
    sp.Min: lambda *xs: -_FUNCTIONS[sp.Max](*(-x for x in xs)),
}


@lru_cache(maxsize=4096)
def _constant(number: sp.Expr) -> Interval:
    if number in (sp.oo, -sp.oo):
        return Interval(arb(float(number)), arb(float(number)))
    if isinstance(number, sp.CRootOf) and number.is_real:
        error = sp.Rational(1, 2**BITS)
        middle = number.eval_rational(dx=error)
        return interval(middle - error, middle + error)
    with ctx.workprec(BITS):
        if number.is_Rational or number.is_Float:
            ball = arb(fmpq(sp.Rational(number).p, sp.Rational(number).q))
        elif number in (sp.pi, sp.E):
            ball = arb.pi() if number == sp.pi else arb.const_e()
        else:
            return _UNDEFINED
        return Interval(_down(ball), _up(ball))


class _Evaluator:
    """Evaluates each shared subexpression once."""

    def __init__(self, box: Box) -> None:
        self.box, self.known = box, dict(box)

    def value(self, expression: sp.Expr) -> Interval:
        if expression not in self.known:
            self.known[expression] = self.compute(expression)
        return self.known[expression]

    def compute(self, e: sp.Expr) -> Interval:
        if e.is_Symbol:
            return EVERYTHING
        if e.func in _FUNCTIONS:
            return _FUNCTIONS[e.func](*map(self.value, e.args))
        if e.is_Pow and e.exp.is_Rational:
            return _power(self.value(e.base), e.exp)
        if e.is_Pow:
            base = self.value(e.base)
            return _exp(self.value(e.exp) * _log(base)) if base.low >= 0 and base.high > 0 else _UNDEFINED
        if isinstance(e, sp.Piecewise):
            return self.cases(e)
        if isinstance(e, sp.Integral):
            return self.integral(e)
        return _constant(e)

    def cases(self, piecewise: sp.Piecewise) -> Interval:
        possible, defined = [], True
        for value, condition in piecewise.args:
            holds = self.truth(condition)
            defined &= all(self.value(side).defined for r in condition.atoms(sp.Rel) for side in r.args)
            if holds is not False:
                possible.append(self.value(value))
            if holds:
                whole = reduce(Interval.hull, possible)
                return replace(whole, defined=whole.defined and defined)
        return _UNDEFINED

    def integral(self, integral: sp.Integral) -> Interval:
        """A Riemann sum in which each slice takes every value of the integrand on it."""
        ((variable, start, end),) = integral.limits
        a, b = self.value(start), self.value(end)
        whole = a.hull(b)
        count = _SLICES if whole.bounded else 1
        marks = [a, *(a + (b - a) * interval(Fraction(k, count)) for k in range(1, count)), b]
        heights = [
            enclose(integral.function, {**self.box, variable: left.hull(right)})
            for left, right in zip(marks, marks[1:], strict=False)
        ]
        return reduce(Interval.__add__, heights) * (b - a) * interval(Fraction(1, count))

    def truth(self, condition: sp.Basic) -> bool | None:
        if condition in (sp.true, sp.false):
            return bool(condition)
        if condition.is_Relational:
            return _compared(self.value(condition.lhs) - self.value(condition.rhs), condition.rel_op)
        if not isinstance(condition, sp.And | sp.Or):
            return self.truth(condition.to_nnf(simplify=False))
        settles, answers = isinstance(condition, sp.Or), [self.truth(part) for part in condition.args]
        return settles if settles in answers else None if None in answers else not settles


def _compared(gap: Interval, relation: str) -> bool | None:
    signs = {"<": gap.low < 0, "=": gap.holds_zero, ">": gap.high > 0}
    allowed = "<>" if relation == "!=" else relation
    answers = {sign in allowed for sign, possible in signs.items() if possible}
    return answers.pop() if gap.defined and len(answers) == 1 else None
