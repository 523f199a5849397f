"""From columns of text to numbers and seconds, in any of the usual spellings. NaN marks a missing cell."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from datetime import date
from functools import lru_cache

import numpy as np

from lyapkit.models.steptests.sheets import MARKER, Column
from lyapkit.symbolic.errors import InputError, quoted
from lyapkit.symbolic.exact import Floats

DAY = 86_400
_MISSING = re.compile(
    rf"|[-–—?.]+|[-+]?nan|nat|#?n/?a|n\.a\.|null|none|missing|#\w+[!?]|#div/0!|{MARKER}", re.I
)
_PLAIN = str.maketrans({"−": "-", "–": "-", "'": "", "’": "", "\u00a0": " ", "\u202f": " ", "\u2009": " "})
_NUMBER = re.compile(r"([-+]?[.,]?\d[\d.,]*(?: \d{3}[\d.,]*)*)([eEdD][-+]?\d+)?\s*([^\d\s]*)")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = r"\d{1,4}[-/. ](?:\d\d?|[a-z]{3,9})[-/. ]\d{1,4}|[a-z]{3,9}\.? \d\d?,? \d{4}"
_CLOCK = r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)\s*([ap]m)?\s*(?:z|utc|gmt)?(?:([-+]\d\d):?(\d\d)?)?"
_STAMP = re.compile(rf"({_DATE})?(?:[T\s,_]*{_CLOCK})?", re.I)


def decimal_marks(columns: Sequence[Column]) -> set[str]:
    """The marks that some cell shows to be decimal: 0,125 and 12,5 do, but 1,250 does not."""
    found = set()
    for column in columns:
        if not is_stamped(column):
            text = "\n".join(column.cells)
            for mark, other in (".,", ",."):
                m, o = re.escape(mark), re.escape(other)
                tail = r"(?:\d\d?(?!\d)|\d{4}|\d+[eE])"
                if mark in text and re.search(
                    rf"\d{m}{tail}|(?:(?<![\d.,])0|\d{{4}}|[{o} '’]\d{{3}}){m}\d", text
                ):
                    found.add(mark)
    return found


def numbers(column: Column, marks: Collection[str], decimal: str | None) -> Floats:
    """The column's values. `marks` are the decimal marks seen in the whole file, and `decimal` the user's."""
    mark = decimal or _decimal_mark(column, marks)
    try:
        if mark == ".":
            values = np.array(column.cells, dtype=float)
        else:
            values = np.array(
                [cell.replace(".", "?").replace(",", ".") for cell in column.cells], dtype=float
            )
    except ValueError:
        values = _spelled_numbers(column, mark)
    for row in np.flatnonzero(np.abs(values) > 1e100)[:1]:
        raise InputError(f"{column.place(row)}: {quoted(column.cells[row])} is too large. Remove that row.")
    return values


def _decimal_mark(column: Column, marks: Collection[str]) -> str:
    if own := decimal_marks([column]):
        return min(own, key=".,".index)
    for mark in ",.":
        row = next((i for i, cell in enumerate(column.cells) if mark in cell and _NUMBER.match(cell)), None)
        if row is None:
            continue
        if set(marks) == {mark} or (mark == "." and "," not in marks):
            return mark
        raise InputError(
            f'{column.place(row)}: in {quoted(column.cells[row])}, "{mark}" may mark decimals or thousands. '
            "Give --decimal point or --decimal comma."
        )
    return "."


def _spelled_numbers(column: Column, mark: str) -> Floats:
    """The slow way, for thousands marks, a unit in every cell, and missing cells."""
    group = "," if mark == "." else "."
    grouped = re.compile(rf"[-+]?(?:\d*|[1-9]\d?\d?(?:[ {group}]\d{{3}})+)(?:[{mark}]\d*)?")
    values, units = np.full(len(column.cells), np.nan), {}
    for row, cell in enumerate(column.cells):
        if _MISSING.fullmatch(cell):
            continue
        parts = _NUMBER.fullmatch(cell.translate(_PLAIN)) if len(cell) < 100 else None
        if not parts or not grouped.fullmatch(parts[1]):
            raise InputError(
                f'{column.place(row)}: {quoted(cell)} is not a number with "{mark}" as its decimal mark. '
                "Correct the cell or leave it empty."
            )
        digits = parts[1].replace(group, "").replace(" ", "").replace(mark, ".")
        values[row], units[row] = float(digits + ("e" + parts[2][1:] if parts[2] else "")), parts[3]
    usual = Counter(units.values()).most_common(1)
    for row, unit in units.items():
        if unit != usual[0][0]:
            raise InputError(
                f"{column.place(row)}: {quoted(column.cells[row])} differs in its unit from the other cells. "
                "Write them all alike."
            )
    return values


def markers(column: Column, values: Floats) -> list[str]:
    """The historian's markers that stand where the column's values are missing."""
    cells = dict.fromkeys(column.cells[row] for row in np.flatnonzero(np.isnan(values)).tolist())
    return [cell for cell in cells if re.fullmatch(MARKER, cell, re.I)]


def _typical(column: Column) -> list[str]:
    step = max(1, len(column.cells) // 25)
    return [cell for cell in column.cells[::step] if not _MISSING.fullmatch(cell)]


def is_stamped(column: Column) -> bool:
    """Whether the column holds dates or clock times."""
    cells = _typical(column)
    stamps = [cell for cell in cells if _STAMP.fullmatch(cell) and not re.fullmatch(r"\d+([. ]\d{3})+", cell)]
    return 2 * len(stamps) > len(cells)


def is_numeric(column: Column) -> bool:
    cells = _typical(column)
    return 2 * sum(bool(_NUMBER.fullmatch(cell[:100].translate(_PLAIN))) for cell in cells) > len(cells)


def has_clock(column: Column) -> bool:
    return any(":" in cell for cell in _typical(column))


def seconds(column: Column, day_first: bool | None) -> Floats:
    """Dates and clock times as seconds since the start of the first day."""
    clock, days, dated = np.full(len(column.cells), np.nan), [], False
    for row, cell in enumerate(column.cells):
        parts = None if _MISSING.fullmatch(cell) else _STAMP.fullmatch(cell)
        if parts:
            clock[row] = _clock_seconds(parts)
            dated |= bool(parts[1])
        elif not _MISSING.fullmatch(cell):
            raise InputError(
                f"{column.place(row)}: {quoted(cell)} is not a date or time. Write it as 2024-03-01 14:05:30."
            )
        days.append(parts[1] if parts else None)
    if not dated:
        known = np.isfinite(clock)
        # A spreadsheet's mm:ss.0 leaves out the hours.
        is_short = all(
            re.fullmatch(r"[0-5]?\d:\d\d[.,]\d+", column.cells[row]) for row in np.flatnonzero(known).tolist()
        )
        clock[known] = _unwrapped(clock[known], 3600 if is_short else DAY)
        return clock
    return _with_days(column, clock, days, day_first)


def _unwrapped(clock: Floats, period: float) -> Floats:
    """A clock that jumps against the run of the log by nearly its period has gone round."""
    jumps = np.diff(clock, prepend=clock[0])
    way = -1 if np.sign(jumps).sum() < 0 else 1
    return np.asarray(clock + way * period * np.cumsum(way * jumps < -0.75 * period))


def _clock_seconds(parts: re.Match[str]) -> float:
    _, first, middle, last, half, zone_hours, zone_minutes = parts.groups()
    if middle is None:
        return 0.0
    hours, minutes, rest = int(first or 0), int(middle), float(last.replace(",", "."))
    if first is None and last.isdigit():
        hours, minutes, rest = minutes, int(last), 0.0
    if half:
        hours = hours % 12 + 12 * (half.lower() == "pm")
    zone = 60 * int(zone_hours) + int(zone_hours[0] + (zone_minutes or "0")) if zone_hours else 0
    return 3600 * hours + 60 * (minutes - zone) + rest


def _with_days(column: Column, clock: Floats, days: Sequence[str | None], day_first: bool | None) -> Floats:
    readings = []
    for order in (True, False) if day_first is None else (day_first,):
        ordinals = np.array([_ordinal(day, order) if day else np.nan for day in days])
        invalid = np.flatnonzero(np.isnan(ordinals) & np.isfinite(clock))
        if not invalid.size:
            readings.append(clock + DAY * (ordinals - np.nanmin(ordinals)))
    if not readings:
        row = invalid[0]
        raise InputError(f"{column.place(row)}: {quoted(column.cells[row])} has no valid date. Correct it.")
    if len(readings) == 1 or np.array_equal(readings[0], readings[1], equal_nan=True):
        return readings[0]
    # Misread, a log that passes midnight has a gap of a month.
    unbroken = [reading for reading in readings if np.nanmax(np.abs(np.diff(reading))) < DAY]
    if len(unbroken) != 1:
        raise InputError(
            f"{column.place(0)}: {quoted(column.cells[0])} may start with the day or the month. "
            "Give --day-first or --month-first."
        )
    return unbroken[0]


@lru_cache(maxsize=4096)
def _ordinal(text: str, day_first: bool) -> float:
    a, b, c = re.findall(r"\w+", text.lower())
    if len(a) == 4 and a.isdigit():
        year, month, day = a, b, c
    elif a.isdigit() and (day_first or "." in text or not b.isdigit()):
        day, month, year = a, b, c
    else:
        month, day, year = a, b, c
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        return date(int(year) + 2000 * (len(year) <= 2), number, int(day)).toordinal()
    except ValueError:
        return np.nan
