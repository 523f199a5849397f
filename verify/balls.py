"""Enclosures of expressions over many small boxes at once, as arrays of Arb balls.

Wherever any part of an expression may be undefined, the result is NaN, with which every comparison is false.
"""

import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from lyapkit.symbolic.errors import NotApplicable, quoted
from lyapkit.symbolic.exact import number

Balls = Any
"""A ball, or an array of them."""

_NAN, _ZERO, _ONE = arb("nan"), arb(0), arb(1)
_EITHER = _ZERO.union(_ONE)


def _strict(function: Callable[..., arb], arguments: int = 1) -> np.ufunc:
    """Arb would say that the sine of NaN lies between -1 and 1."""
    return np.frompyfunc(lambda *x: function(*x) if all(map(arb.is_finite, x)) else _NAN, arguments, 1)


def _step(x: arb) -> arb:
    """Both values at the jump, so that sliding along it is covered."""
    return _ONE if x > 0 else _ZERO if x < 0 else _EITHER


_UNARY = {
    sp.exp: _strict(arb.exp),
    sp.log: _strict(arb.log),
    sp.sin: _strict(arb.sin),
    sp.cos: _strict(arb.cos),
    sp.tan: _strict(arb.tan),
    sp.tanh: _strict(arb.tanh),
    sp.Abs: _strict(abs),
    sp.Heaviside: _strict(_step),
    sp.sign: _strict(lambda x: 2 * _step(x) - 1),
    sp.DiracDelta: _strict(lambda x: _NAN if x.contains(0) else _ZERO),
}
_FOLDED: Mapping[Any, Any] = {
    sp.Add: operator.add,
    sp.Mul: operator.mul,
    sp.Max: _strict(arb.max, 2),
    sp.Min: _strict(arb.min, 2),
}
_POWER = _strict(operator.pow, 2)
_GATED = np.frompyfunc(lambda gate, whole: _ZERO if gate.is_zero() else whole, 2, 1)

between = np.frompyfunc(lambda low, high: arb(low).union(arb(high)), 2, 1)
finite = np.vectorize(arb.is_finite, otypes=[bool])


def floor(balls: Balls) -> np.ndarray:
    """Floats that are certainly below the balls."""
    ends = np.array([float(ball.lower()) for ball in balls])
    return np.where(np.isnan(ends), -np.inf, np.nextafter(ends, -np.inf))


def _is_gate(e: sp.Expr) -> bool:
    """Made of steps alone, so that it is zero all around a box over which it is exactly zero."""
    if e.is_Add or e.is_Mul:
        return all(map(_is_gate, e.args))
    return bool(e.is_Rational) or e.func in (sp.Heaviside, sp.DiracDelta)


class Enclosures:
    """Called with an expression, gives its enclosures. Shared subexpressions are evaluated once."""

    def __init__(self, box: Mapping[sp.Symbol, Balls]) -> None:
        self.known, self.shape = dict(box), np.shape(next(iter(box.values())))

    def __call__(self, expression: sp.Expr) -> Balls:
        value = self._value(expression)
        return np.full(self.shape, value, dtype=object) if self.shape and not np.shape(value) else value

    def _value(self, expression: sp.Expr) -> Balls:
        if expression not in self.known:
            self.known[expression] = self._computed(expression)
        return self.known[expression]

    def _computed(self, e: sp.Expr) -> Balls:
        if e.is_number:
            return arb(number(e))
        if e.func in _FOLDED:
            whole = reduce(_FOLDED[e.func], map(self._value, e.args))
            # A jump has no slope where another condition shuts it off.
            for gate in filter(_is_gate, e.args) if e.is_Mul and e.has(sp.DiracDelta) else ():
                whole = _GATED(self._value(gate), whole)
            return whole
        if e.func in _UNARY:
            return _UNARY[e.func](self._value(e.args[0]))
        if not e.is_Pow:
            raise NotApplicable(f"intervals cannot enclose {quoted(e)}")
        if not e.exp.is_Integer:
            return _POWER(self._value(e.base), self._value(e.exp))
        if e.exp < 0:
            return 1 / self._value(e.base**-e.exp)
        return self._value(e.base ** (e.exp // 2)) * self._value(e.base ** (e.exp - e.exp // 2))
