"""The points of a sweep, and the CSV file that lets an interrupted sweep go on."""

import csv
import hashlib
import io
import json
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from lyapkit.output.tables import csv_text
from lyapkit.symbolic import limits
from lyapkit.symbolic.errors import InputError, quoted
from lyapkit.symbolic.expressions import Scope
from lyapkit.symbolic.files import FilePath, read_bytes, write_atomically
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.modelfile import model_to_data

Axis = str | Iterable[float]
Values = tuple[float, ...]
Row = dict[str, Any]

_JOURNAL_BYTES = 2_000_000_000
_TOO_MANY = f"A sweep has at most {limits.SWEEP_POINTS:,} points."


@dataclass(frozen=True)
class Grid:
    axes: Mapping[str, Values]

    def points(self) -> list[Values]:
        return list(product(*self.axes.values()))

    def named(self, point: Values) -> dict[str, float]:
        return dict(zip(self.axes, point, strict=True))


def read_grid(model: Model, given: Mapping[str, Axis]) -> Grid:
    axes = {model.parameter_name(name): _axis(axis, f"the sweep of {name}") for name, axis in given.items()}
    if not 1 <= len(axes) == len(given) <= 2:
        raise InputError("A sweep takes one parameter, for a curve, or two different ones, for a map.")
    for name in axes:
        if not isinstance(model.parameters[name].value, str):
            raise InputError(f"{model.source}: {name} is a matrix. Give one entry a name, and sweep that.")
    if math.prod(map(len, axes.values())) > limits.SWEEP_POINTS:
        raise InputError(_TOO_MANY)
    return Grid(axes)


def _axis(axis: Axis, place: str) -> Values:
    try:
        values = _spaced(axis, place) if isinstance(axis, str) else tuple(map(float, axis))
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f'{place}: expected "FROM:TO:COUNT" or a list of numbers.') from None
    if not values or not all(map(math.isfinite, values)):
        raise InputError(f"{place}: it needs at least one value, and all must be finite.")
    return tuple(dict.fromkeys(values))


def _spaced(text: str, place: str) -> Values:
    parts = [part.strip() for part in text.split(":")]
    if len(parts) < 3 or parts[3:] not in ([], ["log"]) or not re.fullmatch("[0-9]{1,30}", parts[2]):
        raise InputError(f"{place}: expected FROM:TO:COUNT, as in 0.5:10:40, or FROM:TO:COUNT:log.")
    first, last, count = (
        float(Scope(place, {}).read(parts[0])),
        float(Scope(place, {}).read(parts[1])),
        int(parts[2]),
    )
    if count > limits.SWEEP_POINTS:
        raise InputError(_TOO_MANY)
    if parts[3:] and not first * last > 0:
        raise InputError(f"{place}: on a log scale both ends need the same sign.")
    shares = [index / max(count - 1, 1) for index in range(count)]
    values = [first * (last / first) ** s if parts[3:] else first * (1 - s) + last * s for s in shares]
    # Short decimals keep the exact arithmetic quick, and can be typed back in with --set.
    noise = 0 if parts[3:] else 1e-14 * max(abs(first), abs(last))
    return tuple(0.0 if abs(value) < noise else float(f"{value:.12g}") for value in values)


def figures_of(row: Row) -> Row:
    """The entries of a result that fit in a column."""
    simple = {key: value for key, value in row.items() if isinstance(value, str | float | int | None)}
    return {key: value for key, value in simple.items() if key not in ("witness", "worst_input")}


def table_text(grid: Grid, rows: Sequence[Row]) -> str:
    columns = list(dict.fromkeys(key for row in rows for key in figures_of(row)))
    lines = [[*row["parameters"].values(), *map(figures_of(row).get, columns)] for row in rows]
    return csv_text([[*grid.axes, *columns], *lines])


class Journal:
    """A CSV file with a row for each finished point, on disk before the next one is reported.

    Its last columns hold the whole result and a digest of the job, so that nothing else is resumed.
    """

    def __init__(self, path: FilePath, analysis: Callable[..., Any], model: Model, grid: Grid) -> None:
        self.path, self.grid = Path(path), grid
        self.job = _digest(analysis, model, grid)
        self.rows = self._read() if self.path.exists() else {}
        self.columns: list[str] = []
        self._rewrite()

    def add(self, point: Values, row: Row) -> None:
        self.rows[point] = row
        if not figures_of(row).keys() <= set(self.columns):
            return self._rewrite()
        try:
            with self.path.open("a", encoding="utf-8", newline="") as file:
                file.write(csv_text([self._line(point)]))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}.") from None

    def close(self) -> None:
        self.rows = dict(sorted(self.rows.items()))
        self._rewrite()

    def _rewrite(self) -> None:
        self.columns = list(dict.fromkeys(key for row in self.rows.values() for key in figures_of(row)))
        header = [*self.grid.axes, *self.columns, "result", "job"]
        write_atomically(self.path, csv_text([header, *map(self._line, self.rows)]))

    def _line(self, point: Values) -> list[Any]:
        row = self.rows[point]
        return [*point, *map(figures_of(row).get, self.columns), json.dumps(row), self.job]

    def _read(self) -> dict[Values, Row]:
        text = read_bytes(self.path, _JOURNAL_BYTES).decode("utf-8-sig", "replace")
        refusal = f"{self.path}: the file exists, and is not this sweep's. Remove it or choose another name."
        whole, _, torn = text.rpartition("\n")
        # A kill can tear the last line. The digest comes last, so a line that ends with it is whole.
        kept = text if torn.rstrip().endswith(self.job) or not whole else whole
        try:
            header, *lines = [line for line in csv.reader(io.StringIO(kept)) if line] or [["result", "job"]]
            if header[-2:] != ["result", "job"] or any(line[-1] != self.job for line in lines):
                raise InputError(refusal)
            rows = [json.loads(line[-2]) for line in lines]
            return {tuple(row["parameters"].values()): row for row in rows}
        except (csv.Error, ValueError, LookupError, TypeError, AttributeError, RecursionError):
            raise InputError(refusal) from None


def _digest(analysis: Callable[..., Any], model: Model, grid: Grid) -> str:
    function: Any = analysis
    arguments: dict[str, Any] = {}
    while isinstance(function, partial):
        function, arguments = function.func, {**function.keywords, **arguments, "": function.args}
    arguments.pop("timeout", None)
    name = getattr(function, "__qualname__", quoted(type(function)))
    job = [name, arguments, model_to_data(model), list(grid.axes)]
    return "job-" + hashlib.sha256(json.dumps(job, sort_keys=True, default=str).encode()).hexdigest()[:12]
