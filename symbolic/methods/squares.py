"""Sums of squares as claims.

Take constraints g_i >= 0, g_i > 0 or g_i = 0, with g_0 = 1 > 0, and an identity

    s_0 g_0 + s_1 g_1 + ... = 0,

where s_i = z_i' G_i z_i with G_i positive definite, or is any polynomial if g_i is an equation. At a point
that meets the constraints no term is negative, so all vanish, and with them the basis z_i of each strict one.
If such a basis holds a constant, there is no such point; if it holds a power of y_k, then y_k = 0 there.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import isqrt
from typing import Literal

import sympy as sp
from flint import fmpq

from lyapkit.symbolic.claims import Claim, Form, Sparse, Statement, Unknown, symmetric, whole
from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.polynomials import Monomial, Polynomial, terms

Basis = tuple[Polynomial, ...]

_PRODUCTS = 3_000_000


@dataclass(frozen=True)
class Constraint:
    g: Polynomial
    relation: Literal[">", ">=", "=="] = ">="


@dataclass(frozen=True)
class Term:
    """factor * z' G z for an unknown positive definite G or, if it is not a square, factor * c' z."""

    name: str
    factor: Polynomial
    basis: Basis
    is_square: bool = True

    @property
    def unknown(self) -> Unknown:
        size = len(self.basis)
        return symmetric(self.name, size) if self.is_square else Unknown(self.name, size, 1)

    def products(self) -> Iterable[tuple[int, int, Polynomial]]:
        """The polynomial that multiplies each free entry (a, b) of the unknown."""
        z = self.basis
        if not self.is_square:
            return ((a, 0, self.factor * each) for a, each in enumerate(z))
        pairs = combinations_with_replacement(range(len(z)), 2)
        return ((a, b, self.factor * z[a] * z[b] * (1 + (a != b))) for a, b in pairs)


def claim(*identities: Sequence[Term]) -> Claim:
    """The terms of each identity add up to the zero polynomial."""
    used = [[term for term in identity if term.basis] for identity in identities]
    squares = {term.unknown: None for identity in used for term in identity if term.is_square}
    return Claim(
        tuple(Statement(f"the Gram matrix {G.name} is positive definite", whole(G)) for G in squares),
        tuple(Statement("the squares add up", _coefficients(identity)) for identity in used),
    )


def _coefficients(identity: Sequence[Term]) -> Form:
    """A form with one entry of its upper triangle for each monomial, so that it vanishes with the sum."""
    if sum(len(t.factor) * sum(map(len, t.basis)) ** (1 + t.is_square) for t in identity) > _PRODUCTS:
        raise NotApplicable("the sum of squares is too large")
    places: dict[Monomial, tuple[int, int]] = {}

    def place(monomial: Monomial) -> tuple[int, int]:
        if monomial not in places:
            column = (isqrt(8 * len(places) + 1) - 1) // 2
            places[monomial] = len(places) - column * (column + 1) // 2, column
        return places[monomial]

    listed = [
        tuple((*place(m), a, b, c) for a, b, product in term.products() for m, c in terms(product).items())
        for term in identity
    ]
    size = 1 + max((column for _, column in places.values()), default=0)
    return Form(size, tuple(Sparse(size, t.unknown, e) for t, e in zip(identity, listed, strict=True)))


def with_one(constraints: Sequence[Constraint]) -> list[Constraint]:
    return [Constraint(constraints[0].g.context().constant(1), ">"), *constraints]


def combination(constraints: Sequence[Constraint], bases: Sequence[Basis]) -> list[Term]:
    """The terms s_i g_i. There is one more basis than constraints, the first being that of s_0."""
    return [
        Term(f"s{i}", normalised(constraint.g), basis, constraint.relation != "==")
        for i, (constraint, basis) in enumerate(zip(with_one(constraints), bases, strict=True))
    ]


def normalised(g: Polynomial) -> Polynomial:
    """Scaled by a power of two, so that its largest coefficient is about one."""
    largest = max(map(abs, g.coeffs()), default=fmpq(1))
    return g * fmpq(2) ** (largest.q.bit_length() - largest.p.bit_length())


def vanishing(constraints: Sequence[Constraint], bases: Sequence[Basis]) -> list[Polynomial]:
    """What the identity shows to be zero wherever the constraints hold."""
    pairs = zip(with_one(constraints), bases, strict=True)
    return [z for constraint, basis in pairs if constraint.relation == ">" for z in basis]


def has_constant(polynomials: Iterable[Polynomial]) -> bool:
    return any(z.is_constant() and not z.is_zero() for z in polynomials)


def pinned(polynomials: Iterable[Polynomial]) -> set[int]:
    """Variables that are zero where all the polynomials are zero, and bounded where they are bounded.

    One is found when some polynomial is a power of it plus terms in those that were found before.
    """
    supports = [[{k for k, power in enumerate(m) if power} for m in terms(z)] for z in polynomials]
    found: set[int] = set()
    while True:
        rests = [[used for used in each if not used <= found] for each in supports if all(each)]
        new = {k for rest in rests if len(rest) == 1 and len(rest[0]) == 1 for k in rest[0]}
        if not new:
            return found
        found |= new


def variables(count: int) -> list[sp.Symbol]:
    """The names by which a certificate writes a basis."""
    return [sp.Symbol(f"y{k}", real=True) for k in range(1, count + 1)]
