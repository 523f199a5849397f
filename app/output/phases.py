"""Pictures of a theorem: phase portraits with level sets, V along solutions, root loci and regions."""

from collections.abc import Callable, Sequence

import numpy as np
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from lyapkit.output.figures import panels, plain
from lyapkit.output.wording import estimate
from lyapkit.symbolic.exact import Floats
from lyapkit.symbolic.theorems.hypotheses import Hypothesis
from lyapkit.symbolic.theorems.reach import Reach
from lyapkit.symbolic.theorems.theorem import Theorem
from lyapkit.verify.descent import Descent, numeric

Window = Sequence[tuple[float, float]]

_SHADE = "#cfe8cf"


def mesh(window: Window, points: int = 121) -> Floats:
    return np.array(np.meshgrid(*(np.linspace(low, high, points) for low, high in window)))


def excess(condition: sp.Basic, symbols: Sequence[sp.Symbol]) -> Callable[[Floats], Floats]:
    """A continuous function that is positive where the condition holds, so that its contours are smooth."""
    if condition in (sp.true, sp.false) or isinstance(condition, sp.Eq | sp.Ne):
        return numeric(
            sp.Integer(-1 if condition is sp.false or isinstance(condition, sp.Eq) else 1), symbols
        )
    if condition.is_Relational:
        gap = numeric(condition.gts - condition.lts, symbols)
        return lambda x: _normalised(gap(x))
    parts = [excess(part, symbols) for part in condition.to_nnf(simplify=False).args]
    fold = np.min if isinstance(condition.to_nnf(simplify=False), sp.And) else np.max
    return lambda x: fold([part(x) for part in parts], axis=0)


def _normalised(values: Floats) -> Floats:
    finite = np.isfinite(values)
    size = np.median(abs(values[finite])) if finite.any() else 1
    return np.where(finite, values / (size or 1), -1)


def shade(ax: Axes, grid: Floats, values: Floats, label: str) -> Patch:
    if values.max() > 0:
        ax.contourf(*grid, values, [0, values.max()], colors=[_SHADE])
    if values.min() < 0 < values.max():
        ax.contour(*grid, values, [0], colors=["C2"], linewidths=1.2)
    return Patch(facecolor=_SHADE, edgecolor="C2", label=label)


def level_sets(ax: Axes, grid: Floats, V: Floats) -> Line2D:
    finite = V[np.isfinite(V)]
    if finite.size and np.ptp(finite):
        levels = np.unique(np.quantile(finite, [0.01, 0.04, 0.1, 0.2, 0.35, 0.5, 0.7]))
        ax.contour(*grid, V, levels, colors="0.55", linewidths=0.6, linestyles="solid")
    return Line2D([], [], color="0.55", linewidth=0.6, label="level sets of V")


def frame(ax: Axes, names: Sequence[sp.Symbol], window: Window, handles: Sequence[object] = ()) -> None:
    ax.set(xlabel=plain(names[0].name), ylabel=plain(names[1].name), xlim=window[0], ylim=window[1])
    if handles:
        ax.legend(handles=handles, fontsize="small", framealpha=0.9)


def _around(inside: Callable[[Floats], Floats], window: Window) -> Window:
    """The window, widened until it shows the whole of a bounded region."""
    for _ in range(8):
        found = inside(mesh(window, 41)) > 0
        if not (found[[0, -1]].any() or found[:, [0, -1]].any()):
            break
        window = [(low - 0.15 * (high - low), high + 0.15 * (high - low)) for low, high in window]
    return window


def plot_descents(
    theorem: Theorem, reach: Reach | None, runs: Sequence[Descent], label: str, ax: Axes | None
) -> Figure:
    states, values = theorem.loop.states, theorem.values
    figure, axes = panels(ax, 1, 2 if len(states) == 2 and runs else 1)
    for run in runs:
        axes[-1].plot(run.t, run.V / (abs(run.V[0]) or 1))
    axes[-1].set(xlabel="time", ylabel="V, relative to its start")
    if len(axes) == 1:
        return figure
    seen = np.hstack([run.x for run in runs])
    window: Window = [
        (row.min() - 0.1 * (np.ptp(row) or 1), row.max() + 0.1 * (np.ptp(row) or 1)) for row in seen
    ]
    V, is_regional = theorem.V.xreplace(values), bool(reach and reach.kind in ("domain", "level"))
    below = reach.level > V if reach and reach.level is not None else sp.true
    inside = excess(sp.And(*theorem.domain, below).xreplace(values), states)
    grid = mesh(window := window if below is sp.true else _around(inside, window))
    handles: list[object] = [level_sets(axes[0], grid, numeric(V, states)(grid))]
    handles += [shade(axes[0], grid, inside(grid), label)] if is_regional else []
    for run in runs:
        axes[0].plot(*run.x, marker="o", markevery=[0], markersize=3)
    axes[0].plot(*(estimate(theorem.rest.point[x].xreplace(values)) for x in states), "k*")
    frame(axes[0], states, window, handles)
    return figure


def plot_slacks(conditions: Sequence[Hypothesis], ax: Axes | None) -> Figure:
    figure, (axes,) = panels(ax)
    slacks = [0.0 if each.slack is None else estimate(each.slack) for each in conditions]
    axes.barh(range(len(slacks)), slacks, color=["C2" if each.holds else "C3" for each in conditions])
    axes.set_yticks(range(len(slacks)), [plain(each.text[:40]) for each in conditions])
    axes.set_xscale("symlog", linthresh=min((abs(slack) for slack in slacks if slack), default=1) / 10)
    axes.set(xlabel="slack")
    axes.invert_yaxis()
    return figure


def plot_locus(name: str, values: Floats, roots: np.ndarray, present: np.ndarray, is_log: bool) -> Figure:
    """`roots` has a row for each of the parameter's values."""
    figure, (ax,) = panels(None)
    colours, norm = np.repeat(values, roots.shape[1]), LogNorm() if is_log else Normalize()
    dots = ax.scatter(roots.real.ravel(), roots.imag.ravel(), c=colours, s=6, norm=norm)
    ax.plot(present.real, present.imag, "rx", label="at the given value")
    ax.axvline(0, color="k", linewidth=0.8)
    ax.set(xlabel="real part", ylabel="imaginary part")
    ax.legend(fontsize="small")
    figure.colorbar(dots, label=plain(name))
    return figure
