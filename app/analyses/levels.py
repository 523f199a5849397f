"""The largest level of a given V that sums of squares, or intervals, can prove."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from lyapkit.analyses.centres import Site
from lyapkit.analyses.ellipsoids import Proved
from lyapkit.analyses.squares import find_squares
from lyapkit.lmi.solvers import Solver
from lyapkit.lmi.squares import order
from lyapkit.output.result import rounded
from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.exact import Floats, Matrix, decimals, read_matrix
from lyapkit.symbolic.levelset import LevelSet
from lyapkit.symbolic.methods.attraction import conditions, rational_field
from lyapkit.verify.boxes import check_core
from lyapkit.verify.certificates import Invalid
from lyapkit.verify.rays import Landscape, Survey, directions, edge, fitted
from lyapkit.verify.regions import read_cover

_SHARES = (0.9999, 0.998)
_BISECTIONS = 7
_BOXES = 60_000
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

    def by_squares(self) -> Iterator[Proved]:
        """Ever higher levels, starting with the hope that the counterexample is all that stands in the way."""
        if self.survey.counterexample is None and (found := self._everywhere()):
            yield found
            return
        for share in _SHARES:
            if found := self._squares_at(share):
                yield found
                return
        low, high = 0.0, _SHARES[-1]
        for attempt in range(_BISECTIONS):
            share = math.sqrt(low * high) if low else high / 2 ** (2**attempt)
            if found := self._squares_at(share):
                yield found
            low, high = (share, high) if found else (low, share)
            if share < 1e-9:
                return

    def _everywhere(self) -> Proved | None:
        field = rational_field(
            self.rates, self.site.centre, np.eye(len(self.rates), dtype=int).astype(object)
        )
        for T in (self.survey.frame / 100, np.eye(len(self.rates))) if field.is_at_rest else ():
            scales = decimals(np.diag(np.linalg.norm(T, axis=1)), 1)
            if proof := squares_proof(self.rates, self.whole, scales, self.solver):
                return self.whole, proof
        return None

    def _squares_at(self, share: float) -> Proved | None:
        region, frame = self._at(share)
        field = rational_field(self.rates, region.centre, _exact(_stored(frame)))
        core = None if field.is_at_rest else self._core(region, frame)
        # Turning the axes would mix the degrees by which a degenerate equilibrium is stable.
        upright = decimals(np.diag(np.linalg.norm(frame, axis=1)), 1)
        for T in [_stored(frame)] if self.site.decay else [upright, _stored(frame)]:
            with suppress(NotApplicable) if T is upright else suppress():
                if proof := squares_proof(self.rates, region, T, self.solver, core):
                    return region, proof
        return None

    def by_intervals(self) -> Iterator[Proved]:
        """The checker's own branch and bound, run until it nears the counterexample or its budget is spent."""
        share = 0.999
        for _ in range(3):
            region, frame = self._at(share)
            proof = {"method": "intervals", "T": _stored(frame), "core": self._core(region, frame)}
            proof["box"] = self._box(np.array(proof["T"], dtype=float), region.height)
            target = float(np.nextafter(float(region.level), np.inf))
            reached, _ = read_cover(self.rates, region, proof).proved_level(target, _BOXES)
            if reached > target:
                yield region, proof
                return
            part = 1 - (target - reached) / region.height
            if part > 1e-6:
                lower = replace(region, level=self._level(0.99999 * part * share))
                with suppress(Invalid):
                    check_core(self.rates, lower, _exact(proof["core"]))
                    if lower.level < reached * (1 - 1e-15 * np.sign(reached)):
                        yield lower, proof
            if part > 0.5:
                return
            # A smaller box wastes less of the budget, and may keep clear of where V is undefined.
            share *= max(min(3 * part, 0.5), 0.1)

    def _level(self, share: float) -> sp.Expr:
        base, height = float(self.whole.V.xreplace(self.site.centre)), share * self.survey.height
        digits = min(6 + int(math.log10(1 + abs(base) / height)), 15)
        return sp.Rational(rounded(base + height, digits, up=False))

    def _at(self, share: float) -> tuple[LevelSet, Floats]:
        region = replace(self.whole, level=self._level(share))
        return region, fitted(self.land.V, self.survey.frame, region.height, passes=1)

    def _core(self, region: LevelSet, frame: Floats) -> _Stored:
        if not self.site.decay:
            raise NotApplicable("the linearisation is not stable, and intervals need that")
        metric = self.site.metric(frame)
        for halvings in range(1, 30):
            core = _stored(metric / 2**halvings)
            with suppress(Invalid):
                check_core(self.rates, region, _exact(core))
                return core
        raise NotApplicable("no neighbourhood of the equilibrium was shown to contract")

    def _box(self, T: Floats, height: float) -> _Stored:
        """As roomy as it can be with V above the level on its faces, which other parts of the set may cross."""
        units = directions(len(T), 2048)
        rim = units * edge(self.land.V, units @ T.T, height).clip(max=1e3)[:, None]
        on_cube = units / abs(units).max(axis=1, keepdims=True)

        def lowest(box: Floats) -> float:
            faces = box.mean(axis=0) + on_cube * (box[1] - box[0]) / 2
            return min(np.nan_to_num(self.land.V(faces @ T.T), nan=-np.inf).min(), 1.02 * height)

        tight = np.array([rim.min(axis=0), rim.max(axis=0)])
        return decimals(max((tight * (1 + room) for room in (0.25, 0.1, 0.03, 0.01, 0.003)), key=lowest), 5)


def _stored(frame: Floats) -> _Stored:
    """With as few digits as keep its shape."""
    skew = np.linalg.cond(frame / np.linalg.norm(frame, axis=1, keepdims=True))
    tidy = np.where(abs(frame) * skew > 1e-4 * abs(frame).max(axis=1, keepdims=True), frame, 0.0)
    return decimals(tidy, min(3 + int(math.log10(skew)), 17))


def _exact(stored: _Stored) -> Matrix:
    return read_matrix(stored, len(stored), len(stored), "frame")
