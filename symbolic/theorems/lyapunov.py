"""Lyapunov's direct method, one checked statement at a time.

If V is continuous and positive away from the equilibrium, never rises along a solution, and is constant
along no other solution (LaSalle), then the equilibrium is asymptotically stable. `reach` says from how far.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import sympy as sp

from lyapkit.symbolic.factoring import Squares, is_zero
from lyapkit.symbolic.intervals import enclose
from lyapkit.symbolic.signs import Decision, definedness, holds_at
from lyapkit.symbolic.theorems.growth import is_positive
from lyapkit.symbolic.theorems.invariance import Chain, invariance, second_equilibrium
from lyapkit.symbolic.theorems.prover import Finding, Prover
from lyapkit.symbolic.theorems.reach import Reach, reach, walls
from lyapkit.symbolic.theorems.regions import (
    Piece,
    Region,
    closure,
    explicit,
    has_gradient,
    interior,
    motions,
    pieces,
    regions,
)
from lyapkit.symbolic.theorems.statements import substituted
from lyapkit.symbolic.theorems.theorem import Theorem
from lyapkit.symbolic.writing import as_text

_ON_EDGE = "the equilibrium lies inside the domain or on an edge that no solution crosses"


@dataclass(frozen=True)
class Argument:
    theorem: Theorem
    findings: tuple[Finding, ...] = ()
    """It stops at the first that is not proved."""
    regions: tuple[Region, ...] = ()
    chains: tuple[Chain, ...] = ()
    """For each region, what vanishes along a solution on which V is constant."""
    reach: Reach | None = None
    """None unless asymptotic stability is proved."""
    is_stable: bool = False
    """V is positive definite and never rises."""

    @property
    def holds(self) -> bool | None:
        return self.findings[-1].holds

    @property
    def is_confined(self) -> bool:
        """The equilibrium may lie on the domain's edge, and nothing is known of the other side."""
        return any(each.text == _ON_EDGE for each in self.findings)

    @property
    def lesser_result(self) -> str | None:
        """What is proved although the argument does not go through."""
        if self.holds or not self.is_stable:
            return None
        stable = "within the domain, " * self.is_confined + "the equilibrium is stable in Lyapunov's sense"
        return str(self.reach or stable)


def argue(theorem: Theorem, prover: Prover) -> Argument:
    """Check each condition of the method in turn. Raises `NotApplicable` if the loop is beyond it."""
    argument = _in_turn(theorem, prover)
    # What could not be decided may be false for a plain reason.
    is_open = argument.holds is None and argument.reach is None and not theorem.loop.values
    if is_open and (other := second_equilibrium(theorem, argument.regions, prover)):
        alone = Finding(
            "there is no other equilibrium" + " in the domain" * bool(theorem.domain), False, "", other
        )
        return replace(argument, findings=(*argument.findings, alone))
    return argument


def _in_turn(theorem: Theorem, prover: Prover) -> Argument:
    argument = Argument(theorem)
    for finding in _conditions_on_values(theorem, prover):
        argument = replace(argument, findings=(*argument.findings, finding))
        if not finding.holds:
            return argument
    found = tuple(regions(theorem.loop, theorem.V, theorem.inside, prover))
    falls, squares = _never_rises(theorem, found, prover)
    argument = replace(argument, findings=(*argument.findings, falls), regions=found)
    if not falls.holds:
        return argument
    settles, chains = invariance(theorem, found, squares, prover)
    argument = replace(argument, findings=(*argument.findings, settles), chains=chains, is_stable=True)
    if not settles.holds:
        return argument
    extent, last = reach(theorem, prover)
    return replace(
        argument,
        findings=(*argument.findings, *last),
        reach=replace(extent, is_confined=argument.is_confined),
    )


def _conditions_on_values(theorem: Theorem, prover: Prover) -> Iterator[Finding]:
    yield _well_defined(theorem, prover)
    if theorem.domain:
        yield _in_domain(theorem, prover)
    if theorem.V.has(sp.Piecewise):
        yield _continuous(theorem, prover)
    parts = pieces(theorem.V, theorem.inside, prover)
    decision = _first_failure(is_positive(theorem, V, conditions, prover) for conditions, V in parts)
    note = f"V = {_value(theorem.V, decision)}" if decision.holds is False else ""
    yield prover.finding("V is positive definite", decision.holds, decision.witness, note)


def _in_domain(theorem: Theorem, prover: Prover) -> Finding:
    """On an edge, the equilibrium can be stable only against states of the domain, so none may cross it."""
    inside = sp.And(*map(interior, theorem.domain)).xreplace(theorem.rest.point)
    decision = prover.decide(inside, theorem.facts)
    if decision.holds:
        return prover.finding("the equilibrium lies inside the domain", True)
    safe = walls(theorem, prover)
    belongs = sp.And(*(edge if edge in safe else interior(edge) for edge in theorem.domain))
    if safe and prover.proves(belongs.xreplace(theorem.rest.point), theorem.facts):
        return prover.finding(_ON_EDGE, True)
    note = "widen the domain, so that the equilibrium is not on its edge"
    return prover.finding("the equilibrium lies inside the domain", None, decision.witness, note)


def _value(expression: sp.Expr, decision: Decision) -> str:
    point = decision.witness or {}
    value = substituted(expression, point)
    return f"{float(enclose(value, {})):.3g}" if not is_zero(value) else "0"


def _first_failure(decisions: Iterator[Decision]) -> Decision:
    """A refutation if there is one, and else any decision that was left open."""
    worst = Decision(True)
    for decision in decisions:
        if decision.holds is False:
            return decision
        worst = worst if decision.holds else decision
    return worst


def _well_defined(theorem: Theorem, prover: Prover) -> Finding:
    text = "the equations and V are defined"
    for claim, facts, note, is_necessary in _needs(theorem):
        if not (decision := prover.decide(claim, facts)).holds:
            holds = decision.holds if is_necessary else None
            return prover.finding(text, holds, decision.witness, note)
    return prover.finding(text, True)


def _needs(theorem: Theorem) -> Iterator[tuple[sp.Basic, Sequence[sp.Basic], str, bool]]:
    """A claim, its assumptions, what its failure means, and whether that refutes or only stops the method."""
    loop, inside = theorem.loop, theorem.inside
    cause = "a divisor may be zero, or a log or root not real"
    for condition in loop.conditions:
        yield condition, theorem.facts, f"the model needs {as_text(condition)}", True
    yield definedness(sp.Tuple(*theorem.rest.point.values())), theorem.facts, cause, True
    plainly = "write the domain without divisions, logs and roots of the states"
    yield definedness(sp.Tuple(*theorem.domain)), theorem.facts, plainly, False
    cause += "; narrow the domain" if theorem.domain else '; add domain = ["..."]'
    arguments = explicit(loop, sp.Tuple(*(element.argument for element in loop.modal)))
    yield definedness(sp.Tuple(theorem.V, *arguments)), inside, cause, True
    cells = [motion for motion in motions(loop) if not motion.weights]
    for motion in cells:
        yield definedness(sp.Tuple(*motion.rates)), (*inside, *motion.conditions), cause, True
    for motion in cells if loop.switches else ():
        closed = (*inside, *map(closure, motion.conditions))
        yield (
            definedness(sp.Tuple(*motion.rates)),
            closed,
            "each case of a where needs a value on its edge",
            False,
        )
    for surface in explicit(loop, sp.Tuple(*(switch.argument for switch in loop.switches))):
        on_it = (*inside, sp.Eq(surface, 0))
        yield has_gradient(surface, loop.states), on_it, "a switching surface must be smooth", False


def _continuous(theorem: Theorem, prover: Prover) -> Finding:
    """Wherever two pieces of V meet, their formulas agree."""
    closed = [*theorem.facts, *map(closure, theorem.domain)]
    parts: list[Piece] = pieces(theorem.V, closed, prover)
    decision = _first_failure(
        prover.decide(sp.Eq(V, W), [*closed, *map(closure, (*here, *there))])
        for (here, V), (there, W) in combinations(parts, 2)
    )
    formulas = definedness(sp.Tuple(*(V for _, V in parts)))
    if decision.witness and not holds_at(formulas, decision.witness):
        return prover.finding("V is continuous", None, note="a piece has no value on its own edge")
    return prover.finding("V is continuous", decision.holds, decision.witness)


def _never_rises(
    theorem: Theorem, found: Sequence[Region], prover: Prover
) -> tuple[Finding, list[Squares | None]]:
    """dV/dt <= 0 in every region. Also returns -dV/dt as a sum of squares, where it is one."""
    text = "dV/dt <= 0" + (", also in sliding motion" if theorem.loop.switches else "")
    squares: list[Squares | None] = []
    decisions = []
    for region in found:
        facts = [*theorem.away, *region.conditions]
        decision = prover.decide(definedness(region.rate) & region.smooth, facts)
        squares.append(
            prover.as_squares(-region.rate, theorem.loop.states, facts) if decision.holds else None
        )
        if decision.holds and not squares[-1]:
            decision = prover.decide(sp.Le(region.rate, 0, evaluate=False), facts)
        if decision.holds is False:
            decision = _rise(theorem, region, prover)
        if decision.holds is False:
            note = f"dV/dt = {_value(region.rate, decision)}" + " while sliding" * bool(region.motion.weights)
            return prover.finding(text, False, decision.witness, note), squares
        decisions.append(decision)
    return prover.finding(text, _first_failure(iter(decisions)).holds), squares


def _rise(theorem: Theorem, region: Region, prover: Prover) -> Decision:
    """A state at which V really rises. Edges are left out, since a solution may leave them at once."""
    facts = [*theorem.away, *map(interior, region.conditions), definedness(region.rate), region.smooth]
    decision = prover.decide(sp.Le(region.rate, 0, evaluate=False), facts)
    return decision if decision.holds is False and len(region.motion.weights) < 2 else Decision(None)
