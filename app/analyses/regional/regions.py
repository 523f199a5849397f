"""A proved region of attraction."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lyapkit.analyses.regional.centres import (
    NO_LINEARISATION,
    State,
    locate,
    mirrored,
    read_point,
    with_others,
)
from lyapkit.analyses.running.deadline import TIME_IS_UP, best_within
from lyapkit.models.catalogue import ModelSource, read_model
from lyapkit.output.attraction import region_blocks
from lyapkit.output.document import Block, Figure, Table
from lyapkit.output.result import Result, Verdict, rounded_down
from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.errors import Contradiction, InputError, NotApplicable
from lyapkit.symbolic.exact import Floats
from lyapkit.symbolic.levelset import LevelSet, read_candidate, state_text
from lyapkit.symbolic.loop import Loop, closed_loop
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.writing import as_text
from lyapkit.verify.boundary import boundary_starts, confirm_region, settling_time
from lyapkit.verify.searches.rays import edge, fitted, height_of, volume
from lyapkit.verify.witness import Witness

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure as Drawing

    from lyapkit.analyses.regional.attempts import Attempts
    from lyapkit.lmi.solvers import Solver

_METHODS = {
    "sector": "regional sector condition",
    "squares": "sum of squares",
    "intervals": "interval branch and bound",
    "jacobian": "interval bounds on the Jacobian",
}
_LONGEST_V = 200
_HIGHEST_DEGREE = 10


@dataclass(frozen=True, repr=False, eq=False)
class Region(Result):
    """The states around the equilibrium with V <= level. An infinite level is the whole state space."""

    verdict: Verdict
    model: Model
    equilibrium: Mapping[str, float] | None = None
    V: str | None = None
    level: float | None = None
    scale: float | None = None
    """The largest multiple of the points to contain, and of their mirror images, that lies in the region."""
    volume: float | None = None
    limit: float | None = None
    """The lowest level at which V was found not to fall. No proof with this V can reach it."""
    counterexample: Mapping[str, float] | None = None
    """The state at which it was."""
    method: str | None = None
    certificate: Certificate | None = None
    witness: Witness | None = None
    reason: str | None = None
    others: Sequence[Mapping[str, float]] = ()
    """Other equilibria that were met while choosing this one."""
    timed_out: bool = False
    _view: "_View | None" = None

    def headline(self) -> str:
        subject = "the equilibrium" + (f" at {state_text(self.equilibrium)}" if self.equilibrium else "")
        if self.witness:
            return f"{subject} is unstable: {self.witness.text}"
        if self.level is None:
            return f"no region of attraction was proved for {subject}"
        if self.level == np.inf:
            return f"{subject} attracts every state"
        return f"{subject} attracts the states around it with V <= {self.level:.15g}"

    def details(self) -> list[tuple[str, str]]:
        rows = [("reason", self.reason)] if self.reason else []
        if self.V and self.method:
            shown = (
                self.V if len(self.V) <= _LONGEST_V else f"{self.V[:_LONGEST_V]}... (all of it with --json)"
            )
            rows += [("V", shown), ("proof", f"{self.method}, checked rigorously; simulations agree")]
        rows += self._figures()
        rows += [("other equilibrium", state_text(other)) for other in self.others[:4]]
        if self.witness and self.others:
            rows.append(("next", "choose another equilibrium with --equilibrium NAME=VALUE,..."))
        elif self.reason and NO_LINEARISATION in self.reason:
            rows.append(("next", "lyapkit stability or lyapkit check, which allow for that"))
        elif self.reason and self.equilibrium:
            rows.append(
                ("next", "leave --lyapunov out to search for V" if self.V else "try a V with --lyapunov")
            )
        return rows

    def _figures(self) -> list[tuple[str, str]]:
        if self.level in (None, np.inf):
            return []
        limit = "no state was found at which V does not fall"
        if self.counterexample:
            limit = f"V stops falling at level {self.limit:.7g}, at {state_text(self.counterexample)}"
        scale = [("scale", f"{self.scale:g} times each point, and its mirror image")] if self.scale else []
        return [*scale, ("volume", f"{self.volume:.5g}"), ("limit", limit)]

    def to_dict(self) -> dict[str, Any]:
        keys = "verdict V level scale volume limit counterexample equilibrium method reason timed_out"
        witness = self.witness.to_dict() if self.witness else None
        return {**{key: getattr(self, key) for key in keys.split()}, "witness": witness}

    def blocks(self) -> Sequence[Block]:
        if not (self._view and self.certificate):
            return super().blocks()
        figures = [Table((), rows)] if (rows := self._figures()) else []
        picture = Figure("region", self.plot, "The proved region of attraction, with simulated trajectories.")
        return [*region_blocks(self._view.region, self.certificate.proof), *figures, picture]

    def plot(self, ax: "Axes | None" = None, states: Sequence[str] | None = None) -> "Drawing":
        """The region with trajectories and equilibria. Above two states, its slice along the two `states`."""
        from lyapkit.output.figures import empty_figure
        from lyapkit.output.portraits import portrait

        if not self._view:
            return empty_figure(ax, self._first_line())
        view, marks = self._view, {}
        if self.counterexample:
            marks["V stops falling"] = np.array([list(self.counterexample.values())]) - view.region.origin
        if view.points is not None and self.scale not in (None, np.inf):
            marks["scaled points"] = view.points * self.scale
        return portrait(ax, closed_loop(self.model), view.region, view.frame, view.until, marks, states)


@dataclass(frozen=True, eq=False)
class _View:
    region: LevelSet
    frame: Floats
    until: float
    points: Floats | None


def region(
    model: ModelSource,
    lyapunov: Any = None,
    contain: Sequence[State] = (),
    *,
    equilibrium: State | None = None,
    degree: int | None = None,
    solver: str | None = None,
    timeout: float | None = None,
) -> Region:
    """Prove a region of attraction for zero inputs, as a level set of a function V.

    `lyapunov` fixes V, as text or a SymPy expression. Otherwise a V of at most `degree` is searched for
    that makes the volume large or, with `contain`, the multiple of those points and their mirror images.
    `equilibrium` is a point near the one that is meant. Points are dictionaries such as {"x1": 1, "x2": -1}.
    """
    from lyapkit.lmi.solvers import Solver

    model = read_model(model)
    if degree is not None and (lyapunov is not None or degree not in range(2, _HIGHEST_DEGREE + 1, 2)):
        raise InputError(f"--degree is an even number from 2 to {_HIGHEST_DEGREE}, and not for a given V.")
    text = None if lyapunov is None else as_text(lyapunov, "--lyapunov")
    points = [contain] if isinstance(contain, Mapping) else list(contain or ())
    work = partial(_improving, model, text, points, equilibrium, degree, Solver(solver))
    best, finished = best_within(timeout, work)
    best = Region(Verdict.UNKNOWN, model, V=text, reason=TIME_IS_UP) if best is None else best
    return replace(best, timed_out=not finished)


def _improving(
    model: Model,
    text: str | None,
    contain: Sequence[State],
    near: State | None,
    degree: int | None,
    solver: "Solver",
) -> Iterator[Region]:
    """Ever larger regions, or one result that says why there is none."""
    from lyapkit.analyses.regional.attempts import Attempts

    loop, blank = closed_loop(model), Region(Verdict.UNKNOWN, model, V=text)
    if not loop.states:
        raise InputError(f"{model.source}: a region needs a model with states.")
    given = [read_point(loop, point, "--contain") for point in contain]
    try:
        if text is not None and not read_candidate(loop, text, "--lyapunov").free_symbols:
            raise InputError("--lyapunov: V must depend on the states.")
        site = locate(loop, None if near is None else read_point(loop, near, "--equilibrium"))
    except NotApplicable as error:
        yield replace(blank, reason=str(error))
        return
    if witness := site.instability():
        site = with_others(loop, site)
    blank = replace(blank, equilibrium=_named(site.centre), others=[_named(each) for each in site.others])
    points = mirrored(site.centre, given)
    if witness:
        yield replace(blank, verdict=Verdict.REFUTED, witness=witness)
        return
    attempts, largest = Attempts(loop, site if text is None else with_others(loop, site), solver), 0.0
    for found, proof in attempts.by_search(points, degree) if text is None else attempts.for_given(text):
        result = _measured(blank, attempts, found, proof, points)
        if (size := result.scale or result.volume or 0) > largest:
            largest = size
            yield _confirmed(result, loop)
        if not found.level.is_finite:
            return
    if not largest:
        yield replace(blank, reason="; ".join(dict.fromkeys(attempts.reasons)) or "no level passed the check")


def _named(state: Mapping[Any, Any]) -> dict[str, float]:
    return {x.name: float(value) for x, value in state.items()}


def _measured(
    blank: Region, attempts: "Attempts", found: LevelSet, proof: Mapping[str, Any], points: Floats | None
) -> Region:
    loop, V, n = attempts.loop, height_of(found.V, found.centre), len(found.centre)
    result = replace(
        blank,
        verdict=Verdict.PROVED,
        V=found.text,
        level=float(found.level),
        method=_METHODS[proof["method"]],
        certificate=Certificate(loop.model, {"kind": "region", **found.to_data()}, proof),
    )
    if found.level.is_finite:
        frame = fitted(V, np.eye(n), found.height, passes=5)
        result = replace(result, volume=volume(V, frame, found.height), **_limit(attempts, found))
        if points is not None:
            sizes = np.linalg.norm(np.linalg.solve(frame, points.T), axis=0)
            scale = (edge(V, points / sizes[:, None], found.height) / sizes).min()
            result = replace(result, scale=rounded_down(scale * (1 - 1e-9)))
    else:
        frame = np.array(proof["T"], dtype=float) if "T" in proof else 3 * fitted(V, np.eye(n), 1.0)
        result = replace(result, volume=np.inf, scale=None if points is None else np.inf)
    until = settling_time(loop, found, boundary_starts(found, frame, 8), attempts.site.decay)
    return replace(result, _view=_View(found, frame, until, points))


def _limit(attempts: "Attempts", found: LevelSet) -> dict[str, Any]:
    with suppress(NotApplicable):
        seen = attempts.surveyed(found)
        if seen.counterexample is not None and seen.height > 1e-6 * found.height:
            if seen.height < found.height * (1 - 1e-6):
                title = attempts.loop.model.title
                raise Contradiction(
                    f"{title}: a region passed its check, but V does not fall at a point in it"
                )
            state = dict(zip(found.centre, found.origin + seen.counterexample, strict=True))
            return {"limit": float(found.level) - found.height + seen.height, "counterexample": _named(state)}
    return {}


def _confirmed(result: Region, loop: Loop) -> Region:
    """Simulated from the boundary, also where it comes closest to the counterexample."""
    assert result._view
    found = result._view.region
    starts = boundary_starts(found, result._view.frame, 6)
    if result.counterexample:
        ray = np.array([list(result.counterexample.values())]) - found.origin
        starts = np.vstack(
            [starts, ray * (1 - 1e-9) * edge(height_of(found.V, found.centre), ray, found.height)]
        )
    confirm_region(loop, found, starts, result._view.until)
    return result
