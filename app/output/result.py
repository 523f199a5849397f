"""What every result can do: print, render in Jupyter, turn into JSON or LaTeX, plot and save."""

import html
import json
import math
from collections.abc import Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lyapkit.output.document import Block, Table, say
from lyapkit.symbolic.errors import InputError, printable
from lyapkit.symbolic.files import FilePath, write_atomically

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Verdict(StrEnum):
    PROVED = "proved"
    REFUTED = "refuted"
    UNKNOWN = "unknown"

    def __repr__(self) -> str:
        return repr(self.value)


class Result:
    """Base of all results. Subclasses are frozen dataclasses, declared with `repr=False`.

    Those that have a `verdict` lead with it, and those that have a `certificate` can save it.
    """

    def headline(self) -> str:
        """The answer in one line, without the verdict."""
        raise NotImplementedError

    def details(self) -> Sequence[Sequence[str]]:
        """Rows to print under the headline, in aligned columns."""
        return ()

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        raise NotImplementedError

    def blocks(self) -> Sequence[Block]:
        """The result as part of a derivation."""
        rows, verdict = self.details(), getattr(self, "verdict", None)
        sentence = f"{verdict.capitalize()}: {self.headline()}." if verdict else self.headline()
        return [say(sentence), *([Table((), rows)] if rows else [])]

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the result, on `ax` if one is given."""
        raise InputError("This result has nothing to plot.")

    def latex(self) -> str:
        """The derivation as LaTeX, for a document that loads amsmath, amssymb, graphicx and longtable."""
        from lyapkit.output.tex.latex import typeset

        return typeset(self.blocks())

    def to_json(self) -> str:
        return json.dumps(_jsonable(self.to_dict()), indent=1, allow_nan=False)

    def save(self, path: FilePath) -> Path:
        """Write a file chosen by its suffix: .json (an analysis's certificate), .tex, .png, .svg or .pdf.

        A result that has a `model`, such as a tuned loop, writes it to a .toml file.
        """
        suffix = Path(path).suffix.lower()
        if suffix == ".json":
            certificate = getattr(self, "certificate", None)
            if certificate is None and hasattr(self, "certificate"):
                raise InputError(
                    f"{path} was not written: there is no proof to save. to_json() gives the result."
                )
            return write_atomically(path, certificate.to_text() if certificate else self.to_json() + "\n")
        if suffix == ".toml" and (model := getattr(self, "model", None)):
            return model.save(path)
        if suffix == ".tex":
            return write_atomically(path, self.latex())
        from lyapkit.output.figures import save_figure

        return save_figure(self.plot(), path)

    def __bool__(self) -> bool:
        """False if refuted or unknown, so that `if stability(model):` means what it says."""
        return getattr(self, "verdict", None) not in (Verdict.REFUTED, Verdict.UNKNOWN)

    def _first_line(self) -> str:
        verdict = getattr(self, "verdict", None)
        return f"{verdict.upper()}  {self.headline()}" if verdict else self.headline()

    def __str__(self) -> str:
        rows = self.details()
        widths: dict[int, int] = {}
        for row in rows:
            for column, text in enumerate(row[:-1]):
                widths[column] = max(widths.get(column, 0), len(text))
        lines = [
            "  ".join(["", *(text.ljust(widths.get(i, 0)) for i, text in enumerate(row))]) for row in rows
        ]
        return "\n".join(printable(line).rstrip() for line in [self._first_line(), *lines])

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        cell = '<td style="text-align:left">{}</td>'
        rows = ("".join(cell.format(html.escape(text)) for text in row) for row in self.details())
        table = "".join(f"<tr>{row}</tr>" for row in rows)
        return f"<p><strong>{html.escape(self._first_line())}</strong></p><table>{table}</table>"


def rounded(value: float, digits: int, up: bool) -> str:
    """A bound to so many significant digits, rounded in the direction that keeps it true."""
    exact = Context(digits, ROUND_CEILING if up else ROUND_FLOOR).create_decimal(Decimal(repr(float(value))))
    return f"{float(exact):.{digits}g}"


def rounded_down(value: float) -> float:
    """A lower bound, to the six digits that results keep."""
    return float(rounded(value, 6, up=False))


def _jsonable(value: Any) -> Any:
    """Plain Python values, with null for what is infinite or missing."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _jsonable(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
