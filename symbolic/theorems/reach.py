"""From how far an asymptotically stable equilibrium attracts.

A solution converges if it stays in a compact part of the domain. That is so if V is radially unbounded and
the domain has no edge that a solution can approach, or else inside a level set that avoids the edge.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import sympy as sp

from lyapkit.symbolic.factoring import factored
from lyapkit.symbolic.intervals import enclose
from lyapkit.symbolic.loop import lie
from lyapkit.symbolic.polynomials import number_text
from lyapkit.symbolic.signs import Decision, bounding_box, definedness, holds_at
from lyapkit.symbolic.theorems.growth import bounded_ray, is_radially_unbounded, terms
from lyapkit.symbolic.theorems.prover import Finding, Prover
from lyapkit.symbolic.theorems.regions import closure, has_gradient, motions
from lyapkit.symbolic.theorems.theorem import Theorem
from lyapkit.symbolic.writing import as_text

_UNBOUNDED = "V is radially unbounded"
_STRIPS = (sp.S.One, sp.Rational(1, 1000), sp.Rational(1, 10**12))
_DECADES = range(-12, 24)


@dataclass(frozen=True)
class Reach:
    kind: Literal["global", "domain", "level", "local"]
    level: sp.Expr | None = None
    """For "level": every solution converges that starts in the domain with V below this."""
    is_confined: bool = False
    """The equilibrium may lie on the domain's edge, and be unstable on the other side."""

    def __str__(self) -> str:
        return "within the domain, " * self.is_confined + self._extent()

    def _extent(self) -> str:
        if self.level is not None:
            level = number_text(self.level) if self.level.is_Rational else as_text(self.level)
            return f"the equilibrium is stable and attracts every state of the domain with V < {level}"
        return {
            "global": "the equilibrium is globally asymptotically stable",
            "domain": "the equilibrium is stable and attracts every state of the domain",
            "local": "the equilibrium is locally asymptotically stable",
        }[self.kind]


def reach(theorem: Theorem, prover: Prover) -> tuple[Reach, list[Finding]]:
    if not theorem.domain:
        if why := is_radially_unbounded(theorem, prover):
            return Reach("global"), [prover.finding(_UNBOUNDED, True, note=why)]
        ray = None if theorem.loop.values else bounded_ray(theorem, prover)
        note = (
            "V is bounded in this direction" if ray else "add a domain to prove stability within a level set"
        )
        return Reach("local"), [prover.finding(_UNBOUNDED, False if ray else None, ray, note)]
    level = theorem.level
    if level is None and all(_is_kept_off(theorem, edge, prover) for edge in theorem.domain):
        kept = prover.finding("no solution leaves the domain", True)
        if why := is_radially_unbounded(theorem, prover):
            return Reach("domain"), [kept, prover.finding(f"{_UNBOUNDED} on the domain", True, note=why)]
    safe = walls(theorem, prover)
    edges = [edge for edge in theorem.domain if edge not in safe]
    if level is None and (level := _highest_level(theorem, edges, prover)) is None:
        return Reach("local"), []
    decision = _is_enclosed(theorem, level, edges, prover)
    finding = prover.finding(
        "the level set is bounded and inside the domain", decision.holds, decision.witness
    )
    return Reach("level", level) if decision.holds else Reach("local"), [finding]


def walls(theorem: Theorem, prover: Prover) -> list[sp.Rel]:
    """The edges that belong to the domain and that no solution crosses, whatever V does."""
    return [edge for edge in theorem.domain if edge.rel_op == ">=" and _is_kept_off(theorem, edge, prover)]


def _is_kept_off(theorem: Theorem, edge: sp.Rel, prover: Prover) -> bool:
    """Whether a bounded solution can neither cross the edge g = 0 nor, if that is outside, tend to it."""
    g, states = edge.lhs, theorem.loop.states
    if not prover.proves(has_gradient(g, states), theorem.inside):
        return False
    rises = [(motion.conditions, lie(g, states, motion.rates)) for motion in motions(theorem.loop)]
    if edge.rel_op == ">=":
        on_edge = [*theorem.inside, sp.Eq(g, 0)]
        return all(
            _is_multiple(rise, g, facts := [*on_edge, *map(closure, known)], prover)
            or prover.proves(rise > 0, facts)
            for known, rise in rises
        )
    return _is_barrier(theorem, g, prover) or any(
        all(prover.proves(rise >= 0, [*theorem.inside, g < strip, *known]) for known, rise in rises)
        for strip in _STRIPS
    )


def _is_multiple(rise: sp.Expr, g: sp.Expr, on_edge: Sequence[sp.Basic], prover: Prover) -> bool:
    """g' = h g with h bounded on both sides of the edge, as for a population, so that g keeps its sign."""
    h = factored(rise / g)
    has_root = any(not power.exp.is_Integer for power in h.atoms(sp.Pow))
    return not has_root and prover.proves(definedness(h), on_edge)


def _is_barrier(theorem: Theorem, g: sp.Expr, prover: Prover) -> bool:
    """V has a term -k log(g), and on bounded sets all its other terms are bounded below."""
    states, closed = theorem.loop.states, [*theorem.facts, *map(closure, theorem.domain)]
    found = False
    for term in terms(theorem, theorem.V):
        factor, varying = term.as_independent(*states, as_Add=False)
        if isinstance(varying, sp.log) and prover.proves(factor < 0, theorem.facts):
            varying = varying.args[0]
            found |= not factored(varying / g).has(*states)
        if varying.has(sp.Piecewise) or not prover.proves(definedness(varying), closed):
            return False
    return found


def _is_enclosed(theorem: Theorem, level: sp.Expr, edges: Sequence[sp.Rel], prover: Prover) -> Decision:
    """On these edges of the domain and far away, V is at least the level."""
    closed = [*theorem.facts, *map(closure, theorem.domain)]
    high = sp.And(level <= theorem.V, level > 0)
    for edge in edges:
        decision = prover.attempt(high, [*closed, sp.Eq(edge.lhs, 0)], prover.seconds / 5)
        if not decision.holds:
            is_low = decision.witness and holds_at(definedness(high), decision.witness)
            return decision if is_low else Decision(None)
    far = sp.Or(*(abs(offset) >= 10**15 for offset in theorem.offsets))
    is_bounded = (not theorem.loop.values and prover.proves(high, [*closed, far])) or is_radially_unbounded(
        theorem, prover
    )
    return Decision(True if is_bounded and prover.proves(level > 0, theorem.facts) else None)


def _highest_level(theorem: Theorem, edges: Sequence[sp.Rel], prover: Prover) -> sp.Expr | None:
    """The highest level of three digits whose level set is enclosed."""
    ranges = bounding_box(theorem.facts)
    if not all(enclose(name, ranges).bounded for name in theorem.loop.values):
        return None
    if not _is_enclosed(theorem, _level(0), edges, prover).holds:
        return None
    hasty = Prover(prover.seconds / 5)
    count = 900 * len(_DECADES)
    first_bad = bisect_left(
        range(count), True, lo=1, key=lambda k: not _is_enclosed(theorem, _level(k), edges, hasty).holds
    )
    return _level(first_bad - 1)


def _level(index: int) -> sp.Expr:
    decade, digits = divmod(index, 900)
    return (100 + digits) * sp.Integer(10) ** (_DECADES[decade] - 2)
