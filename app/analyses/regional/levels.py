"""The largest level of a given V that sums of squares, or intervals, can prove."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq

from lyapkit.analyses.regional.centres import NO_LINEARISATION, Site
from lyapkit.analyses.regional.ellipsoids import Proved, short_level
from lyapkit.analyses.squares import find_squares
from lyapkit.lmi.solvers import Solver
from lyapkit.lmi.squares import balancing, order
from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.exact import Floats, Matrix, decimals, identity, read_matrix
from lyapkit.symbolic.levelset import Centre, LevelSet, matrix_text
from lyapkit.symbolic.methods.attraction import Field, conditions, rational_field
from lyapkit.symbolic.polynomials import terms
from lyapkit.verify.certificates import Invalid
from lyapkit.verify.contraction import Local
from lyapkit.verify.regions import float_above, read_cover
from lyapkit.verify.searches.rays import Landscape, Survey, directions, edge, fitted

_SHARES = (0.9999, 0.998)
_Stored = list[list[str]]


def squares_proof(
    rates: Sequence[sp.Expr],
    region: LevelSet,
    T: _Stored,
    solver: Solver,
    core: _Stored | None = None,
    extras: Sequence[int] = (0, 1, 2),
) -> dict[str, Any] | None:
    """A checked proof for the whole set. Raises `NotApplicable` if no level of this V can have one."""
    found = {}
    field = rational_field(rates, region.centre, _exact(T))
    for each in conditions(field, region, _exact(core) if core else None):
        lowest = 0 if each.conclusion == "empty" else order(each.constraints[-1].g)
        tried = (0,) if each.conclusion == "unbounded" else extras
        if not (data := find_squares(each.constraints, each.follows_from, lowest, solver, tried)):
            if each.conclusion == "unbounded":
                raise NotApplicable("V is not a sum of squares that grows without bound")
            return None
        found[each.label] = data
    return {"method": "squares", "T": T, **({"core": core} if core else {}), "squares": found}


def balanced_field(rates: Sequence[sp.Expr], centre: Centre) -> Field:
    """In units for which the coefficients are most alike."""
    n = len(rates)
    plain = rational_field(rates, centre, identity(n))
    coefficients = [
        (tuple(power - (k == row) for k, power in enumerate(m)), c)
        for row, rate in enumerate(plain.rates)
        for m, c in terms(rate).items()
    ]
    groups = [coefficients, list(terms(plain.denominator).items())]
    return rational_field(rates, centre, balancing(groups, n))


@dataclass(frozen=True, eq=False)
class Levels:
    """One V, with what floating point has found out about it."""

    rates: Sequence[sp.Expr]
    site: Site
    whole: LevelSet
    """With an infinite level."""
    land: Landscape
    survey: Survey
    solver: Solver
    is_given: bool
    """Only a V that the user chose is likely to have a derivative that is just semidefinite."""

    def by_squares(self) -> Iterator[Proved]:
        """First in the hope that the counterexample is all that stands in the way."""
        found = self._everywhere() if self.survey.counterexample is None else None
        found = found or next(filter(None, map(self._squares_at, _SHARES)), None)
        if found := found or _best(self._squares_at, 4):
            yield found

    @cached_property
    def _is_at_rest(self) -> bool:
        return rational_field(self.rates, self.site.centre, identity(len(self.rates))).is_at_rest

    def _everywhere(self) -> Proved | None:
        if self._is_at_rest:
            T = matrix_text(balanced_field(self.rates, self.site.centre).T)
            if proof := squares_proof(self.rates, self.whole, T, self.solver):
                return self.whole, proof
        return None

    def _squares_at(self, share: float) -> Proved | None:
        region, frame = self._at(share)
        core = None if self._is_at_rest else self._core(region, frame)
        if not self.site.decay:
            # Turning the axes would mix the degrees by which a degenerate equilibrium is stable.
            upright = decimals(np.diag(np.linalg.norm(frame, axis=1)), 1)
            with suppress(NotApplicable):
                if proof := squares_proof(self.rates, region, upright, self.solver, core):
                    return region, proof
        proof = squares_proof(self.rates, region, _stored(frame), self.solver, core)
        return (region, proof) if proof else None

    def by_jacobian(self) -> Iterator[Proved]:
        """For a quadratic V. It is seldom tight, but its cost hardly grows with the number of states."""
        T = _stored(self.survey.frame)
        local = Local(self.rates, self.site.centre, _exact(T))

        def attempt(share: float) -> Proved | None:
            with suppress(Invalid, NotApplicable):
                local.check_level(region := replace(self.whole, level=self._level(share)))
                return region, {"method": "jacobian", "T": T}
            return None

        if found := _best(attempt, 7):
            yield found

    def by_intervals(self) -> Iterator[Proved]:
        """The checker's own branch and bound, until it nears the counterexample or its budget is spent."""
        share = next(filter(self._has_box, 0.999 * 0.8 ** np.arange(60)), 0.999)
        for _ in range(3 if len(self.rates) <= 3 else 1):
            region, frame = self._at(share)
            T, core = _stored(frame), self._core(region, frame)
            box = decimals(self._box(np.array(T, dtype=float), region.height)[0], 5)
            proof: dict[str, Any] = {"method": "intervals", "T": T, "core": core, "box": box}
            if self.is_given and read_cover(self.rates, region, proof).never_rises():
                proof["lasalle"] = True
            target = float_above(region.level)
            reached = read_cover(self.rates, region, proof).proved_level(target)
            if reached > target:
                yield region, proof
                return
            if (part := 1 - (target - reached) / region.height) > 1e-6:
                lower = replace(region, level=self._level(0.99999 * part * share))
                with suppress(Invalid):
                    Local(self.rates, region.centre, _exact(core)).check_core(lower)
                    if float_above(lower.level) < reached:
                        yield lower, proof
            if part > 0.5:
                return
            # A smaller box wastes less of the budget, and may keep clear of where V is undefined.
            share *= max(min(3 * part, 0.5), 0.1)

    def _level(self, share: float) -> sp.Expr:
        return short_level(float(self.whole.V.xreplace(self.site.centre)), share * self.survey.height, 6)

    def _at(self, share: float) -> tuple[LevelSet, Floats]:
        region = replace(self.whole, level=self._level(share))
        return region, fitted(self.land.V, self.survey.frame, region.height, passes=1)

    def _core(self, region: LevelSet, frame: Floats) -> _Stored:
        if self.site.A is None:
            raise NotApplicable(NO_LINEARISATION)
        if not self.site.decay:
            raise NotApplicable("the linearisation is not stable, and intervals need that")
        metric = _stored(self.site.metric(frame))
        local = Local(self.rates, region.centre, _exact(metric))
        for radius in (fmpq(step, 10**k) for k in range(1, 10) for step in (5, 3, 2, 1)):
            with suppress(Invalid):
                local.check_core(region, radius)
                core = matrix_text(local.T * radius)
                Local(self.rates, region.centre, _exact(core)).check_core(region)
                return core
        raise NotApplicable("no neighbourhood of the equilibrium was shown to contract")

    def _box(self, T: Floats, height: float) -> tuple[Floats, float]:
        """As roomy as it can be while V is defined and high on its faces; and the least V on them."""
        units = directions(len(T), 2048)
        rim = units * edge(self.land.V, units @ T.T, height).clip(max=1e3)[:, None]
        on_cube = units / abs(units).max(axis=1, keepdims=True)

        def lowest(box: Floats) -> float:
            faces = box.mean(axis=0) + on_cube * (box[1] - box[0]) / 2
            return min(np.nan_to_num(self.land.V(faces @ T.T), nan=-np.inf).min(), 1.02 * height)

        tight = np.array([rim.min(axis=0), rim.max(axis=0)])
        box = max((tight * (1 + room) for room in (0.25, 0.1, 0.03, 0.01, 0.003)), key=lowest)
        return box, lowest(box)

    def _has_box(self, share: float) -> bool:
        region, frame = self._at(share)
        return self._box(frame, region.height)[1] > 0.8 * region.height


def _best(attempt: Callable[[float], Proved | None], bisections: int) -> Proved | None:
    """At the largest share of the limit that succeeds: down in growing strides, then by bisection."""
    high = 1.0
    for low in (0.9, 0.5, 0.1, 1e-2, 1e-4, 1e-8):
        if best := attempt(low):
            break
        high = low
    for _ in range(bisections if best else 0):
        found = attempt(share := math.sqrt(low * high))
        best, low, high = (found, share, high) if found else (best, low, share)
    return best


def _stored(frame: Floats) -> _Stored:
    """With as few digits as keep its shape."""
    skew = np.linalg.cond(frame / np.linalg.norm(frame, axis=1, keepdims=True))
    tidy = np.where(abs(frame) * skew > 1e-4 * abs(frame).max(axis=1, keepdims=True), frame, 0.0)
    return decimals(tidy, min(3 + int(math.log10(skew)), 17))


def _exact(stored: _Stored) -> Matrix:
    return read_matrix(stored, len(stored), len(stored), "frame")
