"""Reading off the coefficients of affine expressions."""

from collections.abc import Sequence

import sympy as sp

from lyapkit.symbolic.errors import NotApplicable, quoted
from lyapkit.symbolic.writing import as_text

_Terms = dict[int, sp.Expr]


def coefficients(expressions: Sequence[sp.Expr], variables: Sequence[sp.Symbol]) -> list[list[sp.Expr]]:
    """A row for each expression: the coefficient of each variable, then the constant term.

    Raises `NotApplicable` if one is not affine. Nothing is expanded unless it has to be, so this is quick.
    """
    index = {variable: position for position, variable in enumerate(variables)}
    rows = []
    for expression in expressions:
        terms = _terms(expression, index)
        rows.append([terms.get(position, sp.S.Zero) for position in range(len(index) + 1)])
    return rows


def _terms(expression: sp.Expr, index: dict[sp.Symbol, int]) -> _Terms:
    if expression in index:
        return {index[expression]: sp.S.One}
    if expression.is_Add:
        total: _Terms = {}
        for part in expression.args:
            for position, value in _terms(part, index).items():
                total[position] = total[position] + value if position in total else value
        return total
    if expression.is_Number or expression.free_symbols.isdisjoint(index):
        return {len(index): expression}
    if expression.is_Mul:
        varying = [factor for factor in expression.args if not factor.free_symbols.isdisjoint(index)]
        if len(varying) == 1:
            gain = sp.Mul(*(factor for factor in expression.args if factor is not varying[0]))
            return {position: gain * value for position, value in _terms(varying[0], index).items()}
    raise NotApplicable(f"the term {quoted(as_text(expression))} is not linear")
