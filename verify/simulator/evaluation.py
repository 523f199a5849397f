"""SymPy expressions as NumPy functions, built in microseconds where `lambdify` takes milliseconds."""

import math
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

_UNARY: Mapping[Any, Callable[..., Any]] = {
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


def compiled(
    expression: sp.Expr, index: Mapping[sp.Symbol, int], gates: Collection[sp.Symbol] = (), dip: float = 1e-9
) -> Function:
    """The expression as a function of `values`, in which a symbol's value is `values[index[symbol]]`.

    `gates` are switches: what one of them shuts off counts as 0, even where it is undefined. So does
    the argument of a root that is negative by less than `dip` times its largest size. With no limit
    to the dip, roots are continued as odd functions.
    """
    if expression.is_Symbol:
        return operator.itemgetter(index[expression])
    if not expression.args or expression.is_number:
        constant = np.float64(number(expression))
        return lambda values: constant
    if expression.is_Mul and (factors := _gating(expression, gates)):
        rest = sp.Mul(*(factor for factor in expression.args if factor not in factors))
        return _gated(compiled(sp.Mul(*factors), index), compiled(rest, index, gates, dip))
    if expression.is_Add or expression.is_Mul or expression.is_Pow or expression.func in _UNARY:
        parts = [compiled(part, index, gates, dip) for part in expression.args]
        if expression.is_Add or expression.is_Mul:
            return reduce(_sum if expression.is_Add else _product, parts)
        if _is_root(expression):
            return lambda values: _root(parts[0](values), parts[1](values), dip)
        outer = _UNARY.get(expression.func, operator.pow)
        return lambda values: outer(*(part(values) for part in parts))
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
    function = compiled(expression, index, dip=math.inf)
    if not expression.args:
        size = abs(function(()))
        return lambda values: size
    return lambda values: np.nan_to_num(abs(function(values)), posinf=0)


def radicands(expression: sp.Expr, gates: Collection[sp.Symbol]) -> set[sp.Expr]:
    """What must not be negative for the expression's roots to be real."""
    gate = sp.Mul(*_gating(expression, gates)) if expression.is_Mul else 1
    found = {gate**2 * inner for part in expression.args for inner in radicands(part, gates)}
    return found | {expression.base} if _is_root(expression) else found


def is_affine(expression: sp.Expr, constants: Collection[sp.Symbol] = ()) -> bool:
    """Whether the expression, as it is written, is affine in all symbols but `constants`."""
    return _degree(expression, constants) <= 1


def largest(vector: np.ndarray) -> float:
    """The largest magnitude in a short vector, or nan; several times quicker than by NumPy."""
    values = vector.tolist()
    return math.nan if math.isnan(sum(values)) else float(max(map(abs, values), default=0))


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


def _is_root(expression: sp.Expr) -> bool:
    return bool(expression.is_Pow and expression.exp.is_number and not expression.exp.is_Integer)


def _root(base: Any, exponent: Any, dip: float) -> Any:
    real = np.real(base)
    if dip == math.inf:
        sign = np.sign(real)
        return sign * (sign * base) ** exponent
    return np.where((real < 0) & (real >= -dip * np.abs(real).max(initial=0)), 0, base) ** exponent


def _gating(product: sp.Expr, gates: Collection[sp.Symbol]) -> list[sp.Expr]:
    """The factors that hold nothing but gates."""
    return [f for f in product.args if gates and f.free_symbols and f.free_symbols.issubset(gates)]


def _gated(gate: Function, rest: Function) -> Function:
    def product(values: Any) -> Any:
        share = gate(values)
        if np.ndim(share):
            return np.where(share == 0, 0, share * rest(values))
        return share * rest(values) if share else share

    return product


def _sum(left: Function, right: Function) -> Function:
    return lambda values: left(values) + right(values)


def _product(left: Function, right: Function) -> Function:
    return lambda values: left(values) * right(values)


@lru_cache(maxsize=256)
def _lambdified(expression: sp.Expr, symbols: tuple[sp.Symbol, ...]) -> Callable[..., Any]:
    return sp.lambdify(symbols, expression, "numpy", dummify=True)
