"""LaSalle's condition: V is constant along no solution but the equilibrium.

Along such a solution dV/dt vanishes. So does each function that is zero wherever dV/dt is, and so do all its
derivatives. If together they vanish only at the equilibrium, the condition holds.
"""

from collections.abc import Sequence

import sympy as sp

from lyapkit.symbolic.equilibria import equilibria
from lyapkit.symbolic.factoring import Squares, factored, factors, is_zero
from lyapkit.symbolic.intervals import enclose
from lyapkit.symbolic.loop import lie
from lyapkit.symbolic.signs import Decision, Point
from lyapkit.symbolic.theorems.nearby import beyond_lone_zero
from lyapkit.symbolic.theorems.prover import Finding, Prover
from lyapkit.symbolic.theorems.regions import Region, has_gradient, interior
from lyapkit.symbolic.theorems.theorem import Theorem

Chain = tuple[tuple[sp.Expr, ...], ...]
"""Functions that vanish where dV/dt does, then their derivatives, and so on."""

_STRICT = "dV/dt < 0 away from the equilibrium"
_LASALLE = "only the equilibrium keeps dV/dt = 0 (LaSalle)"


def invariance(
    theorem: Theorem, found: Sequence[Region], squares: Sequence[Squares | None], prover: Prover
) -> tuple[Finding, tuple[Chain, ...]]:
    chains = []
    for region, square in zip(found, squares, strict=True):
        chain, decision = _chain(theorem, region, square, prover)
        if not decision.holds:
            return _failure(theorem, found, chain, decision, prover), ()
        chains.append(chain)
    return prover.finding(_LASALLE if any(len(chain) > 1 for chain in chains) else _STRICT, True), tuple(
        chains
    )


def _chain(
    theorem: Theorem, region: Region, squares: Squares | None, prover: Prover
) -> tuple[Chain, Decision]:
    facts, states = [*theorem.away, *region.conditions], theorem.loop.states
    if squares:
        first = [
            *(x - value for _, x, value in squares.terms),
            *_vanishing(theorem, region, squares.remainder, prover),
        ]
    elif prover.tries(region.rate < 0, facts).holds:
        return ((region.rate,),), Decision(True)
    else:
        first = _vanishing(theorem, region, region.rate, prover)
    chain = [tuple(first)]
    while True:
        functions = [h for level in chain for h in level]
        claim = sp.Or(*(sp.Ne(h, 0) for h in functions))
        known = facts if region.motion.weights else [*facts, *beyond_lone_zero(theorem, functions, prover)]
        # A sliding motion's weights are not known as functions of time, so they cannot be differentiated.
        smooth = [
            h
            for h in chain[-1]
            if not h.has(*region.motion.weights) and prover.proves(has_gradient(h, states), facts)
        ]
        derivatives = [new for h in smooth if (new := factored(lie(h, states, region.motion.rates))) != 0]
        is_last = len(chain) > len(states) or not derivatives
        decision = (
            prover.decide(claim, known)
            if is_last or len(chain) == 1
            else prover.attempt(claim, known, prover.seconds / 5)
        )
        if decision.holds or is_last:
            return tuple(chain), decision
        chain.append(tuple(derivatives))


def _vanishing(theorem: Theorem, region: Region, value: sp.Expr, prover: Prover) -> list[sp.Expr]:
    """Simple functions that are zero wherever the value is. The value itself keeps its sign, so its
    derivative would be zero there too and tell nothing."""
    if is_zero(value):
        return []
    states, facts = theorem.loop.states, [*theorem.inside, *region.conditions]
    sources = [value, *(value.diff(x) for x in states)]
    parts = [part for each in sources for part, power in factors(each)[1] if power > 0 and part.has(*states)]
    candidates = dict.fromkeys([*theorem.offsets, *parts])
    found = [h for h in candidates if prover.proves(sp.Eq(h, 0) | sp.Ne(value, 0), facts)]
    resting = {x: theorem.rest.point[x] for x, h in zip(states, theorem.offsets, strict=True) if h in found}
    if resting and is_zero(value.xreplace(resting)):
        return [x - point for x, point in resting.items()]
    return found or [value]


def _failure(
    theorem: Theorem, found: Sequence[Region], chain: Chain, decision: Decision, prover: Prover
) -> Finding:
    """Refuted only by a solution that is shown to keep V constant."""
    if not theorem.loop.values:
        if (witness := second_equilibrium(theorem, found, prover)) is not None:
            return prover.finding(_LASALLE, False, witness, "this is a second equilibrium")
        if decision.witness and len(found) == 1 and _is_invariant(theorem, found[0], chain):
            return prover.finding(
                _LASALLE, False, decision.witness, "V is constant on the solution from here"
            )
    return prover.finding(_LASALLE, None, decision.witness)


def second_equilibrium(theorem: Theorem, found: Sequence[Region], prover: Prover) -> Point | None:
    """In the domain; it may be a state that sticks on a switching surface."""
    for other in equilibria(theorem.loop, theorem.domain, seconds=prover.seconds / 2).points:
        gaps = [enclose(offset.xreplace(theorem.values), other.box) for offset in theorem.offsets]
        if any(abs(float(gap)) > 1e-20 and not gap.holds_zero for gap in gaps):
            return other.exact or {x: sp.Float(value) for x, value in other.point.items()}
    for region in found:
        if len(region.motion.weights) == 1:
            moves = sp.Or(*(sp.Ne(rate, 0) for rate in region.motion.rates))
            if witness := prover.decide(moves, [*theorem.away, *map(interior, region.conditions)]).witness:
                return witness
    return None


def _is_invariant(theorem: Theorem, region: Region, chain: Chain) -> bool:
    """Whether no solution leaves the set where the chain vanishes: its derivatives lie in its own ideal."""
    states, rates, functions = theorem.loop.states, region.motion.rates, [h for level in chain for h in level]
    if not functions:
        return is_zero(region.rate)
    members = [region.rate, *(lie(h, states, rates) for h in functions)]
    if theorem.domain or not all(each.is_polynomial(*states) for each in (*members, *functions)):
        return False
    ideal = sp.groebner(functions, *states, order="grevlex", field=True)
    return all(ideal.contains(sp.expand(each)) for each in members)
