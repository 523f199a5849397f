"""Figures that need no display and keep users' text as text."""

import io
import textwrap
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lyapkit.symbolic.errors import InputError, printable
from lyapkit.symbolic.files import FilePath, write_atomically

FREQUENCY = "frequency (rad per unit of time)"
_FORMATS = ("png", "svg", "pdf")


class _NotebookFigure(Figure):
    """Shows itself in Jupyter without pyplot, which would need a backend and keep every figure alive."""

    def _repr_png_(self) -> bytes:
        return _render(self, "png")


def panels(ax: Axes | None, rows: int = 1, columns: int = 1) -> tuple[Figure, list[Axes]]:
    """Axes to draw on, row by row: new ones, or `ax` itself, divided if there are several."""
    if ax is None:
        size = (6.4 if columns == 1 else 4.2 * columns, 4.0 if rows == 1 else 2.5 * rows)
        figure: Figure = _NotebookFigure(figsize=size, layout="constrained")
        axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    else:
        figure, axes = ax.figure.figure, [ax]
        if rows * columns > 1:
            ax.set_axis_off()
            axes = [
                ax.inset_axes((column / columns, 1 - (row + 0.85) / rows, 0.85 / columns, 0.8 / rows))
                for row in range(rows)
                for column in range(columns)
            ]
    for each in axes:
        each.grid(True, alpha=0.3)
    return figure, axes


def plain(text: str) -> str:
    """A user's text as a label: never mathtext, and never hidden from a legend by a leading underscore."""
    label = printable(text).replace("$", r"\$")
    return " " + label if label.startswith("_") else label


def empty_figure(ax: Axes | None, words: str) -> Figure:
    """Words in place of a plot."""
    figure, (axes,) = panels(ax)
    axes.text(0.5, 0.5, plain(textwrap.shorten(words, 200)), ha="center", wrap=True, transform=axes.transAxes)
    axes.set_axis_off()
    return figure


def save_figure(figure: Figure, path: FilePath) -> Path:
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in _FORMATS:
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf.")
    return write_atomically(path, _render(figure, kind))


def _render(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    # Without a date, regenerating a figure gives the same file.
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
    figure.savefig(buffer, format=kind, dpi=130, metadata=undated)
    return buffer.getvalue()
