"""A proof by cells as a picture: the cells, the level sets of V, and trajectories that cross them inwards."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lyapkit.output.figures import panels, plain
from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.exact import Floats, floats, inverse
from lyapkit.symbolic.loop import Loop, closed_loop
from lyapkit.verify.cellwise import CellStorage
from lyapkit.verify.replays.cells import checked_storage
from lyapkit.verify.simulator.simulation import Budget, Trajectory, integrate_many

_BUDGET = Budget(steps=20_000, implicit_steps=400, switches=30)
_REACH = 3
"""Of the starts, in the proof's own units."""
_GRID = 301


def cells_figure(certificate: Certificate, ax: Axes | None) -> Figure:
    """Above two states, the cells and level sets are those of the slice through the equilibrium."""
    loop = closed_loop(certificate.model)
    storage = checked_storage(loop, certificate)
    rest, T = floats(storage.frame.rest), floats(storage.frame.T)[:, :2]
    angles = 0.4 + np.arange(4) * np.pi / 2 if len(rest) > 1 else np.array([0, np.pi])
    starts = rest + _REACH * np.column_stack([np.cos(angles), np.sin(angles)])[:, : T.shape[1]] @ T.T
    decay = float(certificate.claim.get("decay_rate", 0))
    until = 6 / decay if decay else 20 / float(storage.frame.speed)
    runs = integrate_many(loop, until, [(None, start) for start in starts], _BUDGET)
    figure, (states, falling) = panels(ax, 1, 2)
    for run in runs:
        V = storage.at(run.x)[0]
        falling.semilogy(run.t, np.where(1e-8 * V[0] < V, V / V[0], np.nan), linewidth=1)
        states.plot(*(run.x.T[:2] if len(rest) > 1 else (run.t, run.x[:, 0])), linewidth=0.9)
    if decay:
        end = max(run.t[-1] for run in runs)
        falling.semilogy([0, end], [1, np.exp(-decay * end)], "k--", linewidth=1, label="proved decay")
        falling.legend()
    falling.set(xlabel="time", ylabel="V / V(0)")
    if len(rest) > 1:
        _draw_plane(states, loop, storage, runs)
    else:
        states.set(xlabel="time", ylabel=plain(loop.states[0].name))
    return figure


def _draw_plane(ax: Axes, loop: Loop, storage: CellStorage, runs: list[Trajectory]) -> None:
    rest = floats(storage.frame.rest)
    half = 1.1 * np.max([abs(run.x - rest).max(axis=0) for run in runs], axis=0)
    across, up = np.meshgrid(*(rest[k] + half[k] * np.linspace(-1, 1, _GRID) for k in (0, 1)))
    points = np.tile(rest, (across.size, 1))
    points[:, 0], points[:, 1] = across.ravel(), up.ravel()

    def contours(values: Floats, levels: Floats, color: str, style: str, label: str | None) -> None:
        ax.contour(
            across, up, values.reshape(up.shape), levels, colors=color, linewidths=0.7, linestyles=style
        )
        ax.plot([], [], color=color, linewidth=0.7, linestyle=style, label=label)

    V = storage.at(points)[0]
    contours(V, np.median(V) * np.linspace(0.2, 1, 4) ** 2, "0.45", "solid", "levels of V")
    planes, scaled = floats(storage.ramps.planes), (points - rest) @ floats(inverse(storage.frame.T)).T
    sides = planes[:, : len(rest)] @ scaled.T + planes[:, -1:]
    for k, side in enumerate(side for side in sides if side.min() < 0 < side.max()):
        contours(side, np.zeros(1), "black", "dotted", None if k else "cells")
    ax.set(xlabel=plain(loop.states[0].name), ylabel=plain(loop.states[1].name))
    ax.grid(False)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
