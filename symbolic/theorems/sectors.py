"""The circle and Popov criteria for a loop with one nonlinearity, from the KYP lemma.

In deviations, x' = A x + B q and v = C x + D q, where q = phi(v) has q (v - q) >= 0. For
V = x' P x + eta * (the integral of phi from 0 to v), dV/dt + q (v - q) is the lemma's form. The circle
criterion is eta = 0. V is positive, for either sign of eta, because the frequency inequality keeps the loop
stable for every linear phi in the sector.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import sympy as sp

from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.expressions import symbol
from lyapkit.symbolic.factoring import factored
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.lure import symbolic_lure_form
from lyapkit.symbolic.signs import holds_at
from lyapkit.symbolic.theorems.hurwitz import characteristic, hurwitz, linearised, reduced
from lyapkit.symbolic.theorems.hypotheses import Span, between
from lyapkit.symbolic.theorems.kyp import (
    Lemma,
    always_positive,
    essential,
    is_always_positive,
    positive_spans,
    solution,
)


@dataclass(frozen=True)
class Criterion:
    name: str
    margin: sp.Expr
    """Must be positive at every frequency."""
    conditions: tuple[sp.Basic, ...] | None
    """The same on the symbolic parameters, with A Hurwitz; None if the margin's degree is too high."""
    admissible: Mapping[str, list[Span]]
    """Where it holds as one parameter moves, or for Popov's criterion as eta does."""
    holds: bool | None
    """At the model's values."""
    eta: sp.Expr = sp.S.Zero
    P: sp.Matrix | None = None


@dataclass(frozen=True)
class Sector:
    loop: Loop
    q: sp.Expr
    H: sp.Expr
    """The transfer function from q to v."""
    s: sp.Symbol
    w: sp.Symbol
    eta: sp.Symbol
    criteria: tuple[Criterion, ...] = ()


def unused(stem: str, loop: Loop) -> sp.Symbol:
    """A symbol whose name the model does not use."""
    names = (stem, *(f"{stem}{k}" for k in range(len(loop.signals) + len(loop.parameters) + 1)))
    return symbol(next(name for name in names if name not in loop.signals and name not in loop.parameters))


def sector_criteria(loop: Loop) -> Sector:
    lure = symbolic_lure_form(loop, (), ())
    n, channels, delays, _ = lure.sizes
    if channels != 1 or delays or not n:
        raise NotApplicable("frequency conditions need states, exactly one nonlinearity, and no delay")
    rate, v = sp.Matrix(lure.rate), sp.Matrix(lure.v)
    A, B, C, D = rate[:, :n], rate[:, n], v[:, :n], v[0, n]
    s, w, eta = (unused(stem, loop) for stem in ("s", "omega", "eta"))
    circle = Lemma(A, B, sp.zeros(n), C.T / 2, D - 1)
    popov = replace(circle, S=(C + eta * C * A).T / 2, R=eta * (C * B)[0] - 1)
    N, d = circle.resolvent(s)
    sector = Sector(loop, lure.channels[0].q, factored((C * N)[0] / d + D), s, w, eta)
    # An equilibrium that moves with the parameters is the one analysed only while it stays in its cell.
    point = {x: lure.rest[x] for x in loop.states}
    stays = linearised(loop, point)[1] if loop.values and any(point.values()) else []
    inequalities = [each for each in (*loop.conditions, *stays) if isinstance(each, sp.Gt | sp.Lt)]
    needed = [*hurwitz(characteristic(A, s), s), *(each.gts - each.lts for each in inequalities)]
    lemmas = {"circle": circle, **({"Popov": popov} if D == 0 else {})}
    return replace(sector, criteria=tuple(_criterion(*each, sector, needed) for each in lemmas.items()))


def _criterion(name: str, lemma: Lemma, sector: Sector, needed: list[sp.Expr]) -> Criterion:
    values, eta = sector.loop.values, sector.eta
    above, below = lemma.frequency_form(sector.w)
    stable = [each > 0 for each in needed]
    c = essential(-above, sector.w, stable)
    closed = always_positive(c)
    conditions = None if closed is None else tuple(reduced([*stable, *closed]))
    admissible: dict[str, list[Span]] = {}
    for moving in values if name == "circle" else [eta]:
        fixed = {other: value for other, value in values.items() if other != moving}
        found = positive_spans([e.xreplace(fixed) for e in c], [e.xreplace(fixed) for e in needed], moving)
        admissible |= {} if found is None else {moving.name: found}
    result = Criterion(name, factored(-above / below), conditions, admissible, None)
    if name == "circle":
        holds = holds_at(sp.And(*stable), values) and is_always_positive([e.xreplace(values) for e in c])
        result = replace(result, holds=holds)
    elif (choices := admissible.get(eta.name)) is not None:
        chosen = between(choices[0].low, choices[0].high) if choices else sp.S.Zero
        result = replace(result, holds=bool(choices), eta=chosen)
    try:
        return replace(result, P=solution(lemma.at({**values, eta: result.eta}))) if result.holds else result
    except NotApplicable:
        return result
