"""Reading a step test from a log: samples in order of time, and notes on what was assumed."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lyapkit.models.steptests.cells import DAY, is_stamped, markers
from lyapkit.models.steptests.roles import DECIMALS, Layout, Table
from lyapkit.models.steptests.sheets import Column, read_columns
from lyapkit.symbolic.errors import InputError, quoted
from lyapkit.symbolic.exact import Floats
from lyapkit.symbolic.files import FilePath

_FEWEST = 8
_CODES = (-999, -999.25, -999.9, -9999, -9999.9, -99999, -999999, 9999, 9999.9, 99999, 999999)
"""Numbers that loggers write for a failed reading."""


@dataclass(frozen=True, eq=False)
class Log:
    """Samples in order of time. The input is held from each sample to the next; the output may be NaN."""

    time: Floats
    input: Floats | None
    output: Floats
    source: str = "data"
    labels: tuple[str, str, str] = ("time", "input", "output")
    notes: tuple[str, ...] = ()


def read_log(paths: Sequence[FilePath], layout: Layout) -> Log:
    """The step test in one file, or in several whose columns stand side by side."""
    if layout.decimal is not None and layout.decimal not in DECIMALS:
        raise InputError(f"--decimal {quoted(layout.decimal)}: expected point or comma.")
    if layout.sample_time is not None and not 0 < layout.sample_time < math.inf:
        raise InputError(f"--sample-time must be a positive number, not {layout.sample_time}.")
    if layout.sample_time is not None and layout.time is not None:
        raise InputError("--time and --sample-time both set the time. Give only one of them.")
    columns, notes = _side_by_side(paths, layout)
    table = Table(", ".join(map(str, paths)), columns, layout)
    clock, driven, measured = table.roles()
    time: Floats
    if clock is None:
        assert layout.sample_time
        time, time_label = np.arange(len(measured.cells), dtype=np.float64) * layout.sample_time, "time"
        if (gaps := np.flatnonzero(np.diff(measured.lines) > 1)).size:
            notes.append(f"Lines without data, as after line {measured.lines[gaps[0]]}, count as no sample.")
    else:
        time, time_label = _elapsed(table.values(clock), clock, notes)
    input_values = _signal(table, driven, notes) if driven else None
    labels = (
        time_label,
        (driven.name or driven.label) if driven else "input",
        measured.name or measured.label,
    )
    log = Log(time, input_values, _signal(table, measured, notes), table.source, labels)
    return tidied(replace(log, notes=tuple(notes)), clock or measured)


def _signal(table: Table, column: Column, notes: list[str]) -> Floats:
    """A column's values. A logger's code is a gap too, if it is rare and far from all the readings."""
    values = table.values(column)
    found, coded = markers(column, values), np.isin(values, _CODES)
    others = values[np.isfinite(values) & ~coded]
    if 0 < coded.sum() < 0.1 * others.size and np.ptp(others):
        coded &= np.abs(values - np.median(others)) > 5 * np.ptp(others)
        found += [f"{code:g}" for code in np.unique(values[coded])]
        values = np.where(coded, np.nan, values)
    if found:
        notes.append(f"In {column.label}, read as gaps: {', '.join(map(quoted, found[:5]))}.")
    return values


def _side_by_side(paths: Sequence[FilePath], layout: Layout) -> tuple[list[Column], list[str]]:
    if not paths:
        raise InputError("Name the file that holds the step test.")
    columns: list[Column] = []
    notes: list[str] = []
    for path in paths:
        found, remarks = read_columns(path, layout.sheet, commas_separate=len(paths) == 1)
        if len(found) == 2 and layout.mark == ",":
            found, remarks = read_columns(path, layout.sheet, commas_separate=False)
        if columns and len(found[0].cells) != len(columns[0].cells):
            raise InputError(
                f"{path} has {len(found[0].cells)} rows of data, but {paths[0]} has {len(columns[0].cells)}. "
                "Files that are read side by side need one row for each sample."
            )
        if len(paths) > 1 and len(found) == 1 and not found[0].name:
            found = [replace(found[0], name=Path(path).stem)]
        columns += [replace(column, number=len(columns) + column.number) for column in found]
        notes += remarks
    return columns, notes


def _elapsed(time: Floats, column: Column, notes: list[str]) -> tuple[Floats, str]:
    """Time, with a label for it. Stamps and epoch times become seconds from the start."""
    start = np.nanmin(time) if np.isfinite(time).any() else 0.0
    for unit, per_second in (("", 1.0), ("milli", 1e3), ("micro", 1e6), ("nano", 1e9)):
        if 5e8 < start / per_second < 5e9:
            notes.append(f"The time was read as {unit}seconds since 1970; results are in seconds.")
            return (time - start) / per_second, "time (s)"
    if not is_stamped(column) and 3e4 < start < 7e4 and np.nanmedian(np.abs(np.diff(time))) < 0.01:
        if re.search("date|stamp", column.name.lower()):
            notes.append("The time was read as a spreadsheet's dates; results are in seconds.")
            return DAY * (time - start), "time (s)"
        notes.append("If the times are a spreadsheet's dates, the results are in days.")
    if not is_stamped(column):
        return time, column.name or "time"
    if re.fullmatch(r"\d+:\d\d", column.cells[0]):
        raise InputError(
            f"{column.place(0)}: {quoted(column.cells[0])} may be hours and minutes, or minutes and seconds. "
            "Give the time between rows with --sample-time, or write h:mm:ss."
        )
    return time - start, "time (s)"


def tidied(log: Log, clock: Column | None = None) -> Log:
    """The log in order of time, without rows that have no time, and with the input held over gaps."""
    notes, rows = list(log.notes), np.flatnonzero(np.isfinite(log.time))
    missing = np.isnan(log.time + log.output + (0 if log.input is None else log.input))

    def place(row: int) -> str:
        return f"{clock.source}, line {clock.lines[row]}" if clock else f"{log.source}, sample {row + 1}"

    if missing.any():
        notes.append(
            f"Rows with a missing value: {missing.sum()}, the first at {place(int(missing.argmax()))}."
        )
    if (usable := np.count_nonzero(~missing)) < _FEWEST:
        raise InputError(f"{log.source}: there are {usable} complete samples; a fit needs {_FEWEST} or more.")
    if np.mean(np.diff(log.time[rows]) < 0) > np.mean(np.diff(log.time[rows]) > 0):
        rows = rows[::-1]
    time, output = log.time[rows], log.output[rows]
    for row in rows[1:][np.diff(time) < 0][:1]:
        raise InputError(
            f"{place(row)}: time runs backwards. Sort the rows or keep one test only; "
            "for evenly spaced rows, --sample-time replaces the time column."
        )
    if time[0] == time[-1]:
        raise InputError(f"{log.source}: time stands still. Give --time COLUMN or --sample-time.")
    if (even := _unrounded(time, output)) is not None:
        notes.append(f"Time stamps repeat, so the samples were spaced evenly, {even[1] - even[0]:.4g} apart.")
        time = even
    held = None if log.input is None else _held(log.input[rows])
    return replace(log, time=time, input=held, output=output, notes=tuple(notes))


def _held(values: Floats) -> Floats:
    known = np.flatnonzero(np.isfinite(values))
    return values[known[np.maximum(np.searchsorted(known, np.arange(values.size), side="right") - 1, 0)]]


def _unrounded(time: Floats, output: Floats) -> Floats | None:
    """Evenly spaced times, if the stamps are such times after rounding."""
    steps = np.diff(time)
    if np.mean((steps == 0) & (np.diff(output) != 0)) < 0.05:
        return None
    index = np.arange(time.size)
    slope, offset = np.polyfit(index, time, 1)
    return time[0] + slope * index if np.abs(time - offset - slope * index).max() <= steps.max() else None
