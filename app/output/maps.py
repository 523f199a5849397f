"""Plots of a sweep: a curve over one parameter, or a map over two."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from lyapkit.output.figures import panels, plain

_Rows = Sequence[Mapping[str, Any]]

_QUANTITIES = {
    "upper": "L2 gain",
    "scale": "scale",
    "volume": "volume",
    "level": "level",
    "largest": "largest",
    "phase_margin": "phase margin (degrees)",
    "gain_margin": "gain margin",
}
_SHADES = {"proved": "#cfe8cf", "refuted": "#f4c7c3", "unknown": "#dddddd"}


def sweep_figure(axes: Mapping[str, Sequence[float]], rows: _Rows, ax: Axes | None) -> Figure:
    figure, (ax,) = panels(ax)
    rows = sorted(rows, key=lambda row: tuple(row["parameters"].values()))
    values = [np.sort(each) for each in axes.values()]
    key = next((key for key in _QUANTITIES if any(row.get(key) for row in rows)), None)
    verdicts = np.array([row.get("verdict", "") for row in rows])
    shades = {verdict: shade for verdict, shade in _SHADES.items() if verdict in verdicts}
    if key:
        shades.pop("proved", None)
    ax.set_xlabel(plain(next(iter(axes))))
    ax.set_xscale("log" if _is_geometric(values[0]) else "linear")
    if len(axes) == 1:
        _curve(ax, values[0], rows, key, verdicts, shades)
    else:
        ax.set_ylabel(plain(list(axes)[1]))
        _map(ax, values, rows, key, verdicts, shades)
    patches = [Patch(color=shade, label=_meaning(verdict, rows)) for verdict, shade in shades.items()]
    if handles := ax.get_legend_handles_labels()[0] + patches:
        ax.legend(handles=handles, loc="best" if len(axes) == 1 else "upper right")
    return figure


def _curve(
    ax: Axes, x: np.ndarray, rows: _Rows, key: str | None, verdicts: np.ndarray, shades: Mapping[str, str]
) -> None:
    edges = _edges(x)
    changes = [0, *(np.flatnonzero(verdicts[1:] != verdicts[:-1]) + 1), len(x)]
    for first, last in zip(changes, changes[1:], strict=False):
        if verdicts[first] in shades:
            ax.axvspan(edges[first], edges[last], color=shades[verdicts[first]], linewidth=0)
    ax.set_xlim(edges[0], edges[-1])
    if key is None:
        ax.plot(x, 0 * x, "k.", label="analysed")
        ax.set(ylabel="verdict", yticks=[])
        return
    y = _column(rows, key)
    label = "proved upper bound" if key == "upper" else f"proved {key}"
    ax.plot(x, y, label=label if "proved" in verdicts else None, marker="." * (len(x) < 9))
    if key == "upper":
        ax.plot(x, _column(rows, "lower"), "o", markersize=3, color="C1", label="attained lower bound")
    ax.set(ylabel=_QUANTITIES[key], yscale="log" if _spans_decades(y) else "linear")
    if ax.get_yscale() == "linear" and np.nanmin(y) > 0:
        ax.set_ylim(0, 1.1 * np.nanmax(y))


def _map(
    ax: Axes,
    values: Sequence[np.ndarray],
    rows: _Rows,
    key: str | None,
    verdicts: np.ndarray,
    shades: Mapping[str, str],
) -> None:
    shape, edges = tuple(map(len, values)), list(map(_edges, values))
    ax.set_yscale("log" if _is_geometric(values[1]) else "linear")
    ax.grid(False)
    ax.plot(
        *np.meshgrid(*values), "k.", markersize=2 if np.prod(shape) < 2_000 else 0, zorder=3, clip_on=False
    )
    for verdict, shade in shades.items():
        cells = np.where(verdicts == verdict, 1.0, np.nan).reshape(shape).T
        ax.pcolormesh(edges[0], edges[1], cells, cmap=ListedColormap([shade]))
    if key:
        y = _column(rows, key)
        norm = LogNorm() if _spans_decades(y) else None
        mesh = ax.pcolormesh(edges[0], edges[1], y.reshape(shape).T, norm=norm)
        proved = "proved " * ("proved" in verdicts) + "bound on the " * (key == "upper")
        ax.figure.colorbar(mesh, ax=ax, label=proved + _QUANTITIES[key])


def _meaning(verdict: str, rows: _Rows) -> str:
    kinds = [(row.get("witness") or {}).get("kind") for row in rows if row.get("verdict") == verdict]
    is_unstable = verdict == "refuted" and set(kinds) <= {"pole", "divergence", "oscillation"}
    return "unstable (refuted)" if is_unstable else verdict


def _column(rows: _Rows, key: str) -> np.ndarray:
    return np.array([row.get(key) or np.nan for row in rows], dtype=float)


def _spans_decades(y: np.ndarray) -> bool:
    return bool(0 < 10 * np.nanmin(y) < np.nanmax(y))


def _is_geometric(x: np.ndarray) -> bool:
    return len(x) > 2 and x[0] > 0 and bool(np.allclose(x[1:] / x[:-1], x[1] / x[0], rtol=1e-6))


def _edges(x: np.ndarray) -> np.ndarray:
    """Each value stands for the stretch half-way to its neighbours, and for nothing beyond the ends."""
    if len(x) == 1:
        return x[0] + np.array([-0.5, 0.5]) * (abs(x[0]) or 1)
    middles = np.sqrt(x[1:] * x[:-1]) if _is_geometric(x) else (x[1:] + x[:-1]) / 2
    return np.concatenate([x[:1], middles, x[-1:]])
