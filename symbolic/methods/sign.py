"""A polynomial inequality under assumptions, as constraints that no point may meet."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import sympy as sp

from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.exact import Matrix
from lyapkit.symbolic.methods.squares import Basis, Constraint, has_constant, pinned, vanishing
from lyapkit.symbolic.polynomials import Reader, substitution


@dataclass(frozen=True)
class Denial:
    """The assumptions hold and the claim does not."""

    facts: tuple[sp.Basic, ...]
    centre: Mapping[sp.Symbol, sp.Expr]
    constraints: tuple[Constraint, ...]
    """Those of the facts that are polynomial relations, in y for x = centre + T y."""

    def is_refuted_by(self, bases: Sequence[Basis]) -> bool:
        zero = vanishing(self.constraints, bases)
        found = pinned(zero)
        known = {x: value for k, (x, value) in enumerate(self.centre.items()) if k in found}
        return has_constant(zero) or any(_is_false(fact, known) for fact in self.facts)


def symbols_of(claim: sp.Basic, assumptions: Iterable[sp.Basic]) -> list[sp.Symbol]:
    return sorted(claim.free_symbols.union(*(each.free_symbols for each in assumptions)), key=str)


def denial(
    claim: sp.Basic, assumptions: Sequence[sp.Basic], centre: Mapping[sp.Symbol, sp.Expr], scales: Matrix
) -> Denial:
    """`scales` is the diagonal T."""
    if not (claim.is_Relational and claim.rel_op in ("<", "<=", ">", ">=") and centre):
        raise NotApplicable("sums of squares prove only inequalities")
    reader = Reader(substitution(list(centre), list(centre.values()), scales))
    facts = [part for each in assumptions for part in sp.And.make_args(each)]
    constraints = [_constraint(claim.negated, reader)]
    for fact in facts:
        # Leaving an assumption out only makes the claim stronger.
        with suppress(NotApplicable):
            constraints += [_constraint(fact, reader)] if fact.is_Relational else []
    return Denial((claim.negated, *facts), centre, tuple(constraints))


def _constraint(relation: sp.Basic, reader: Reader) -> Constraint:
    gap, sign = reader.polynomial(relation.lhs) - reader.polynomial(relation.rhs), relation.rel_op
    if sign in ("==", "!="):
        return Constraint(gap, "==") if sign == "==" else Constraint(gap * gap, ">")
    return Constraint(gap if ">" in sign else -gap, ">=" if "=" in sign else ">")


def _is_false(fact: sp.Basic, known: Mapping[sp.Symbol, sp.Expr]) -> bool:
    try:
        return fact.xreplace(known) is sp.false
    except TypeError:
        return False
