"""A region in the state space, with trajectories and equilibria."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import ndimage

from lyapkit.output.figures import panels, plain
from lyapkit.symbolic.equilibria import equilibria
from lyapkit.symbolic.errors import InputError, NotApplicable
from lyapkit.symbolic.exact import Floats
from lyapkit.symbolic.levelset import LevelSet
from lyapkit.symbolic.loop import Loop
from lyapkit.verify.boundary import boundary_starts, free_runs
from lyapkit.verify.searches.rays import directions, height_of
from lyapkit.verify.simulator.simulation import Budget, Trajectory

_BUDGET = Budget(steps=20_000, implicit_steps=400, switches=200, growth=1e4)
_GRID = 401
_ROOM = 1.4
_INSIDE: dict[str, Any] = {"color": "C0", "linewidth": 0.9, "label": "starts on the boundary"}
_OUTSIDE: dict[str, Any] = {"color": "0.6", "linewidth": 0.7, "label": "starts outside"}


def portrait(
    ax: Axes | None,
    loop: Loop,
    region: LevelSet,
    frame: Floats,
    until: float,
    marks: Mapping[str, Floats],
    states: Sequence[str] | None,
) -> Figure:
    """`marks` are deviations from the equilibrium, by their label."""
    names = [x.name for x in loop.states]
    if states is not None and not (len(set(states)) == len(states) == 2 and set(states) <= set(names)):
        raise InputError(f"The plot needs two different states from {', '.join(names)}.")
    shown = [names.index(name) for name in states or names[:2]]
    figure, (axes,) = panels(ax)
    plane = _slice(frame, shown)
    rim = (
        boundary_starts(region, plane, 240)
        if region.level.is_finite
        else directions(len(shown), 240) @ plane.T
    )
    starts = rim[:: max(len(rim) // 12, 1)]
    inside = free_runs(loop, region, starts, until, _BUDGET)
    outside = free_runs(loop, region, 1.25 * starts, until, _BUDGET) if region.level.is_finite else []
    window = region.origin[shown] + _ROOM * np.array([rim.min(axis=0), rim.max(axis=0)])[:, shown]
    if len(shown) == 1:
        _against_time(axes, region, rim, inside, outside)
        axes.set(xlabel="time", ylabel=plain(names[0]), ylim=window[:, 0], xlim=(0, until))
    else:
        _fill(axes, region, plane, rim, shown)
        for runs, style in ((outside, _OUTSIDE), (inside, _INSIDE)):
            for run in runs:
                axes.plot(*run.x[:, shown].T, **style)
        _mark(axes, loop, region, marks, shown, window)
        axes.set(xlabel=plain(names[shown[0]]), ylabel=plain(names[shown[1]]))
        axes.set(xlim=window[:, 0], ylim=window[:, 1])
    if len(names) > 2:
        axes.set_title(
            "Slice through the equilibrium; trajectories and points are projected", fontsize="medium"
        )
    labelled = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    axes.legend(labelled.values(), labelled, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _slice(frame: Floats, shown: Sequence[int]) -> Floats:
    """Columns along the shown states that map the unit circle to the slice of the frame's ellipsoid."""
    axes = np.eye(len(frame))[:, shown]
    return axes @ np.linalg.inv(np.linalg.qr(np.linalg.solve(frame, axes))[1])


def _against_time(
    axes: Axes, region: LevelSet, rim: Floats, inside: Sequence[Trajectory], outside: Sequence[Trajectory]
) -> None:
    if region.level.is_finite:
        axes.axhspan(*(region.origin + rim)[:, 0], color="C0", alpha=0.15, label="proved region")
    for runs, style in ((outside, _OUTSIDE), (inside, _INSIDE)):
        for run in runs:
            axes.plot(run.t, run.x[:, 0], **style)


def _fill(axes: Axes, region: LevelSet, plane: Floats, rim: Floats, shown: Sequence[int]) -> None:
    """The part of the level set about the equilibrium, on a grid that follows it however thin it is."""
    if not region.level.is_finite:
        axes.set_facecolor(("C0", 0.15))
        axes.fill([], [], color="C0", alpha=0.15, label="proved: every state")
        return
    reach = _ROOM * abs(np.linalg.lstsq(plane, rim.T)[0]).max()
    ticks = np.linspace(-reach, reach, _GRID)
    points = np.stack(np.meshgrid(ticks, ticks), axis=-1) @ plane.T
    V = np.nan_to_num(height_of(region.V, region.centre)(points) / region.height, nan=2).clip(max=2)
    parts, _ = ndimage.label(V <= 1)
    V[(parts > 0) & (parts != parts[_GRID // 2, _GRID // 2])] = 2
    x, y = np.moveaxis((region.origin + points)[..., shown], -1, 0)
    axes.contourf(x, y, V, [-1, 1], colors="C0", alpha=0.15)
    axes.contour(x, y, V, [1], colors="C0", linewidths=1.8)
    axes.fill([], [], color="C0", alpha=0.15, label="proved region")


def _mark(
    axes: Axes,
    loop: Loop,
    region: LevelSet,
    marks: Mapping[str, Floats],
    shown: Sequence[int],
    window: Floats,
) -> None:
    axes.plot(*region.origin[shown], "ko", markersize=5, label="equilibrium")
    for (label, points), style in zip(marks.items(), ("C3x", "C2s"), strict=False):
        axes.plot(*(region.origin + points)[:, shown].T, style, markersize=6, label=label)
    with suppress(NotApplicable):
        found = np.array([[e.point[x] for x in loop.states] for e in equilibria(loop, seconds=2).points])
        for state in found:
            point, offset = state[shown], state - region.origin
            is_other = not np.allclose(offset, 0, atol=1e-6 * np.ptp(window, axis=0).min())
            if is_other and ((window[0] < point) & (point < window[1])).all():
                axes.plot(*point, "ko", markerfacecolor="white", markersize=5, label="other equilibria")
