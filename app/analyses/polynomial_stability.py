"""Global stability of a polynomial or rational model, by a polynomial V of rising degree."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import sympy as sp

from lyapkit.analyses.regional.centres import locate
from lyapkit.analyses.regional.ellipsoids import Proved
from lyapkit.analyses.regional.levels import balanced_field, squares_proof
from lyapkit.analyses.squares import LARGEST
from lyapkit.lmi.solvers import Solver
from lyapkit.lmi.squares import Identities, basis, basis_size, proposals, pruned
from lyapkit.output.attraction import region_blocks
from lyapkit.output.document import Block
from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.exact import identity, read_matrix
from lyapkit.symbolic.levelset import Centre, LevelSet, explicit_rates, matrix_text, read_candidate
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.methods.attraction import Field, rational_field
from lyapkit.symbolic.methods.squares import Term, pinned
from lyapkit.symbolic.polynomials import Polynomial, polynomial_text, ring
from lyapkit.verify.boundary import boundary_starts, confirm_region, settling_time

_DEGREES = (2, 4, 6, 8)


@dataclass(frozen=True)
class PolynomialProof:
    certificate: Certificate
    V: str
    summary: str
    blocks: Sequence[Block]
    method: str = "sum of squares"


def prove_by_squares(loop: Loop, solver: Solver) -> PolynomialProof | str:
    """A proof of global stability, checked exactly and against simulation, or why there is none."""
    try:
        rates = explicit_rates(loop)
        # Most loops are not rational; say so before their equilibria are searched for.
        rational_field(rates, dict.fromkeys(loop.states, sp.Rational(7, 1009)), identity(len(rates)))
        site = locate(loop)
        if site.others:
            return "the loop has several equilibria"
        region, proof = global_function(loop, site.centre, solver)
    except NotApplicable as error:
        return str(error)
    starts = boundary_starts(region, np.array(proof["T"], dtype=float), 6)
    confirm_region(loop, region, starts, settling_time(loop, region, starts, site.decay))
    degree = sp.Poly(region.V, *loop.states).total_degree()
    return PolynomialProof(
        Certificate(loop.model, {"kind": "region", **region.to_data()}, proof),
        region.text,
        f"a polynomial V of degree {degree}, by sums of squares, checked exactly",
        tuple(region_blocks(region, proof)),
    )


def global_function(loop: Loop, centre: Centre, solver: Solver, most: int = LARGEST) -> Proved:
    """Raises `NotApplicable`, with the reason, if none is found with bases of at most `most` monomials."""
    rates, highest = explicit_rates(loop), 0
    field = balanced_field(rates, centre)
    if not field.is_at_rest:
        raise NotApplicable("the equilibrium is not rational, which a global sum of squares needs")
    T = matrix_text(field.T)
    for degree in _DEGREES:
        if basis_size(len(rates), _half(field, degree)) > (most / 2 if highest else most):
            break
        highest = degree
        for text in candidates(field, centre, degree, solver):
            region = LevelSet(centre, text, read_candidate(loop, text, "V"), sp.oo)
            with suppress(NotApplicable):
                if proof := squares_proof(rates, region, T, solver):
                    return region, proof
    raise NotApplicable(
        f"no polynomial V up to degree {highest} was found" if highest else "the sum of squares is too large"
    )


def _half(field: Field, degree: int) -> int:
    return (degree + max(int(rate.total_degree()) for rate in field.rates)) // 2


def candidates(field: Field, centre: Centre, degree: int, solver: Solver, radius: int = 0) -> Iterator[str]:
    """V such that V and -dV/dt are sums of squares: everywhere, or where |y| <= 1 / radius."""
    n, half = len(centre), _half(field, degree)
    one, z, y = ring(n).constant(1), basis(n, 2, degree), ring(n).gens()
    slopes = tuple(map(field.derivative, z))
    speed = max(max(map(abs, rate.coeffs()), default=0) for rate in field.rates)
    if speed == 0:
        return
    ball = [Term("s", 1 - radius**2 * sum(each**2 for each in y), basis(n, 1, half - 1))] if radius else []
    positive = [Term("G", one, basis(n, 1, degree // 2)), Term("V", -one, z, is_square=False)]
    falls = pruned(
        [Term("F", one, basis(n, 1, half)), Term("V", one / speed, slopes, is_square=False), *ball]
    )

    def suffices(identities: Identities) -> bool:
        return all(len(pinned(each[0].basis)) == n for each in identities)

    for _, unknowns in proposals([positive, falls], suffices, solver):
        V: Polynomial = sum(
            c * m for (c,), m in zip(read_matrix(unknowns["V"], len(z), 1, "V"), z, strict=True)
        )
        yield polynomial_text(V.compose(*(each / field.T[k, k] for k, each in enumerate(y))), centre, None)
