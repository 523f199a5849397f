"""The ways to prove a region, from cheap to costly."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np
import sympy as sp

from lyapkit.analyses.polynomial_stability import candidates, global_function
from lyapkit.analyses.regional.centres import NO_LINEARISATION, Site
from lyapkit.analyses.regional.ellipsoids import Proved, largest_ellipsoid, largest_level
from lyapkit.analyses.regional.enlarging import Growth
from lyapkit.analyses.regional.levels import Levels, balanced_field
from lyapkit.analyses.squares import CHEAP
from lyapkit.lmi.solvers import Solver
from lyapkit.symbolic.errors import InputError, NotApplicable
from lyapkit.symbolic.exact import Floats, floats, identity, rationals
from lyapkit.symbolic.levelset import LevelSet, explicit_rates, read_candidate, state_text
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.methods.attraction import rational_field
from lyapkit.symbolic.polynomials import polynomial_text, quadratic_polynomial
from lyapkit.verify.regions import is_at_rest
from lyapkit.verify.searches.rays import Survey, in_deviations, landscape, survey

T = TypeVar("T")

_MOST_STATES_FOR_BOXES = 3
"""And one more for a V that the user gives."""
_CLOSE, _CLOSE_IF_SEARCHED = 0.99, 0.8
"""After a level this close to the counterexample no other method is tried. A searched V has margins too thin
for intervals to do better than sums of squares."""


@dataclass(eq=False)
class Attempts:
    """Yields checked regions in no order of size, and keeps the reasons for what failed."""

    loop: Loop
    site: Site
    solver: Solver
    reasons: list[str] = field(default_factory=list)
    surveys: dict[str, Survey] = field(default_factory=dict)

    def for_given(self, text: str) -> Iterator[Proved]:
        whole, height = self._whole(text), 0.0
        if not whole.V.xreplace(whole.centre).is_real:
            raise InputError("--lyapunov: V has no value at the equilibrium.")
        if whole.V.has(sp.Piecewise, sp.Heaviside):
            raise InputError("--lyapunov: V must be continuous, so write it with abs, min or max, not where.")
        with suppress(NotApplicable):
            if self.site.may_settle and (
                found := largest_level(self.loop, whole.centre, text, whole.V, self.solver)
            ):
                height = found[0].height
                yield found
        yield from self._noting(self._levels(whole, height, is_given=True))

    def by_search(self, points: Floats | None, degree: int | None) -> Iterator[Proved]:
        with suppress(NotApplicable):
            if self.site.may_settle and (
                found := largest_ellipsoid(self.loop, self.site.centre, points, self.solver)
            ):
                yield found
                if degree is None:
                    return
        if self._is_rational and not self.site.others:
            with suppress(NotApplicable):
                yield global_function(self.loop, self.site.centre, self.solver, 2 * CHEAP)
        for text in self._noting(self._grown(points, degree) if self.site.decay else self._degenerate()):
            yield from self._noting(self._levels(self._whole(text), 0, is_given=False))

    def surveyed(self, region: LevelSet) -> Survey:
        if region.text not in self.surveys:
            land = landscape(region.V, explicit_rates(self.loop), region.centre)
            frame = np.diag(np.where(region.origin == 0, 1, abs(region.origin)))
            others = [np.array(list(each.values()), dtype=float) - region.origin for each in self.site.others]
            for nearest in self._blind_spots(region):
                self.surveys[region.text] = survey(land, frame, nearest, others)
                if self.surveys[region.text].height > 0:
                    break
        return self.surveys[region.text]

    def _blind_spots(self, region: LevelSet) -> tuple[float, ...]:
        """About a rounded centre V does rise, and furthest out if the loop is lightly damped."""
        if is_at_rest(self.loop, region.centre):
            return (1e-11 * region.origin.any(),)
        is_centred = all(region.V.diff(x).xreplace(region.centre) == 0 for x in region.centre)
        return (1e-11, 1e-8, 1e-5) if is_centred else (1e-11, 1e-8)

    def _whole(self, text: str) -> LevelSet:
        return LevelSet(self.site.centre, text, read_candidate(self.loop, text, "V"), sp.oo)

    def _levels(self, whole: LevelSet, height: float, is_given: bool) -> Iterator[Proved]:
        rates, seen = explicit_rates(self.loop), self.surveyed(whole)
        if not 0 < seen.height < np.inf:
            offset = seen.counterexample
            point = {} if offset is None else dict(zip(whole.centre, whole.origin + offset, strict=True))
            place = f", as at {state_text(point)}" if point and not whole.origin.any() else ""
            raise NotApplicable(f"V rises, or is not positive, next to the equilibrium{place}")
        levels = Levels(
            rates, self.site, whole, landscape(whole.V, rates, whole.centre), seen, self.solver, is_given
        )
        methods = [levels.by_squares] * bool(self._is_rational and whole.V.is_polynomial(*whole.centre))
        methods += [levels.by_jacobian] * (len(rates) > 2)
        enough = seen.height * (_CLOSE if is_given else _CLOSE_IF_SEARCHED)
        for method in methods + [levels.by_intervals] * (len(rates) <= _MOST_STATES_FOR_BOXES + is_given):
            for found in self._noting(method()) if height < enough else ():
                height = max(height, found[0].height)
                yield found

    def _grown(self, points: Floats | None, degree: int | None) -> Iterator[str]:
        rates, centre, n = explicit_rates(self.loop), self.site.centre, len(self.site.centre)
        back = np.linalg.inv(self.site.metric())
        first = polynomial_text(quadratic_polynomial(rationals(back.T @ back)), centre, 15)
        rational, start = self._is_rational, self.surveyed(self._whole(first))
        if start.height > 0 and self.site.A is not None:
            highest = degree or (2 if n > 3 else 6 if rational and n < 3 else 4 if rational or n < 3 else 2)
            decay = self.site.decay * (0.01 if rational else 0.05 if n < 3 else 0.15 if n == 3 else 0.5)
            growth = Growth(in_deviations(rates, centre), floats(self.site.A), decay, points, self.solver)
            texts = (each.text(centre) for each in growth.stages(start.frame, range(2, highest + 1, 2)))
            yield next(texts, first)
            yield from texts
            # Among many states, wide margins help a proof by intervals more than a good shape does.
            yield from [first] * (n > 3 and not rational)

    def _degenerate(self) -> Iterator[str]:
        """Without a stable linearisation, V comes from sums of squares on ever smaller balls."""
        if self.site.A is None:
            raise NotApplicable(NO_LINEARISATION)
        if not self._is_rational:
            raise NotApplicable("the linearisation does not decide stability, and the model is not rational")
        field = balanced_field(explicit_rates(self.loop), self.site.centre)
        for degree in (2, 4) if len(field.T) < 5 else (2,):
            for radius in (1, 4, 16):
                if texts := list(candidates(field, self.site.centre, degree, self.solver, radius)):
                    yield from dict.fromkeys([texts[0], texts[-1]])
                    return
        raise NotApplicable("the linearisation does not decide stability, and no polynomial V was found")

    @cached_property
    def _is_rational(self) -> bool:
        with suppress(NotApplicable):
            return bool(
                rational_field(explicit_rates(self.loop), self.site.centre, identity(len(self.loop.states)))
            )
        return False

    def _noting(self, steps: Iterable[T]) -> Iterator[T]:
        try:
            yield from steps
        except NotApplicable as error:
            self.reasons.append(str(error))
