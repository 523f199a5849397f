"""Plots of global results: the gain against what attains it, the return to rest, and witnesses."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lyapkit.output.cell_plots import cells_figure
from lyapkit.output.figures import FREQUENCY, panels, plain
from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.loop import Loop, closed_loop
from lyapkit.symbolic.lure import Lure, lure_form
from lyapkit.symbolic.model import Model
from lyapkit.verify.crosscheck import far_start, storage_along
from lyapkit.verify.linear.frozen import extremes
from lyapkit.verify.linear.operating import operating_point
from lyapkit.verify.searches.attained import Attained, Bench
from lyapkit.verify.searches.probing import resting_point
from lyapkit.verify.searches.scales import natural_scales
from lyapkit.verify.simulator.simulation import Budget, Trajectory, integrate
from lyapkit.verify.storage import check_storage
from lyapkit.verify.witness import Witness

_BUDGET = Budget(steps=30_000, implicit_steps=3_000, switches=1_000)
_LEGEND_ENTRIES = 8
_POINTS = 4_000


def gain_figure(
    model: Model,
    inputs: Sequence[str],
    outputs: Sequence[str],
    attained: Attained,
    upper: float | None,
    ax: Axes | None,
) -> Figure:
    assert attained.probe
    loop = closed_loop(model)
    try:
        lure = lure_form(loop, inputs, outputs)
    except NotApplicable:
        lure = None
    figure, axes = panels(ax, 1, 2 if lure else 1)
    by_time = axes[-1]
    if lure:
        _draw_responses(axes[0], lure, attained.lower, upper)
    run = Bench(loop, inputs, outputs, lure.rest if lure else resting_point(loop)).drive(attained.probe)
    shown = np.flatnonzero(run.supplied > 0)[:: max(1, len(run.supplied) // _POINTS)]
    ratio = np.sqrt(np.maximum(run.delivered[shown], 0) / run.supplied[shown])
    by_time.plot(run.trajectory.t[shown], ratio, color="C2", label="simulation")
    by_time.set(xlabel="time", ylabel=plain(f"‖{', '.join(outputs)}‖ / ‖{', '.join(inputs)}‖ so far"))
    by_time.set_ylim(0, 1.1 * (upper or attained.lower))
    for each in axes:
        if upper is not None:
            each.axhline(upper, color="black", linestyle="--", linewidth=1, label="proved bound")
        each.legend(loc="lower right" if each is by_time else "lower center")
    return figure


def _draw_responses(ax: Axes, lure: Lure, lower: float, upper: float | None) -> None:
    linear, m = extremes(lure), len(lure.channels)
    labels = {linear.large: "large signals", linear.small: "small signals" if m else "gain"}
    grid = np.concatenate([frozen.grid()[2:-2] for frozen in (linear.idle, *labels) if frozen])
    frequencies = np.union1d(np.geomspace(grid.min(), grid.max(), 400), grid)
    for frozen, label in labels.items():
        if frozen:
            ax.loglog(frequencies, frozen.gains(frequencies), label=label)
    ax.set(xlabel=FREQUENCY, ylabel="gain")
    ax.set_ylim(lower / 1e3, 3 * (upper or lower))


def stability_figure(
    model: Model, certificate: Certificate | None, witness: Witness | None, ax: Axes | None
) -> Figure:
    loop = closed_loop(model)
    if witness and witness.trajectory:
        figure, (states,) = panels(ax)
        _draw_states(states, loop, witness.trajectory)
        states.set_title(f"witness: {witness.kind}")
        return figure
    if certificate and certificate.claim["kind"] == "cells":
        return cells_figure(certificate, ax)
    if certificate and certificate.claim["kind"] == "stability":
        trajectory, V = _with_storage(loop, certificate)
    else:
        trajectory, V = _free_response(loop, witness), None
    figure, (states, *energy) = panels(ax, 1, 1 if V is None else 2)
    _draw_states(states, loop, trajectory)
    if V is not None:
        energy[0].semilogy(trajectory.t, np.where(1e-10 * V[0] < V, V / V[0], np.nan))
        energy[0].set(xlabel="time", ylabel="V / V(0)")
    return figure


def _with_storage(loop: Loop, certificate: Certificate) -> tuple[Trajectory, np.ndarray | None]:
    lure = lure_form(loop)
    idle, storage = extremes(lure).idle, check_storage(lure, certificate.proof, None)
    bench = Bench(loop, (), (), lure.rest)
    start = far_start(bench, lure, idle, storage)
    trajectory = _until_rest(loop, start, bench.origin, 8 * idle.slowest)
    along = storage_along(bench, lure, storage, bench.measure(trajectory))
    return trajectory, along[1] if along and loop.states else None


def _free_response(loop: Loop, witness: Witness | None) -> Trajectory:
    try:
        scales = natural_scales(loop, operating_point(loop))
    except NotApplicable:
        scales = natural_scales(loop, {})
    start = scales.rest + 3 * scales.units
    if witness and witness.state:
        start = np.array([witness.state[state.name] for state in loop.states])
    if witness:
        return integrate(loop, 8 / scales.slowest, initial=start, budget=_BUDGET)
    return _until_rest(loop, start, scales.rest, 8 / scales.slowest)


def _until_rest(loop: Loop, start: np.ndarray, rest: np.ndarray, until: float) -> Trajectory:
    """A response that is long enough to show the return, if there is one."""
    for _ in range(4):
        trajectory = integrate(loop, until, initial=start, budget=_BUDGET)
        away = abs(trajectory.x - rest)
        if trajectory.diverged or trajectory.exhausted or (away[-1] <= 0.02 * away.max(axis=0)).all():
            break
        until *= 3
    return trajectory


def _draw_states(ax: Axes, loop: Loop, trajectory: Trajectory) -> None:
    sizes = np.nan_to_num(abs(trajectory.x)).max(axis=0)
    is_uneven = len(sizes) > 1 and sizes.max() > 30 * sizes[sizes > 0].min(initial=np.inf)
    for state, values, size in zip(loop.states, trajectory.x.T, sizes, strict=True):
        ax.plot(
            trajectory.t, values / (size if is_uneven and size else 1), label=plain(state.name), linewidth=1
        )
    ax.set(xlabel="time", ylabel="states, each over its peak" if is_uneven else "states")
    if 0 < len(loop.states) <= _LEGEND_ENTRIES:
        ax.legend()
