"""A claim in floating point: matrices that are affine in one vector y of free numbers."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lyapkit.symbolic.claims import Claim, Form, Product, Unknown
from lyapkit.symbolic.exact import Floats, floats


@dataclass(frozen=True)
class Pencil:
    """The symmetric matrix `constant + slope @ y`, flattened."""

    size: int
    constant: Floats
    slope: sparse.csr_array

    def at(self, y: Floats) -> Floats:
        return (self.constant + self.slope @ y).reshape(self.size, self.size)

    def congruent(self, scale: Floats) -> "Pencil":
        """D M D for the diagonal D = scale, which is positive definite when M is."""
        weights = np.outer(scale, scale).ravel()
        slope = self.slope.copy()
        slope.data *= np.repeat(weights, np.diff(slope.indptr))
        return Pencil(self.size, self.constant * weights, slope)

    def equilibrated(self, y: Floats) -> "Pencil":
        """Scaled so that, near y, the terms that make up each diagonal entry add up to one in size."""
        sizes = (abs(self.constant) + abs(self.slope) @ abs(y))[:: self.size + 1]
        return self.congruent(np.maximum(sizes, 1e-12 * sizes.max() or 1) ** -0.5)


@dataclass(frozen=True)
class Program:
    claim: Claim
    columns: Mapping[Unknown, range]
    """Where each unknown's free numbers lie in y."""
    positive: tuple[Pencil, ...]
    zero: tuple[Pencil, ...]

    @property
    def length(self) -> int:
        return sum(map(len, self.columns.values()))

    def position(self, name: str) -> int:
        return next(span.start for unknown, span in self.columns.items() if unknown.name == name)

    def nonnegative(self) -> list[int]:
        return [column for unknown, span in self.columns.items() if unknown.nonnegative for column in span]

    def typical(self) -> Floats:
        """The y that makes each unknown the identity: the right size if the claim is well scaled."""
        guesses = [places[0][0] == places[0][1] for unknown in self.columns for places in unknown.places()]
        return np.array(guesses, dtype=float)


def compile_claim(claim: Claim) -> Program:
    columns: dict[Unknown, range] = {}
    maps: dict[Unknown, np.ndarray] = {}
    length = 0
    for unknown in claim.unknowns():
        places = unknown.places()
        columns[unknown] = range(length, length + len(places))
        maps[unknown] = np.full((unknown.rows, unknown.columns), -1)
        for column, group in enumerate(places, start=length):
            for place in group:
                maps[unknown][place] = column
        length += len(places)
    return Program(
        claim,
        columns,
        tuple(_pencil(statement.form, maps, length) for statement in claim.positive if statement.form.size),
        tuple(_pencil(statement.form, maps, length) for statement in claim.zero if statement.form.size),
    )


def _pencil(form: Form, maps: Mapping[Unknown, np.ndarray], length: int) -> Pencil:
    n = form.size
    constant = np.zeros((n, n))
    pieces = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    for term in form.terms:
        if isinstance(term, Product):
            left, right = floats(term.left), floats(term.right)
            if term.unknown is None:
                constant += left.T @ right
                continue
            (a, i), (b, j) = np.nonzero(left), np.nonzero(right)
            column = maps[term.unknown][a[:, None], b]
            first, second = np.nonzero(column >= 0)
            pieces.append(
                (i[first], j[second], column[first, second], left[a, i][first] * right[b, j][second])
            )
        elif term.listed:
            listed = np.array(term.listed, dtype=object)
            i, j, a, b = listed[:, :4].astype(int).T
            used = maps[term.unknown][a, b] >= 0
            pieces.append((i[used], j[used], maps[term.unknown][a, b][used], floats(listed[used, 4])))
    i, j, column, value = map(np.concatenate, zip(*pieces, strict=True))
    rows = np.concatenate([i * n + j, j * n + i])
    slope = sparse.csr_array((np.tile(value / 2, 2), (rows, np.tile(column, 2))), shape=(n * n, length))
    return Pencil(n, (constant + constant.T).ravel() / 2, slope)
