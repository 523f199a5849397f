"""Plots of a sampled multivariable loop: its responses, and the regions in which its signals may move."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lyapkit.models.multiloop.multivariable import Multiloop
from lyapkit.models.multiloop.runs import Run
from lyapkit.output.figures import panels, plain
from lyapkit.symbolic.errors import InputError
from lyapkit.symbolic.exact import Floats


def plot_runs(loop: Multiloop, runs: Mapping[str, Run], ax: Axes | None) -> Figure:
    """Outputs on the left and inputs on the right."""
    figure, axes = panels(ax, rows=len(loop.inputs), columns=2)
    longest = max(runs.values(), key=lambda run: run.t.size)
    for i, (left, right) in enumerate(zip(axes[::2], axes[1::2], strict=True)):
        left.plot(longest.t, longest.r[:, i], "k:", linewidth=1, label="set point")
        for scheme, run in runs.items():
            left.plot(run.t, run.y[:, i], linewidth=1.2, label=scheme)
            right.plot(run.t, run.u[:, i], linewidth=1.2, drawstyle="steps-post")
        for limit in filter(np.isfinite, (loop.limits.low[i], loop.limits.high[i])):
            right.axhline(limit, color="k", linestyle=":", linewidth=1)
        left.set(xlabel="time", ylabel=plain(loop.outputs[i]))
        right.set(xlabel="time", ylabel=plain(loop.inputs[i]))
    axes[0].legend(fontsize="small")
    return figure


def plot_regions(loop: Multiloop, run: Run, ax: Axes | None) -> Figure:
    """The first move that does not fit: among the inputs, and among the controllers' outputs."""
    mixing, n = loop.coordinator.mixing, len(loop.inputs)
    held = np.vstack([np.zeros(mixing.shape[1]), run.accepted[:-1]])
    inputs, moves = loop.input_start + held @ mixing.T, (run.wanted - held) @ mixing.T
    down, up = loop.limits.room(inputs)
    excess = np.maximum(down - moves, moves - up)
    if n < 2 or not np.any(excess > 0):
        raise InputError("The plot of regions needs two or more inputs, and a run in which a limit acts.")
    k = int(np.argmax(excess.max(axis=1) > 0))
    worst = int(excess[k].argmax())
    pair = sorted([worst, (worst + 1) % n])
    asked = run.wanted[k] - held[k]
    arrows = {"asked for": asked} | {
        label: loop.coordinator.accepted(scheme, asked, down[k], up[k])
        for label, scheme in (("simple saturation", "simple"), ("input scaling", "scaling"))
    }
    sizes = [np.abs(np.append(move, mixing @ move)).max() for move in arrows.values()]
    reach = min(1.4 * sizes[0], 5 * max(sizes[1:]) or np.inf)
    figure, (outer, inner) = panels(ax, columns=2)

    u, after = inputs[k], inputs[k] + mixing @ arrows["input scaling"]
    for centre, room, style, label in (
        (u, (loop.limits.low - u, loop.limits.high - u), "k-", "range"),
        (u, (down[k], up[k]), "C0-", "allowed now"),
        (after, loop.limits.room(after), "C0:", "allowed next"),
    ):
        _outline(outer, centre[pair], room[0][pair], room[1][pair], 10 * reach, style, label)
    _arrows(outer, u[pair], {label: (mixing @ move)[pair] for label, move in arrows.items()}, reach)
    outer.set(xlabel=plain(loop.inputs[pair[0]]), ylabel=plain(loop.inputs[pair[1]]))
    outer.set_title(f"Inputs at t = {run.t[k]:g}")

    shown = [worst * n + j for j in pair] if mixing.shape[1] > n else pair
    grid = np.linspace(-reach, reach, 300)
    plane = np.stack(np.meshgrid(grid, grid), axis=-1) @ mixing[:, shown].T
    slack = np.minimum(np.minimum(plane - down[k], up[k] - plane).min(axis=-1), reach)
    x, y = held[k, shown]
    inner.contourf(x + grid, y + grid, slack, levels=[-1e-9 * reach, 2 * reach], colors="C0", alpha=0.2)
    lowest, highest = loop.coordinator.ranges(down[k], up[k])
    _outline(inner, held[k, shown], lowest[shown], highest[shown], 10 * reach, "C0--", "ranges sent")
    _arrows(inner, held[k, shown], {label: move[shown] for label, move in arrows.items()}, reach)
    c = loop.controllers
    x_label, y_label = (
        f"PID {c.channels[i] + 1}, on the error of {loop.outputs[c.errors[i]]}" for i in shown
    )
    inner.set(xlabel=plain(x_label), ylabel=plain(y_label), title="Controllers; shaded moves fit")
    return figure


def _outline(ax: Axes, centre: Floats, down: Floats, up: Floats, far: float, style: str, label: str) -> None:
    (left, bottom), (right, top) = centre + np.maximum(down, -far), centre + np.minimum(up, far)
    if np.isfinite([down, up]).any():
        ax.plot([left, right, right, left, left], [bottom, bottom, top, top, bottom], style, label=label)


def _arrows(ax: Axes, start: Floats, moves: Mapping[str, Floats], reach: float) -> None:
    for (label, move), colour in zip(moves.items(), ("C3", "C2", "k"), strict=True):
        ax.plot(*np.transpose([start, start + move]), color=colour, marker="o", markevery=[1], label=label)
    ax.set(xlim=(start[0] - reach, start[0] + reach), ylim=(start[1] - reach, start[1] + reach))
    ax.legend(fontsize="small")
