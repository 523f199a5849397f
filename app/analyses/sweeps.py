"""One analysis over a curve or a map of parameter values."""

import json
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lyapkit.analyses.running.grids import Axis, Grid, Journal, Row, Values, figures_of, read_grid, table_text
from lyapkit.analyses.running.workers import Lost, on_cluster, on_cores
from lyapkit.models.catalogue import ModelSource, read_model
from lyapkit.output.result import Result, rounded
from lyapkit.symbolic.errors import InputError, NotApplicable
from lyapkit.symbolic.files import FilePath, write_atomically
from lyapkit.symbolic.model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Analysis = Callable[[Model], Result]

_SHOWN_ROWS = 20
_SHOWN_KEYS = ("verdict", "lower", "upper", "slack", "level", "scale", "volume", "largest", "method", "error")
_MARGIN_KEYS = ("stable", "gain_margin", "gain_margin_lower", "phase_margin", "delay_margin")
_FAULT = "internal error: "


@dataclass(frozen=True, repr=False)
class Sweep(Result):
    grid: Grid
    points: tuple[Row, ...]
    """Each result as `--json` gives it, with its `parameters`. A failure is unknown, with an `error`."""

    def __getitem__(self, key: str) -> list[Any]:
        """A parameter's values, or one figure such as "upper", at every point."""
        return [row["parameters"][key] if key in self.grid.axes else row.get(key) for row in self.points]

    @property
    def faults(self) -> list[str]:
        return [row["error"] for row in self.points if str(row.get("error")).startswith(_FAULT)]

    def headline(self) -> str:
        counts = Counter("failed" if "error" in row else row.get("verdict", "done") for row in self.points)
        verdicts = ", ".join(f"{count} {verdict}" for verdict, count in counts.most_common())
        return f"{len(self.points)} values of {' and '.join(self.grid.axes)}: {verdicts}"

    def details(self) -> Sequence[Sequence[str]]:
        keys = [key for key in (*_MARGIN_KEYS, *_SHOWN_KEYS) if any(value is not None for value in self[key])]
        step = -(-len(self.points) // _SHOWN_ROWS)
        failed = [row for row in self.points if "error" in row][:3]
        rows = [
            row
            for i, row in enumerate(self.points)
            if i % step == 0 or row is self.points[-1] or row in failed
        ]
        table = [
            [*(f"{value:.6g}" for value in row["parameters"].values()), *(_shown(row, key) for key in keys)]
            for row in rows
        ]
        notes = []
        if proved := [row for row in self.points if row.get("upper") is not None]:
            best = min(proved, key=lambda row: row["upper"])
            where = ", ".join(f"{name} = {value:.6g}" for name, value in best["parameters"].items())
            ties = sum(row["upper"] == best["upper"] for row in proved) - 1
            also = f" and at {ties} more" * bool(ties)
            notes.append([f"The least proved bound is {_shown(best, 'upper')}, at {where}{also}."])
        if len(rows) < len(self.points):
            notes.append([f"{len(rows)} rows are shown; --csv and --json give all."])
        return [[*self.grid.axes, *keys], *table, *notes]

    def to_dict(self) -> dict[str, Any]:
        return {"parameters": list(self.grid.axes), "points": self.points}

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        from lyapkit.output.maps import sweep_figure

        return sweep_figure(self.grid.axes, self.points, ax)

    def save(self, path: FilePath) -> Path:
        """As for any result, and also .csv."""
        if Path(path).suffix.lower() == ".csv":
            return write_atomically(path, table_text(self.grid, self.points))
        return super().save(path)


def _shown(row: Row, key: str) -> str:
    value = figures_of(row).get(key)
    if isinstance(value, float):
        return rounded(value, 5, up=key == "upper")
    return "" if value is None else str(value)


def sweep(
    analysis: Analysis,
    model: ModelSource,
    grid: Mapping[str, Axis],
    *,
    csv: FilePath | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Sweep:
    """Run `analysis(model)` at each point of a grid, such as {"Tt": "1:6:50"} or {"Tt": [1, 2, 4]}.

    Give an analysis its options with `functools.partial`. It runs in `jobs` processes, by default one for
    each core, or on the Dask cluster at `scheduler`. Rows go to the file `csv` as they finish, and the
    same call resumes from it.
    """
    model = read_model(model)
    points = (plan := read_grid(model, grid)).points()
    journal = Journal(csv, analysis, model, plan) if csv else None
    rows = {point: row for point, row in journal.rows.items() if _is_final(row)} if journal else {}
    missing, work = [point for point in points if point not in rows], partial(_row, analysis, model, plan)
    results = on_cluster(work, missing, scheduler) if scheduler else on_cores(work, missing, jobs)
    with closing(results), _progress(len(points), len(points) - len(missing), progress) as advance:
        for point, row in results:
            rows[point] = _failure(plan, point, str(row)) if isinstance(row, Lost) else row
            if journal:
                journal.add(point, rows[point])
            advance()
    if journal:
        journal.close()
    found = Sweep(plan, tuple(rows[point] for point in points))
    # What is wrong at every point, in the same words, is wrong with the request.
    if len(errors := set(found["error"])) == 1 and None not in errors and not found.faults:
        raise InputError(*errors)
    return found


def _is_final(row: Row) -> bool:
    return not ("error" in row or row.get("timed_out"))


def _row(analysis: Analysis, model: Model, grid: Grid, point: Values) -> Row:
    try:
        # In a robust analysis, the swept parameter's own range would take the place of its value.
        there = model.with_parameters(grid.named(point)).with_ranges(dict.fromkeys(grid.axes))
        if not isinstance(found := analysis(there), Result):
            raise InputError(f"A sweep's function must return a whole result, not {type(found).__name__}.")
        result = json.loads(found.to_json())
    except (InputError, NotApplicable) as error:
        return _failure(grid, point, str(error))
    except Exception as error:
        return _failure(grid, point, f"{_FAULT}{type(error).__name__}: {error}")
    return {"parameters": None, **result} | {"parameters": grid.named(point)}


def _failure(grid: Grid, point: Values, cause: str) -> Row:
    return {"parameters": grid.named(point), "verdict": "unknown", "error": cause}


@contextmanager
def _progress(total: int, done: int, shown: bool) -> Iterator[Callable[[], None]]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, redirect_stdout=False, disable=not shown) as bar:
        task = bar.add_task("resumed" if done else "sweep", total=total, completed=done)
        yield partial(bar.advance, task)
