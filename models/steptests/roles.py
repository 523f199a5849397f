"""Which column of a log is time, input and output: by the user's choice, by name, or by its shape."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lyapkit.models.steptests.cells import (
    decimal_marks,
    has_clock,
    is_numeric,
    is_stamped,
    numbers,
    seconds,
)
from lyapkit.models.steptests.sheets import Column
from lyapkit.symbolic.errors import InputError, quoted, suggestion
from lyapkit.symbolic.exact import Floats

DECIMALS = {"point": ".", ".": ".", "comma": ",", ",": ","}
_NAMES = {
    "time": r"time( .*)?|t (m?s|sec|min|h)|.*stamp|date.*|elapsed.*|epoch|secs?|seconds|minutes|hours|zeit",
    "input": r"u|input|cv|mv|op|co|(controller|control) (output|signal)",
    "output": r"y|output|pv|response|measurement|process (value|variable)",
    "counter": r"index|idx|no\.?|nr\.?|id|row|samples?|unnamed: 0",
    "set point": r"sp|set ?point|ref|reference",
}


@dataclass(frozen=True)
class Layout:
    """What the user says about a log. Whatever is None is found from the file."""

    time: str | int | None = None
    input: str | int | None = None
    output: str | int | None = None
    sample_time: float | None = None
    decimal: str | None = None
    day_first: bool | None = None
    sheet: str | None = None
    has_input: bool = True

    @property
    def mark(self) -> str | None:
        return DECIMALS.get(self.decimal or "")


class Table:
    """A log's columns. Only those that a role depends on are turned into numbers."""

    def __init__(self, source: str, columns: list[Column], layout: Layout) -> None:
        self.source, self.columns, self.layout = source, columns, layout
        self.marks = decimal_marks(columns)
        self.known: dict[Column, Floats] = {}

    def values(self, column: Column) -> Floats:
        if column not in self.known:
            if is_stamped(column):
                self.known[column] = seconds(column, self.layout.day_first)
            else:
                self.known[column] = numbers(column, self.marks, self.layout.mark)
        return self.known[column]

    def changes(self, column: Column) -> Floats:
        values = self.values(column)
        return np.diff(values[np.isfinite(values)])

    def roles(self) -> tuple[Column | None, Column | None, Column]:
        """The columns of time, input and output."""
        layout = self.layout
        clock, driven, measured = (self.chosen(getattr(layout, r), r) for r in ("time", "input", "output"))
        given = [column for column in (clock, driven, measured) if column]
        if len(set(given)) < len(given):
            raise InputError(f"{self.source}: --time, --input and --output must be different columns.")
        free = [c for c in self.columns if c not in given and (is_stamped(c) or is_numeric(c))]
        if clock is None and layout.sample_time is None:
            clock = self.time_column(free, output_known=measured is not None)
        if not (driven and measured):
            free = [c for c in free if c is not clock and not is_stamped(c) and not self.counts(c)]
        if driven is None and layout.has_input:
            driven = self.input_column(free, output_known=measured is not None)
        if measured is None:
            measured = self.output_column([column for column in free if column is not driven])
            if driven is None and _role(measured) is None and self.is_held(measured):
                raise InputError(
                    f"{self.source}: {measured.label} only steps, as an input does, and no other column "
                    "holds a response. If it is the output all the same, name it with --output."
                )
        return self.dated(clock) if clock else None, driven, measured

    def chosen(self, given: str | int | None, role: str) -> Column | None:
        if given is None:
            return None
        text = str(given).strip()
        for spelling in (str, str.casefold, _bare):
            if found := [c for c in self.columns if c.name and spelling(c.name) == spelling(text)]:
                return self.only(found, role)
        if text.isdecimal() and len(text) < 9 and 1 <= int(text) <= len(self.columns):
            return self.columns[int(text) - 1]
        names = [column.name for column in self.columns if column.name]
        raise InputError(
            f"{self.source}: --{role} {quoted(text)} is not a column. "
            f"{suggestion(text, names) + ' ' if names else ''}Columns count from 1 to {len(self.columns)}."
        )

    def only(self, candidates: Sequence[Column], role: str) -> Column:
        if len(candidates) > 1:
            listed = " or ".join(f"{c.label} ({c.number})" if c.name else c.label for c in candidates[:8])
            raise InputError(f"{self.source}: the {role} may be {listed}. Choose with --{role} COLUMN.")
        return candidates[0]

    def counts(self, column: Column) -> bool:
        """Whether the column counts rows or time, and so is no signal."""
        if role := _role(column):
            return role in ("time", "counter")
        steps = self.changes(column)
        return bool(steps.size and steps[0] and np.allclose(steps, steps[0], rtol=1e-6, atol=0))

    def jump(self, column: Column) -> float:
        """The largest move from one row to the next, as a share of the column's range."""
        moves = self.changes(column)
        return float(np.abs(moves).max() / np.ptp(np.cumsum(np.append(0, moves)))) if moves.any() else 1.0

    def is_held(self, column: Column) -> bool:
        """Whether the column keeps still between steps, as an input does."""
        moves = np.count_nonzero(self.changes(column))
        few_levels = np.unique(self.values(column)).size <= 3
        return bool(few_levels or (moves <= max(2, len(column.cells) / 8) and self.jump(column) > 0.3))

    def is_ordered(self, column: Column) -> bool:
        steps = self.changes(column)
        return not self.is_held(column) and bool(min(np.mean(steps < 0), np.mean(steps > 0)) < 0.02)

    def is_even(self, column: Column) -> bool:
        travel = np.cumsum(self.changes(column))
        line = np.linspace(travel[0], travel[-1], travel.size)
        return bool(np.abs(travel - line).max() < 0.02 * abs(travel[-1]))

    def time_column(self, free: Sequence[Column], output_known: bool) -> Column:
        stamps = [column for column in free if is_stamped(column)]
        named = [column for column in free if _role(column) == "time" and column not in stamps]
        # A capital T may be a temperature.
        letter = [column for column in free if column.name.startswith("t") and _bare(column.name) == "t"]
        if found := named or letter or [column for column in stamps if has_clock(column)] or stamps:
            return self.only(found, "time")
        ordered = [column for column in free if _role(column) is None and self.is_ordered(column)]
        varied = [column for column in free if _role(column) != "counter" and not self.is_held(column)]
        even = [column for column in ordered if self.is_even(column)]
        if even or (ordered and (output_known or len(varied) > 1) and ordered[0] is varied[0]):
            return self.only(even or ordered[:1], "time")
        raise InputError(
            f"{self.source}: no column looks like time. Give the time between rows with --sample-time, "
            "or the column with --time."
        )

    def dated(self, clock: Column) -> Column:
        """A column of clock times, joined to the column of dates if there is one."""
        days = [column for column in self.columns if is_stamped(column) and not has_clock(column)]
        if len(days) != 1 or not re.match(r"\d+:", clock.cells[0]):
            return clock
        pairs = zip(days[0].cells, clock.cells, strict=True)
        return replace(clock, cells=[f"{day} {hour}" if day and hour else "" for day, hour in pairs])

    def input_column(self, signals: Sequence[Column], output_known: bool) -> Column | None:
        if named := [column for column in signals if _role(column) == "input"]:
            return self.only(named, "input")
        others = [c for c in signals if _role(c) != "set point" or self.changes(c).any()]
        if len(others) <= (not output_known):
            return None
        outputs = [column for column in others if _role(column) == "output"]
        # Beside a "PV", a stepped "Output" is the controller's.
        reserved = outputs if len(outputs) == 1 and not output_known else []
        others = [column for column in others if column not in reserved and _role(column) != "set point"]
        held = [column for column in others if self.is_held(column)]
        stepped = [column for column in held if self.changes(column).any()]
        # A measured input is noisy, but still jumps where an output only starts to move.
        jumping = [column for column in others if column not in held and self.jump(column) > 0.7]
        raised = [column for column in held if np.nan_to_num(self.values(column)).any()]
        if len(jumping) == len(others) - len(held) and not (reserved or output_known) and held:
            jumping = []
        if found := stepped or jumping or raised or held:
            return self.only(found, "input")
        raise InputError(
            f"{self.source}: no column looks like the plant's input. Choose it with --input COLUMN, "
            "or give the size of the step with --step."
        )

    def output_column(self, signals: Sequence[Column]) -> Column:
        if named := [column for column in signals if _role(column) == "output"]:
            return self.only(named, "output")
        moving = [column for column in signals if _role(column) is None and self.changes(column).any()]
        if not moving:
            raise InputError(
                f"{self.source}: no column is left that moves like an output. Name it with --output. "
                "If time and response are in two files, give both."
            )
        return self.only([column for column in moving if not self.is_held(column)] or moving, "output")


def _bare(name: str) -> str:
    """A column's name in lower case, without its unit."""
    return " ".join(re.sub(r"[(\[,/].*", "", name).replace("_", " ").casefold().split())


def _role(column: Column) -> str | None:
    """What the name says, or its last part in a tag such as TIC101.PV."""
    name = _bare(column.name)
    spellings = (name, name.rpartition(".")[2])
    return next(
        (role for role, names in _NAMES.items() if any(re.fullmatch(names, s) for s in spellings)), None
    )
