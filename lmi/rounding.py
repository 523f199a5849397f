"""From a floating-point solution to the exact numbers of a certificate."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence, Set

import numpy as np
from flint import fmpq, fmpq_mat

from lyapkit.lmi.program import Program
from lyapkit.symbolic.exact import Floats, Number, read_number

Stored = dict[str, list[list[str]]]
_Equation = dict[int, Number]


def stored_unknowns(program: Program, y: Floats, fixed: Mapping[str, Number] | None = None) -> Stored:
    """The unknowns as short decimals, corrected so that the claim's equalities hold exactly.

    The scalars in `fixed` are left out: the checker takes them from the claim.
    """
    texts = [f"{value:.12g}" for value in y.tolist()]
    held = {program.position(name): value for name, value in (fixed or {}).items()}
    if program.claim.zero:
        _repair(program, texts, held)
    stored = {}
    for unknown, span in program.columns.items():
        if span.start not in held:
            rows = [["0"] * unknown.columns for _ in range(unknown.rows)]
            for column, places in zip(span, unknown.places(), strict=True):
                for a, b in places:
                    rows[a][b] = texts[column]
            stored[unknown.name] = rows
    return stored


def value_of(program: Program, name: str, y: Floats) -> Floats:
    """An unknown as a matrix of floats, which is empty if the claim does not use it."""
    for unknown, span in program.columns.items():
        if unknown.name == name:
            value = np.zeros((unknown.rows, unknown.columns))
            for column, places in zip(span, unknown.places(), strict=True):
                for place in places:
                    value[place] = y[column]
            return value
    return np.zeros((0, 0))


def _repair(program: Program, texts: list[str], held: Mapping[int, Number]) -> None:
    """Make the equalities exact by a small change.

    An equation that has unsigned numbers to itself, as each coefficient of a sum of squares has entries of
    the Gram matrix, is met by an orthogonal projection on those. The other equations come first.
    """
    values = [held.get(column, read_number(text, "solution")) for column, text in enumerate(texts)]
    equations = [{column: c for column, c in equation.items() if c} for equation in _equations(program)]
    signed, uses = set(program.nonnegative()), Counter(column for each in equations for column in each)
    private = {column for column, count in uses.items() if count == 1} - signed - held.keys() - {-1}
    changed = _eliminate(
        [each for each in equations if private.isdisjoint(each)], values, signed, held.keys()
    )
    for equation in equations:
        own = [column for column in equation if column in private]
        if own and (residual := _residual(equation, values)):
            step = residual / sum(equation[column] ** 2 for column in own)
            for column in own:
                values[column] -= step * equation[column]
            changed += own
    for column in changed:
        texts[column] = str(values[column])


def _residual(equation: _Equation, values: Sequence[Number]) -> Number:
    return sum(c * (values[column] if column >= 0 else 1) for column, c in equation.items())


def _eliminate(
    equations: Sequence[_Equation], values: list[Number], signed: Set[int], held: Set[int]
) -> list[int]:
    """Solve exactly for as few of the values as there are independent equations, and say which."""
    used = {column for equation in equations for column in equation if column >= 0} - held
    # Pivots come first in this order: a correction must not push a multiplier below zero.
    order = sorted(
        used, key=lambda column: (column in signed, -abs(values[column]) * (column in signed), column)
    )
    where = {column: position for position, column in enumerate(order)}
    system = fmpq_mat(len(equations), len(order) + 1)
    for row, equation in enumerate(equations):
        system[row, len(order)] = _residual(equation, values)
        for column in equation.keys() & where.keys():
            system[row, where[column]] = equation[column]
    reduced, rank = system.rref()
    pivot, changed = 0, []
    for row in range(rank):
        while reduced[row, pivot] == 0:
            pivot += 1
        if pivot < len(order):
            values[order[pivot]] -= reduced[row, len(order)]
            changed.append(order[pivot])
    return changed


def _equations(program: Program) -> list[_Equation]:
    """Each scalar equation as {column of y: coefficient}, with the constant under -1."""
    columns = {
        (unknown, place): column
        for unknown, span in program.columns.items()
        for column, places in zip(span, unknown.places(), strict=True)
        for place in places
    }
    equations: dict[tuple[int, ...], dict[int, Number]] = defaultdict(lambda: defaultdict(fmpq))
    for index, statement in enumerate(program.claim.zero):
        for term in statement.form.terms:
            if term.unknown is None:
                for (i, j), c in np.ndenumerate(term.matrix(None)):
                    equations[index, min(i, j), max(i, j)][-1] += c
                continue
            for i, j, a, b, c in term.entries():
                if (column := columns.get((term.unknown, (a, b)))) is not None:
                    equations[index, min(i, j), max(i, j)][column] += c
    return list(equations.values())
