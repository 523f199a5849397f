"""Static anti-windup gains by linear matrix inequalities.

The synthesis only proposes. What is reported is the ordinary analysis of the model with the gains written in.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from lyapkit.analyses.gains import Names, channel, l2_gain
from lyapkit.analyses.regional.centres import State, mirrored, read_point
from lyapkit.analyses.regional.energy import energy_gain
from lyapkit.analyses.regional.regions import region
from lyapkit.analyses.running.deadline import TIME_IS_UP, best_within
from lyapkit.models.catalogue import ModelSource, load
from lyapkit.output.document import Block, Heading, Table, say
from lyapkit.output.result import Result, Verdict
from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.errors import InputError, NotApplicable, quoted, suggestion
from lyapkit.symbolic.exact import Floats, floats
from lyapkit.symbolic.freegains import OpenDesign, open_design, with_gains
from lyapkit.symbolic.loop import closed_loop
from lyapkit.symbolic.lure import lure_form
from lyapkit.symbolic.methods.regional import saturated_form
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.modelfile import names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from lyapkit.lmi.ellipsoids import Ellipsoid

_GOALS = ("gain", "region")
_PROPOSALS = 4
_CLOSE = 1.005
"""A proof this close to what the synthesis promised ends the search."""


@dataclass(frozen=True, repr=False, eq=False)
class AntiWindupDesign(Result):
    goal: str
    model: Model | None = None
    """The loop with the gains written in."""
    free: tuple[str, ...] = ()
    proof: Any = None
    """The result of `l2_gain`, `energy_gain` or `region` for that model."""
    reason: str | None = None
    timed_out: bool = False

    @property
    def verdict(self) -> Verdict:
        return Verdict.PROVED if self.proof else Verdict.UNKNOWN

    @property
    def certificate(self) -> Certificate | None:
        return self.proof and self.proof.certificate

    @property
    def gains(self) -> dict[str, Any]:
        """Each designed parameter, as a number or as rows of numbers."""
        parameters = self.model.parameters if self.model else {}
        return {name: np.array(parameters[name].value, dtype=float).tolist() for name in self.free}

    def headline(self) -> str:
        return f"with the designed gains, {self.proof.headline()}" if self.proof else "no design was found"

    def details(self) -> Sequence[Sequence[str]]:
        return [*self._rows(), *self.proof.details()] if self.proof else [("reason", self.reason or "")]

    def to_dict(self) -> dict[str, Any]:
        own = {"verdict": self.verdict, "goal": self.goal, "gains": self.gains, "reason": self.reason}
        missing = dict.fromkeys(
            ("lower", "upper") if self.goal == "gain" else ("V", "level", "scale", "volume")
        )
        return own | (self.proof.to_dict() if self.proof else missing) | {"timed_out": self.timed_out}

    def blocks(self) -> Sequence[Block]:
        if not self.proof:
            return super().blocks()
        text = (
            "These anti-windup gains were chosen by linear matrix inequalities, and then rounded. "
            "The proof below is for the rounded values, and does not rest on how they were found."
        )
        return [Heading("Anti-windup design"), say(text), Table((), self._rows()), *self.proof.blocks()]

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """The plot of the designed loop's analysis."""
        from lyapkit.output.figures import empty_figure

        return self.proof.plot(ax) if self.proof else empty_figure(ax, self._first_line())

    def _rows(self) -> list[tuple[str, str]]:
        return [(name, str(value)) for name, value in self.gains.items()]


@dataclass(frozen=True)
class _Task:
    model: Model
    free: tuple[str, ...]
    goal: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    contain: tuple[State, ...]
    energy: float | None
    solver: str | None


def design_antiwindup(
    model: ModelSource,
    goal: str = "gain",
    *,
    free: Names = (),
    into: Names = (),
    inputs: Names = None,
    outputs: Names = None,
    contain: Sequence[State] = (),
    energy: float | None = None,
    solver: str | None = None,
    timeout: float | None = None,
) -> AntiWindupDesign:
    """Choose static anti-windup gains, and prove the loop that results.

    `free` names parameters that multiply or divide sat(v) - v. `into` names states or signals to whose
    equations such terms are added. The `goal` "gain" asks for the least L2 gain, for all inputs or for those
    of at most this `energy`; "region" for the largest ellipsoid, or the largest multiple of `contain` in one.
    """
    points = (contain,) if isinstance(contain, Mapping) else tuple(contain or ())
    _check_options(goal, bool(inputs or outputs), bool(points), energy)
    model = load(model)
    chosen = [model.parameter_name(name) for name in names(free or (), "--free")]
    if into:
        model, added = with_gains(model, names(into, "--into"))
        chosen += added
    if not chosen:
        raise InputError(
            f"{model.source}: say where the anti-windup acts: --free with the parameters that are its gains, "
            "or --into with the controller's states and outputs."
        )
    ends = channel(model, inputs, outputs) if goal == "gain" else ((), ())
    task = _Task(model, tuple(chosen), goal, *ends, points, energy, solver)
    best, finished = best_within(timeout, partial(_designs, task))
    return replace(
        AntiWindupDesign(goal, reason=TIME_IS_UP) if best is None else best, timed_out=not finished
    )


def _check_options(goal: str, has_channel: bool, has_points: bool, energy: float | None) -> None:
    if goal not in _GOALS:
        raise InputError(f"{quoted(goal)} is not a goal. {suggestion(goal, _GOALS)}")
    if goal == "gain" and has_points:
        raise InputError("--contain shapes a region. Add --goal region.")
    if goal == "region" and (has_channel or energy is not None):
        raise InputError("--from, --to and --energy belong to --goal gain.")
    if energy is not None and not 1e-100 < energy < 1e100:
        raise InputError(f"--energy must be a positive, finite number, not {energy:g}.")


def _designs(task: _Task) -> Iterator[AntiWindupDesign]:
    """Ever better proved designs, or one result that says why there is none."""
    best, reason = math.inf, _advice(task)
    try:
        design = open_design(task.model, task.free)
        for ellipsoid, promised in islice(_proposals(task, design), _PROPOSALS):
            reason = "gains were found, but the analysis could not prove the loop with them"
            model = _designed(task, design, ellipsoid)
            proof, cost = _analysed(task, model) if model else (None, math.inf)
            if cost < best:
                best = cost
                yield AntiWindupDesign(task.goal, model, task.free, proof)
            if best <= _CLOSE * promised:
                return
    except NotApplicable as error:
        reason = str(error)
    if best == math.inf:
        yield AntiWindupDesign(task.goal, reason=reason)


def _advice(task: _Task) -> str:
    if task.goal == "region":
        return "the inequalities have no solution; the loop must be stable while nothing saturates"
    if task.energy is not None:
        return "no gains keep inputs of this energy within an ellipsoid; try a smaller --energy"
    return (
        "no gains give a global quadratic proof, as with an unstable or a lightly damped plant; "
        "try --energy, --goal region, gains into more of the controller, or gain --sweep"
    )


def _proposals(task: _Task, design: OpenDesign) -> Iterator[tuple["Ellipsoid", float]]:
    """Each with the cost that it promises, as `_analysed` measures that."""
    from lyapkit.lmi.ellipsoids import Goal, ellipsoids, global_ellipsoid
    from lyapkit.lmi.solvers import Solver

    loop, solver = design.loop, Solver(task.solver)
    lure = lure_form(loop)
    if not all(each.is_centred for each in lure.channels):
        raise NotApplicable("the loop saturates at its equilibrium")
    centre = {state: lure.rest[state] for state in loop.states}
    feeds = {name: gain.channel for name, gain in zip(design.fed, design.gains, strict=True)}
    system = saturated_form(loop, centre, task.inputs, task.outputs, feeds)
    if np.linalg.eigvals(floats(system.rate[:, : len(centre)])).real.max(initial=-1) >= 0:
        raise NotApplicable(
            "the loop is not stable while nothing saturates, and anti-windup cannot change that"
        )
    if task.goal == "gain":
        system = system if task.energy else replace(system, reach=0 * system.reach)
        yield from ((each, each.gain) for each in ellipsoids(system, Goal(energy=task.energy or 1), solver))
        return
    points = mirrored(centre, [read_point(loop, point, "--contain") for point in task.contain])
    if everywhere := global_ellipsoid(system, None, solver):
        yield everywhere, 0.0
    for each in ellipsoids(system, Goal(points=points), solver):
        yield each, _radius(each.P, points) ** -1


def _radius(P: Floats, points: Floats | None) -> float:
    """The multiple of the points in x' P x <= 1, or the n-th root of its volume."""
    if points is not None:
        return float(((points @ P) * points).sum(axis=1).max() ** -0.5)
    n = len(P)
    return math.exp(math.log(math.pi) / 2 - (math.lgamma(n / 2 + 1) + np.linalg.slogdet(P)[1] / 2) / n)


def _designed(task: _Task, design: OpenDesign, ellipsoid: "Ellipsoid") -> Model | None:
    """None if rounding leaves an algebraic loop without a unique solution."""
    try:
        model = task.model.with_parameters(design.values(ellipsoid.K.tolist(), digits=6))
        closed_loop(model)
    except InputError:
        return None
    return model


def _analysed(task: _Task, model: Model) -> tuple[Any, float]:
    """The ordinary analysis, and a cost that is infinite unless that proves something."""
    if task.goal == "region":
        found = region(model, contain=task.contain, solver=task.solver)
        size = found.scale or (found.volume or 0) ** (1 / len(found.equilibrium or "x"))
        return found, 1 / size if size else math.inf
    if task.energy is None:
        # This method covers the synthesis's own V. Costlier ones are left to `gain` on the designed model.
        gain: Any = l2_gain(model, task.inputs, task.outputs, method="piecewise", solver=task.solver)
    else:
        gain = energy_gain(
            model, inputs=task.inputs, outputs=task.outputs, energy=task.energy, solver=task.solver
        )
    return gain, gain.upper or math.inf
