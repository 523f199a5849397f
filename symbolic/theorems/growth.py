"""Showing that V is positive, and that it grows without bound in every direction."""

from collections.abc import Sequence
from itertools import combinations

import sympy as sp

from lyapkit.symbolic.intervals import enclose
from lyapkit.symbolic.loop import lie
from lyapkit.symbolic.signs import Decision, Point, bounding_box
from lyapkit.symbolic.theorems.nearby import is_strict_minimum
from lyapkit.symbolic.theorems.prover import Prover
from lyapkit.symbolic.theorems.regions import pieces
from lyapkit.symbolic.theorems.statements import substituted
from lyapkit.symbolic.theorems.theorem import Theorem

_SMALL = sp.Rational(1, 10**12)
_FAR = (sp.S.One, sp.Integer(10**6))


def is_positive(theorem: Theorem, V: sp.Expr, conditions: Sequence[sp.Basic], prover: Prover) -> Decision:
    """V > 0 away from the equilibrium, for one smooth piece."""
    facts = [*theorem.away, *conditions]
    integrals = [term for term in terms(theorem, V) if term.has(sp.Integral)]
    if integrals and all(prover.proves(term >= 0, theorem.inside) for term in integrals):
        others = sp.Add(*(term for term in terms(theorem, V) if term not in integrals))
        if is_positive(theorem, others, conditions, prover).holds:
            return Decision(True)
    if is_strict_minimum(theorem, V, prover):
        return Decision(True)
    if not conditions and (squares := prover.as_squares(V, theorem.loop.states, facts)):
        zero = [*(x - value for _, x, value in squares.terms), squares.remainder]
        if prover.proves(sp.Or(*(sp.Ne(each, 0) for each in zero)), facts):
            return Decision(True)
    return prover.decide(V > 0, facts)


def is_radially_unbounded(theorem: Theorem, prover: Prover) -> str | None:
    """Why V, which is positive definite, tends to infinity as the state does within the domain."""
    states = theorem.loop.states
    if all(enclose(x, bounding_box(theorem.domain)).bounded for x in states):
        return "the domain is bounded"
    if _bounds_each_state(theorem, prover):
        return "its squares bound one state after another"
    if all(
        g.lhs.is_polynomial(*states) and sp.Poly(g.lhs, *states).total_degree() < 2 for g in theorem.domain
    ):
        core = _without_bounded_terms(theorem, prover)
        if (
            core != theorem.V
            and is_positive(theorem, core, (), prover).holds
            and (why := _along_rays(theorem, core, prover))
        ):
            return f"it exceeds a part of itself, and {why}"
        if why := _along_rays(theorem, theorem.V, prover):
            return why
    for root in (1, 4):
        claims = [
            (_SMALL * abs(d) ** sp.Rational(1, root) <= theorem.V, abs(d) >= _FAR[-1])
            for d in theorem.offsets
        ]
        if all(prover.proves(claim, [*theorem.inside, far]) for claim, far in claims):
            return "far away it exceeds a power of the distance"
    return None


def bounded_ray(theorem: Theorem, prover: Prover) -> Point | None:
    """A direction in which V stays bounded for ever."""
    states, t = theorem.loop.states, sp.Dummy("t", real=True)
    axes = [{x: sign} for x in states for sign in (1, -1)]
    for ray in (*axes, *(a | b for a, b in combinations(axes[:8], 2) if a.keys() != b.keys())):
        V = theorem.V.xreplace({x: theorem.rest.point[x] + t * ray.get(x, 0) for x in states})
        if prover.proves(V < 10**30, [*theorem.facts, t >= 0]):
            return {x: sp.Integer(ray.get(x, 0)) for x in states}
    return None


def _along_rays(theorem: Theorem, W: sp.Expr, prover: Prover) -> str | None:
    """For a positive definite W on a convex domain, by r dW/dr, with r measured from the equilibrium."""
    states, offsets = theorem.loop.states, theorem.offsets
    parts = [
        (conditions, each, lie(each, states, offsets))
        for conditions, each in pieces(W, theorem.inside, prover)
    ]
    if all(prover.tries(slope - each >= 0, [*theorem.away, *known]).holds for known, each, slope in parts):
        return "it grows at least in proportion along every ray"
    # With a rising r dW/dr, W is a convex function of log r. A jump in that slope has no derivative.
    is_convex = (
        len(parts) == 1
        and not W.has(sp.Piecewise)
        and prover.proves(lie(parts[0][2], states, offsets) >= 0, theorem.away)
    )
    distance = sum(offset**2 for offset in offsets)
    if is_convex or any(
        all(
            prover.proves(slope >= _SMALL, [*theorem.inside, *known, distance >= far])
            for known, _, slope in parts
        )
        for far in _FAR
    ):
        return "it grows at least like a logarithm along every ray"
    return None


def terms(theorem: Theorem, V: sp.Expr) -> list[sp.Expr]:
    """The terms of a sum, with constant factors multiplied in and squares left as they are."""
    factor, varying = V.as_independent(*theorem.loop.states, as_Add=False)
    if not varying.is_Add:
        return [V]
    return [each for term in varying.args for each in terms(theorem, factor * term)]


def _is_bounded_below(theorem: Theorem, term: sp.Expr, prover: Prover) -> bool:
    varying = term.as_independent(*theorem.loop.states, as_Add=False)[1]
    return enclose(varying, bounding_box(theorem.domain)).bounded or prover.proves(term >= 0, theorem.inside)


def _without_bounded_terms(theorem: Theorem, prover: Prover) -> sp.Expr:
    """V less those of its integrals and other functions that are bounded below."""
    states = theorem.loop.states
    if theorem.V.has(sp.Piecewise, sp.Max, sp.Min):
        return theorem.V
    kept = [
        t
        for t in terms(theorem, theorem.V)
        if t.is_polynomial(*states) or not _is_bounded_below(theorem, t, prover)
    ]
    return sp.Add(*kept) - substituted(sp.Add(*kept), theorem.rest.point)


def _bounds_each_state(theorem: Theorem, prover: Prover) -> bool:
    """If all terms are bounded below, a bound on V bounds each term k g^2. If g is a multiple of one state
    plus a polynomial in states that are bounded already, that state is bounded too."""
    states, parts = theorem.loop.states, terms(theorem, theorem.V)
    squared = []
    for factor, power in (term.as_independent(*states, as_Add=False) for term in parts):
        if power.is_Pow and power.exp.is_even and power.exp > 0 and power.base.is_polynomial(*states):
            squared += [power.base] if prover.proves(factor > 0, theorem.facts) else []
    left = {x for x in states if not enclose(x, bounding_box(theorem.domain)).bounded}
    for g in squared * len(states):
        if len(new := g.free_symbols & left) == 1:
            slope = g.diff(*new)
            left -= new if not slope.has(*states) and prover.proves(sp.Ne(slope, 0), theorem.facts) else set()
    return not left and all(_is_bounded_below(theorem, term, prover) for term in parts)
