"""Exact matrices: NumPy arrays of FLINT rationals, with an Arb ball wherever a constant is irrational.

A comparison of balls is true only when it is certain, so a check that passes is rigorous for both.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import reduce
from itertools import accumulate
from typing import Any

import numpy as np
import sympy as sp
from flint import arb, arb_mat, ctx, fmpq, fmpq_mat
from numpy.typing import NDArray

from lyapkit.symbolic import limits
from lyapkit.symbolic.errors import InputError, NotApplicable, quoted
from lyapkit.symbolic.intervals import BITS, enclose

Number = Any
"""An int, an fmpq or an arb; in robust claims also a polynomial in the uncertain quantities."""
Matrix = NDArray[np.object_]
Floats = NDArray[np.float64]

_DECIMAL = re.compile(r"([-+]?[0-9]+)(?:\.([0-9]*))?(?:[eE]([-+]?[0-9]{1,3}))?")
_FRACTION = re.compile(r"([-+]?[0-9]+)/(0*[1-9][0-9]*)")


@contextmanager
def high_precision() -> Iterator[None]:
    """Balls lose digits in every product, so work on claims runs inside this context."""
    with ctx.workprec(BITS):
        yield


def number(constant: sp.Expr) -> Number:
    if constant.is_Rational:
        return fmpq(constant.p, constant.q)
    enclosure = enclose(constant, {})
    if not (enclosure.defined and enclosure.bounded):
        raise NotApplicable(f"the constant {quoted(constant)} could not be evaluated rigorously")
    return enclosure.low.union(enclosure.high)


def as_rational(value: Number) -> sp.Rational:
    """An int or an fmpq, for SymPy."""
    return sp.Rational(int(value.numerator), int(value.denominator))


def as_sympy(values: Matrix) -> sp.Matrix:
    return sp.Matrix(*values.shape, [as_rational(entry) for entry in values.flat])


def matrix(rows: Sequence[Sequence[sp.Expr]], columns: int) -> Matrix:
    return np.array([[number(entry) for entry in row] for row in rows], dtype=object).reshape(
        len(rows), columns
    )


def zeros(rows: int, columns: int) -> Matrix:
    return np.zeros((rows, columns), dtype=object)


def identity(size: int) -> Matrix:
    return np.eye(size, dtype=int).astype(object)


def signals(*sizes: int) -> list[Matrix]:
    """The parts of one stacked vector, each as the matrix that picks it out."""
    return np.split(identity(sum(sizes)), list(accumulate(sizes))[:-1])


def floats(values: Matrix) -> Floats:
    with suppress(OverflowError):
        if np.isfinite(converted := values.astype(float)).all():
            return converted
    raise NotApplicable("a coefficient is too large for the numerical search")


def rationals(values: Floats) -> Matrix:
    """Each float as the binary fraction that it is."""
    entries = [fmpq(*value.as_integer_ratio()) for value in values.ravel().tolist()]
    return np.array(entries, dtype=object).reshape(values.shape)


def is_rational(values: Matrix) -> bool:
    return set(map(type, values.flat)) <= {int, fmpq}


def product(*factors: Matrix) -> Matrix:
    """The matrix product; like `@`, but much faster for large matrices."""
    if any(factor.size == 0 for factor in factors):
        return zeros(len(factors[0]), factors[-1].shape[1])
    types = {type(entry) for factor in factors for entry in factor.flat}
    if not types <= {int, fmpq, arb}:
        return reduce(np.matmul, factors)
    kind = arb_mat if arb in types else fmpq_mat
    first, *others = (kind(*factor.shape, factor.ravel().tolist()) for factor in factors)
    for other in others:
        first = first * other
    return _array(first)


def inverse(square: Matrix) -> Matrix:
    """Raises ZeroDivisionError unless the matrix is certainly invertible."""
    kind = fmpq_mat if is_rational(square) else arb_mat
    return _array(kind(*square.shape, square.ravel().tolist()).inv()) if square.size else square


def row_reduced(rows: Matrix) -> Matrix:
    """The nonzero rows of a rational matrix's reduced echelon form."""
    if not rows.size:
        return rows[:0]
    reduced, rank = fmpq_mat(*rows.shape, rows.ravel().tolist()).rref()
    return _array(reduced)[:rank]


def _array(values: Any) -> Matrix:
    entries = np.empty(values.nrows() * values.ncols(), dtype=object)
    entries[:] = values.entries()
    return entries.reshape(values.nrows(), values.ncols())


def read_number(text: Any, place: str) -> Number:
    """A certificate's number: a decimal or p/q."""
    text = str(text)
    if len(text) > limits.DIGITS:
        raise InputError(f"{place}: a number has more than {limits.DIGITS} digits.")
    if match := _DECIMAL.fullmatch(text):
        whole, fraction, exponent = match.groups("")
        return int(whole + fraction) * fmpq(10) ** (int(exponent or 0) - len(fraction))
    if match := _FRACTION.fullmatch(text):
        return fmpq(int(match[1]), int(match[2]))
    raise InputError(f"{place}: {quoted(text)} is not a decimal or a fraction p/q.")


def read_matrix(data: Any, rows: int, columns: int, place: str) -> Matrix:
    """A certificate's matrix: a list of rows of numbers."""
    if (
        not isinstance(data, list)
        or len(data) != rows
        or any(not isinstance(r, list) or len(r) != columns for r in data)
    ):
        raise InputError(f"{place}: expected a {rows} by {columns} matrix.")
    entries = [read_number(entry, place) for row in data for entry in row]
    return np.array(entries, dtype=object).reshape(rows, columns)


def decimals(values: Floats, digits: int = 12) -> list[list[str]]:
    """A matrix of floats, rounded for a certificate."""
    return [[f"{value:.{digits}g}" for value in row] for row in values.tolist()]
