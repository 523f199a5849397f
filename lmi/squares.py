"""Finding sums of squares: small bases, a solve for the largest margin, and rounding to an exact identity.

Rounding needs definite Gram matrices. Where the identity forces one to be singular, its basis is cut down
to the matrix's range and the solve is repeated.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from math import comb, log10
from operator import add

import numpy as np
from flint import fmpq
from scipy import linalg

from lyapkit.lmi.program import Program, compile_claim
from lyapkit.lmi.rounding import Stored, stored_unknowns, value_of
from lyapkit.lmi.search import interior
from lyapkit.lmi.solvers import Solver
from lyapkit.symbolic.exact import Floats, Matrix, Number, read_number
from lyapkit.symbolic.methods import squares
from lyapkit.symbolic.methods.squares import Basis, Constraint, Term
from lyapkit.symbolic.polynomials import Monomial, Polynomial, monomials, ring, terms

Identities = Sequence[Sequence[Term]]

_REDUCTIONS = 8
_SINGULAR = 1e-6
_DIGITS = (3, 6, 12)


def basis(variables: int, lowest: int, highest: int) -> Basis:
    context = ring(variables)
    return tuple(context.from_dict({powers: 1}) for powers in monomials(variables, lowest, highest))


def half_degree(constraints: Sequence[Constraint], lowest: int) -> int:
    """Half the least degree of an identity that has no terms below `lowest` and uses every constraint."""
    return max(_lowest_in(c.g, lowest) + (int(c.g.total_degree()) + 1) // 2 for c in constraints)


def basis_size(variables: int, half: int) -> int:
    return comb(variables + half, half)


def first_terms(constraints: Sequence[Constraint], lowest: int, half: int) -> list[Term]:
    """An identity with terms from the degree `lowest` up to twice `half`."""
    n, bases = constraints[0].g.context().nvars(), []
    for each in squares.with_one(constraints):
        room = 2 * half - int(each.g.total_degree())
        if each.relation == "==":
            bases.append(basis(n, max(lowest - order(each.g), 0), room))
        else:
            bases.append(basis(n, _lowest_in(each.g, lowest), room // 2))
    return pruned(squares.combination(constraints, bases))


def order(g: Polynomial) -> int:
    """The lowest degree among its terms."""
    return min(map(sum, terms(g)), default=0)


def _lowest_in(g: Polynomial, lowest: int) -> int:
    return max((lowest - order(g) + 1) // 2, 0)


def pruned(identity: Sequence[Term]) -> list[Term]:
    """Without those monomials of the first term whose squares nothing could cancel."""
    first, *others = identity
    needed = {m for term in others for _, _, product in term.products() for m in terms(product)}
    kept: dict[Monomial, Polynomial] = {next(iter(terms(z))): z for z in first.basis}
    while True:
        counts = Counter(tuple(map(add, a, b)) for a in kept for b in kept)
        lonely = [m for m in kept if counts[square := tuple(2 * p for p in m)] == 1 and square not in needed]
        if not lonely:
            return [replace(first, basis=tuple(kept.values())), *others]
        for m in lonely:
            del kept[m]


def proposals(
    identities: Identities, suffices: Callable[[Identities], bool], solver: Solver
) -> Iterator[tuple[Identities, Stored]]:
    """The terms with their final bases, and exact unknowns for the caller to check; the shortest first."""
    for _ in range(_REDUCTIONS):
        if not suffices(identities):
            return
        program = compile_claim(squares.claim(*identities))
        if (point := interior(program, solver)) is None:
            return
        for digits in _DIGITS:
            if point.margin > 10.0**-digits:
                short = np.array([float(f"{value:.{digits}g}") for value in point.y.round(digits + 2)])
                yield identities, stored_unknowns(program, short)
        reduced = [[_reduced(term, program, point.y) for term in identity] for identity in identities]
        if reduced == [list(identity) for identity in identities]:
            return
        identities = reduced


def _reduced(term: Term, program: Program, y: Floats) -> Term:
    if not (term.is_square and term.basis):
        return term
    G = value_of(program, term.name, y)
    if not (used := G.diagonal() > _SINGULAR).all():
        return replace(term, basis=tuple(z for z, keep in zip(term.basis, used, strict=True) if keep))
    values, vectors = np.linalg.eigh(G)
    span = vectors[:, values > _SINGULAR].T
    if len(span) == len(G):
        return term
    # In echelon form the range has simple rational entries, if there is an exact reason for it.
    pivots = np.sort(linalg.qr(span, pivoting=True)[2][: len(span)])
    rows = np.linalg.solve(span[:, pivots], span)
    return replace(
        term, basis=tuple(sum(_simple(c) * z for c, z in zip(row, term.basis, strict=True)) for row in rows)
    )


def _simple(value: float) -> fmpq:
    """A fraction with a small denominator, within the accuracy of a solver's null vectors."""
    fractions = (Fraction(value).limit_denominator(most) for most in (1, 4, 16, 64, 1000))
    return fmpq(*next(each for each in fractions if abs(each - value) < 2e-3).as_integer_ratio())


def balancing(groups: Sequence[Sequence[tuple[Monomial, Number]]], variables: int) -> Matrix:
    """The diagonal T, of short decimals, for which x = T y best evens out the coefficients in each group."""
    rows, sizes = [1e-3 * np.eye(variables)], [np.zeros(variables)]
    for group in filter(None, groups):
        powers, logs = np.array([m for m, _ in group], float), np.array([_decades(c) for _, c in group])
        rows.append(powers - powers.mean(axis=0))
        sizes.append(logs.mean() - logs)
    thirds = np.rint(3 * np.linalg.lstsq(np.vstack(rows), np.concatenate(sizes))[0]).clip(-90, 90).astype(int)
    scales = [read_number(f"{'125'[k % 3]}e{k // 3}", "scale") for k in thirds]
    return np.diag(np.array(scales, dtype=object))


def _decades(value: Number) -> float:
    return log10(abs(int(value.p))) - log10(int(value.q))
