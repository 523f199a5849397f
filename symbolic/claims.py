"""Claims: the one language in which proof methods are stated.

A *signal* is a matrix that maps a stacked vector xi of free variables to some quantity. A *form* is a
quadratic function of xi that is affine in unknown matrices. A *claim* says that some forms are positive
for every nonzero xi. The solver finds the unknowns, the checker tests them, and the report prints them.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from lyapkit.symbolic.exact import Matrix, Number, identity, product, zeros

Entry = tuple[int, int, int, int, Number]
"""(i, j, a, b, c) stands for c * X[a, b] * xi[i] * xi[j]."""


@dataclass(frozen=True)
class Unknown:
    name: str
    rows: int
    columns: int
    structure: Literal["full", "symmetric", "diagonal", "scalar"] = "full"
    """A `scalar` is one number times the identity."""
    nonnegative: bool = False
    """Entry by entry. To ask for a definite matrix, state an inequality."""

    def places(self) -> list[list[tuple[int, int]]]:
        """For each free number, the entries that equal it. All other entries are zero."""
        rows, columns = range(self.rows), range(self.columns)
        if self.structure == "full":
            return [[(a, b)] for a in rows for b in columns]
        if self.structure == "symmetric":
            return [sorted({(a, b), (b, a)}) for a in rows for b in columns[a:]]
        if self.structure == "diagonal":
            return [[(a, a)] for a in rows]
        return [[(a, a) for a in rows]]


def symmetric(name: str, size: int) -> Unknown:
    return Unknown(name, size, size, "symmetric")


def diagonal(name: str, size: int, nonnegative: bool = True) -> Unknown:
    return Unknown(name, size, size, "diagonal", nonnegative)


@dataclass(frozen=True, eq=False)
class Product:
    """left' X right, for two signals. Without an unknown, X is the identity."""

    left: Matrix
    unknown: Unknown | None
    right: Matrix

    def matrix(self, X: Matrix | None) -> Matrix:
        return product(self.left.T, self.right) if X is None else product(self.left.T, X, self.right)

    def times(self, factor: Number) -> "Product":
        # NumPy would take a polynomial for the list of its coefficients.
        return replace(self, left=np.frompyfunc(lambda entry: entry * factor, 1, 1)(self.left))

    def entries(self) -> Iterator[Entry]:
        for a, i in zip(*np.nonzero(self.left), strict=True):
            for b, j in zip(*np.nonzero(self.right), strict=True):
                yield i, j, a, b, self.left[a, i] * self.right[b, j]


@dataclass(frozen=True, eq=False)
class Sparse:
    """A sum of single entries of an unknown, for forms that are no product of signals."""

    size: int
    unknown: Unknown
    listed: tuple[Entry, ...]

    def matrix(self, X: Matrix | None) -> Matrix:
        assert X is not None
        total = zeros(self.size, self.size)
        for i, j, a, b, c in self.listed:
            total[i, j] += c * X[a, b]
        return total

    def times(self, factor: Number) -> "Sparse":
        return replace(self, listed=tuple((i, j, a, b, c * factor) for i, j, a, b, c in self.listed))

    def entries(self) -> Iterator[Entry]:
        return iter(self.listed)


@dataclass(frozen=True, eq=False)
class Form:
    size: int
    terms: tuple[Product | Sparse, ...] = ()

    def __add__(self, other: "Form") -> "Form":
        assert self.size == other.size
        return Form(self.size, self.terms + other.terms)

    def __mul__(self, factor: Number) -> "Form":
        return Form(self.size, tuple(term.times(factor) for term in self.terms))

    __rmul__ = __mul__

    def __neg__(self) -> "Form":
        return self * -1

    def __sub__(self, other: "Form") -> "Form":
        return self + -other

    def at(self, left: Matrix, right: Matrix | None = None) -> "Form":
        """The form in eta for xi = left eta or, given `right`, with that on each product's right side.

        Terms that then vanish are left out.
        """
        right = left if right is None else right
        terms = []
        for term in self.terms:
            assert isinstance(term, Product)
            terms.append(replace(term, left=product(term.left, left), right=product(term.right, right)))
        return Form(left.shape[1], tuple(term for term in terms if term.left.any() and term.right.any()))

    def doubled_matrix(self, values: Mapping[str, Matrix]) -> Matrix:
        """The symmetric M with xi' M xi = 2 * form, for these values of the unknowns."""
        total = zeros(self.size, self.size)
        for term in self.terms:
            total = total + term.matrix(values[term.unknown.name] if term.unknown else None)
        return total + total.T


def quadratic(left: Matrix, X: Unknown | None, right: Matrix | None = None) -> Form:
    """left' X right, or left' X left. With X = None it is a plain inner product."""
    right = left if right is None else right
    assert (len(left), len(right)) == ((X.rows, X.columns) if X else (len(right), len(left)))
    return Form(left.shape[1], (Product(left, X, right),) if left.size and right.size else ())


def whole(X: Unknown) -> Form:
    """The form whose matrix is X itself."""
    return quadratic(identity(X.rows), X)


@dataclass(frozen=True, eq=False)
class Statement:
    label: str
    """What it establishes, in words, such as "V is positive"."""
    form: Form


@dataclass(frozen=True, eq=False)
class Claim:
    positive: tuple[Statement, ...]
    """Each form is positive for every nonzero xi. Strictness is what lets a rounded solution pass."""
    zero: tuple[Statement, ...] = ()
    """Each form vanishes for every xi. Their coefficients must be rational."""

    def unknowns(self) -> list[Unknown]:
        forms = [statement.form for statement in self.positive + self.zero]
        found = list(dict.fromkeys(term.unknown for form in forms for term in form.terms if term.unknown))
        assert len({unknown.name for unknown in found}) == len(found), "two unknowns share a name"
        return found
