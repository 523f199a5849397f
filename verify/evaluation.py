"""SymPy expressions as NumPy functions, built in microseconds where `lambdify` takes milliseconds."""

import operator
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp

Function = Callable[[Any], Any]
"""Takes a sequence with one number or array for each symbol."""

PROBE = 1e-100
"""The imaginary step that differentiates a function exactly, whatever the units of its argument."""

_UNARY: Mapping[Any, Function] = {
    sp.exp: np.exp,
    sp.log: np.log,
    sp.sin: np.sin,
    sp.cos: np.cos,
    sp.tan: np.tan,
    sp.tanh: np.tanh,
    sp.Abs: lambda value: value * np.sign(np.real(value)),
}


def number(value: sp.Expr) -> float:
    if value.is_Rational and max(value.p.bit_length(), value.q.bit_length()) < 1000:
        return float(value.p / value.q)
    return float(value)


def compiled(expression: sp.Expr, index: Mapping[sp.Symbol, int]) -> Function:
    """The expression as a function of `values`, in which a symbol's value is `values[index[symbol]]`."""
    if expression.is_Symbol:
        return operator.itemgetter(index[expression])
    if expression.is_number:
        constant = np.float64(number(expression))
        return lambda values: constant
    if expression.is_Add or expression.is_Mul:
        parts = [compiled(part, index) for part in expression.args]
        return reduce(_sum if expression.is_Add else _product, parts)
    if expression.is_Pow:
        base, exponent = (compiled(part, index) for part in expression.args)
        return lambda values: base(values) ** exponent(values)
    if expression.func in _UNARY:
        outer, inner = _UNARY[expression.func], compiled(expression.args[0], index)
        return lambda values: outer(inner(values))
    symbols = tuple(expression.free_symbols)
    general, places = _lambdified(expression, symbols), [index[symbol] for symbol in symbols]
    return lambda values: general(*(values[place] for place in places))


def compiled_size(expression: sp.Expr, index: Mapping[sp.Symbol, int]) -> Function:
    """What the expression would be if no terms cancelled, which sets its rounding error.

    The function takes the symbols' values followed by their sizes.
    """
    if expression.is_Symbol:
        return operator.itemgetter(len(index) + index[expression])
    if expression.is_Add or expression.is_Mul:
        parts = [compiled_size(part, index) for part in expression.args]
        return reduce(_sum if expression.is_Add else _product, parts)
    function = compiled(expression, index)
    return lambda values: abs(function(values))


def is_affine(expression: sp.Expr, constants: Collection[sp.Symbol] = ()) -> bool:
    """Whether the expression, as it is written, is affine in all symbols but `constants`."""
    return _degree(expression, constants) <= 1


def stacked(rows: Sequence[Any], like: np.ndarray) -> np.ndarray:
    """Rows, of which some may be plain numbers, as one array as wide as `like`."""
    result = np.empty((len(rows), *like.shape[1:]), dtype=like.dtype)
    for position, row in enumerate(rows):
        result[position] = row
    return result


def _degree(expression: sp.Basic, constants: Collection[sp.Symbol]) -> int:
    if not expression.args:
        return int(expression.is_Symbol and expression not in constants)
    degrees = [_degree(part, constants) for part in expression.args]
    return max(degrees) if expression.is_Add else sum(degrees) * (1 if expression.is_Mul else 2)


def _sum(left: Function, right: Function) -> Function:
    return lambda values: left(values) + right(values)


def _product(left: Function, right: Function) -> Function:
    return lambda values: left(values) * right(values)


@lru_cache(maxsize=256)
def _lambdified(expression: sp.Expr, symbols: tuple[sp.Symbol, ...]) -> Callable[..., Any]:
    return sp.lambdify(symbols, expression, "numpy", dummify=True)
