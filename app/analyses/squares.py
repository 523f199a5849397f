"""Checked sums of squares."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import sympy as sp

from lyapkit.lmi.solvers import Solver
from lyapkit.lmi.squares import balancing, basis_size, first_terms, half_degree, order, proposals
from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.exact import identity
from lyapkit.symbolic.methods.sign import denial, symbols_of
from lyapkit.symbolic.methods.squares import Basis, Constraint, variables
from lyapkit.symbolic.polynomials import number_text, polynomial_text, terms
from lyapkit.verify.certificates import Invalid
from lyapkit.verify.squares import check_squares

LARGEST = 130
"""The most monomials in the basis of an identity that is tried at all."""
CHEAP = 40
"""The most, when the degree is raised beyond the least."""


def find_squares(
    constraints: Sequence[Constraint],
    suffices: Callable[[Sequence[Basis]], bool],
    lowest: int,
    solver: Solver,
    extras: Sequence[int] = (0, 1, 2),
) -> dict[str, Any] | None:
    """An identity that has passed the check, as a certificate stores it.

    It has no terms below the degree `lowest`. Each of `extras` raises its degree by twice that much.
    """
    n, least = constraints[0].g.context().nvars(), half_degree(constraints, lowest)
    names = dict.fromkeys(variables(n), sp.S.Zero)
    for extra in extras:
        if basis_size(n, least + extra) > (CHEAP if extra else LARGEST):
            break
        first = first_terms(constraints, lowest, least + extra)
        for (found,), unknowns in proposals(
            [first], lambda each: suffices([t.basis for t in each[0]]), solver
        ):
            bases = [[polynomial_text(z, names, None) for z in term.basis] for term in found]
            data = {"bases": bases, "unknowns": unknowns}
            with suppress(Invalid):
                check_squares(constraints, suffices, data, "sum of squares")
                return data
    return None


def prove_sign(
    claim: sp.Basic,
    assumptions: Sequence[sp.Basic] = (),
    solver: Solver | None = None,
    centre: Mapping[sp.Symbol, sp.Expr] | None = None,
) -> dict[str, Any] | None:
    """Plain data from which `check_sign` proves a polynomial inequality under the assumptions, or None.

    `centre` is a rational point at which the two sides may be equal, such as the equilibrium.
    """
    point = {x: (centre or {}).get(x, sp.S.Zero) for x in symbols_of(claim, assumptions)}
    with suppress(NotApplicable):
        if not all(value.is_Rational for value in point.values()):
            return None
        plain = denial(claim, assumptions, point, identity(len(point))).constraints
        T = balancing([list(terms(each.g).items()) for each in plain], len(point))
        denied = denial(claim, assumptions, point, T)
        for lowest in sorted({order(denied.constraints[0].g), 0}, reverse=True):
            if found := find_squares(denied.constraints, denied.is_refuted_by, lowest, solver or Solver()):
                scales = [str(scale) for scale in T.diagonal()]
                return {"centre": list(map(number_text, point.values())), "scales": scales, "squares": found}
    return None
