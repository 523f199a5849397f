"""Checked ellipsoids for saturated loops."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from lyapkit.lmi.ellipsoids import Ellipsoid, Goal, ellipsoids, global_ellipsoid
from lyapkit.lmi.solvers import Solver
from lyapkit.output.result import rounded
from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.exact import Floats, decimals, floats, identity, number, rationals, read_number
from lyapkit.symbolic.levelset import Centre, LevelSet, read_candidate
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.methods.regional import Saturated, saturated_form
from lyapkit.symbolic.polynomials import (
    Reader,
    constant_term,
    polynomial_text,
    quadratic_matrix,
    quadratic_polynomial,
    substitution,
)
from lyapkit.verify.certificates import Invalid
from lyapkit.verify.checker import is_positive_definite
from lyapkit.verify.ellipsoids import check_ellipsoid

Proved = tuple[LevelSet, dict[str, Any]]
"""A set, and the proof for it that has passed the check."""

_DIGITS = (6, 9, 12, 17)


def short_level(base: float, height: float, digits: int) -> sp.Rational:
    """A decimal that prints exactly, with about so many digits of the height above the base."""
    more = int(np.log10(1 + abs(base) / height))
    return sp.Rational(rounded(base + height, min(digits + more, 15), up=False))


def largest_ellipsoid(loop: Loop, centre: Centre, points: Floats | None, solver: Solver) -> Proved | None:
    """The ellipsoid of largest volume, or the one that holds the largest multiple of the points."""
    system = saturated_form(loop, centre)
    for ellipsoid, level in _proposals(system, Goal(points=points), solver):
        for region, proof in _rounded(loop, centre, ellipsoid, level):
            with suppress(Invalid):
                check_ellipsoid(system, region, proof)
                return region, proof
    return None


def largest_level(loop: Loop, centre: Centre, text: str, V: sp.Expr, solver: Solver) -> Proved | None:
    """The same for a given quadratic V."""
    system = saturated_form(loop, centre)
    polynomial = Reader(substitution(loop.states, list(centre.values()), identity(len(centre)))).polynomial(V)
    P, base = quadratic_matrix(polynomial), constant_term(polynomial)
    if not is_positive_definite(P):
        raise NotApplicable("V is not positive definite")
    for ellipsoid, level in _proposals(system, Goal(shape=floats(P)), solver):
        height = np.trace(floats(P)) / np.trace(ellipsoid.P)
        if level.is_finite:
            level = short_level(float(base), height, 7)
        # U is a multiplier of V / height, and for the whole space the height is taken as one.
        U = ellipsoid.U if level.is_finite else ellipsoid.U / height
        region, proof = LevelSet(centre, text, V, level), _proof(ellipsoid.H, U, _DIGITS[-1])
        with suppress(Invalid):
            check_ellipsoid(system, region, proof)
            return region, proof
    return None


@dataclass(frozen=True)
class EnergyBound:
    upper: str
    region: LevelSet
    proof: dict[str, Any]


def least_gain(
    loop: Loop, centre: Centre, system: Saturated, energy: sp.Rational, solver: Solver
) -> EnergyBound | None:
    for ellipsoid in ellipsoids(system, Goal(energy=float(energy)), solver):
        upper = rounded(ellipsoid.gain, 6, up=True)
        for region, proof in _rounded(loop, centre, ellipsoid, sp.S.One):
            with suppress(Invalid):
                check_ellipsoid(system, region, proof, number(energy), read_number(upper, "gain"))
                return EnergyBound(upper, region, proof)
    return None


def _proposals(system: Saturated, goal: Goal, solver: Solver) -> Iterator[tuple[Ellipsoid, sp.Expr]]:
    if everywhere := global_ellipsoid(system, goal.shape, solver):
        yield everywhere, sp.oo
    for ellipsoid in ellipsoids(system, goal, solver):
        yield ellipsoid, sp.S.One


def _rounded(loop: Loop, centre: Centre, ellipsoid: Ellipsoid, level: sp.Expr) -> Iterator[Proved]:
    """With the fewest digits that keep the shape first, since people read V."""
    scale = ellipsoid.P.diagonal() ** -0.5
    spread = np.linalg.cond(ellipsoid.P * scale * scale[:, None])
    for digits in _DIGITS:
        if spread * 10.0**-digits < 1e-3 or digits == _DIGITS[-1]:
            text = polynomial_text(quadratic_polynomial(rationals(ellipsoid.P)), centre, digits)
            region = LevelSet(centre, text, read_candidate(loop, text, "V"), level)
            yield region, _proof(ellipsoid.H, ellipsoid.U, digits)


def _proof(H: Floats, U: Floats, digits: int) -> dict[str, Any]:
    return {"method": "sector", "H": decimals(H, digits), "U": decimals(U, digits)}
