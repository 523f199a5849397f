"""A run of sign decisions that keeps note of what they rest on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import sympy as sp

from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.factoring import Squares, completed_squares
from lyapkit.symbolic.signs import SECONDS, Decision, Point, decide

SumOfSquares = Callable[[sp.Basic, Sequence[sp.Basic]], bool]
"""Whether a sum of squares proves an inequality under assumptions."""


@dataclass(frozen=True)
class Finding:
    """One checked statement of an argument."""

    text: str
    holds: bool | None
    method: str = ""
    witness: Point | None = None
    note: str = ""


@dataclass
class Prover:
    seconds: float = SECONDS
    """For each decision."""
    search: SumOfSquares | None = None
    """Looks for one, when nothing else decides."""
    stored: SumOfSquares | None = None
    """Tries those of a certificate. That is quick, so it comes first."""
    used: set[str] = field(default_factory=set)

    def decide(self, claim: sp.Basic, facts: Sequence[sp.Basic]) -> Decision:
        if self.search and _is_polynomial(claim) and (early := self.tries(claim, facts)).holds is not None:
            return early
        return self.attempt(claim, facts, self.seconds)

    def tries(self, claim: sp.Basic, facts: Sequence[sp.Basic]) -> Decision:
        """A short try, and then the search for a sum of squares."""
        decision = self.attempt(claim, facts, self.seconds / 5)
        is_found = decision.holds is None and self._by_squares(self.search, claim, facts)
        return Decision(True) if is_found else decision

    def _by_squares(self, way: SumOfSquares | None, claim: sp.Basic, facts: Sequence[sp.Basic]) -> bool:
        found = bool(way and _is_polynomial(claim) and way(claim, facts))
        self.used |= {"a sum of squares"} if found else set()
        return found

    def proves(self, claim: sp.Basic, facts: Sequence[sp.Basic]) -> bool:
        """A short try, for when there are other ways to go on."""
        return bool(self.attempt(claim, facts, self.seconds / 5).holds)

    def attempt(self, claim: sp.Basic, facts: Sequence[sp.Basic], seconds: float) -> Decision:
        if self._by_squares(self.stored, claim, facts):
            return Decision(True)
        # Facts about other symbols are seldom needed, and each further symbol slows z3 greatly.
        near = [fact for fact in facts if fact.free_symbols <= claim.free_symbols]
        decision = decide(claim, near, seconds / 2) if claim.free_symbols and len(near) < len(facts) else None
        if not (decision and decision.holds):
            decision = decide(claim, facts, seconds)
        if decision.holds:
            self.used.add(decision.method)
        return decision

    def possible(self, facts: Sequence[sp.Basic]) -> bool:
        """False only if the facts are proved to contradict each other."""
        return not self.proves(sp.false, facts)

    def as_squares(
        self, value: sp.Expr, variables: Sequence[sp.Symbol], facts: Sequence[sp.Basic]
    ) -> Squares | None:
        """The value as squares with positive weights plus a nonnegative remainder, if it is such."""
        try:
            squares = completed_squares(value, variables)
        except NotApplicable:
            return None
        claims = [*(weight > 0 for weight, _, _ in squares.terms), squares.remainder >= 0]
        return squares if squares.terms and all(self.proves(claim, facts) for claim in claims) else None

    def finding(self, text: str, holds: bool | None, witness: Point | None = None, note: str = "") -> Finding:
        """A statement, credited to the methods that were used since the previous one."""
        methods = sorted(self.used - {"algebra"}) or ["algebra"]
        self.used.clear()
        return Finding(text, holds, " and ".join(methods) if holds else "", witness, note)


def _is_polynomial(claim: sp.Basic) -> bool:
    return isinstance(claim, sp.Lt | sp.Le | sp.Gt | sp.Ge) and bool((claim.lhs - claim.rhs).is_polynomial())
