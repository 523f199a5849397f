"""From a logged file to columns of text: finds the separator, the header and the rows that hold data."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, time, timedelta
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lyapkit.symbolic.errors import InputError, quoted, suggestion
from lyapkit.symbolic.files import FilePath, decode, read_bytes

LOG_BYTES = 500_000_000
_SAMPLE_ROWS = 1_000
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_COMMENT = ("#", "%", "//", "!")
# A number, a date or a clock time, perhaps with a unit. A comma or space between digits may group them.
_VALUE = re.compile(
    r"""[-+−–(]?[.,]?\d(?:[\d.:/'’T+−-]|[eEdD](?=[-+−\d])|[,\s](?=\d))*\)?
    \s*[^\d\s;|,]{0,8}(?:\ ?[+-]\d\d:?\d\d)?
    |(?:\d\d?[-\ ])?[A-Z][a-z]{2,8}\.?[-\ ]\d[\d\s,:.]*(?:[AP]M)?""",
    re.VERBOSE,
)
MARKER = (
    r"bad(?:[ _]?(?:input|data|value|quality|total|pv))?|(?:i/o |comm )?time[ d]*out"
    r"|no (?:data|sample|result|value)"
    r"|(?:calc|comm|scan|sensor|device) (?:fail(?:ed|ure)?|off|error|timeout)|fail(?:ed|ure)?|err(?:or)?"
    r"|(?:over|under|out of) ?range|(?:intf |unit )?shut(?:down)?|pt created|configure|not connect(?:ed)?"
    r"|out of serv(?:ice)?|arc off-line|off-?line|invalid(?: data)?|uncertain|questionable"
    r"|(?:\[-\d+\] )?no good data(?: for calculation)?"
)
"""What a historian writes in place of a sample. Words such as Off and Closed may be values instead."""
# Between spaces: quoted text, a marker, a date with its time, or a word with its unit in brackets.
_WORD = re.compile(
    rf'"([^"]*)"|((?:{MARKER})(?!\S| [(\[])'
    r"|(?:\d+[-/.]\w+[-/.]\d+ )?\d+:\d\S*(?: [AP]M\b)?|\S+(?: [(\[][^)\]]*[)\]])?)",
    re.IGNORECASE,
)
_UNIT = re.compile(r"|[(\[].*[)\]]|-|%|°.?|deg ?.?|m?s|secs?|seconds|min|minutes|h|hours|[KCFVAW]|bar|rpm")

Row = tuple[int, list[str]]
"""The line's number in the file, and its cells."""


@dataclass(frozen=True, eq=False)
class Column:
    source: str
    number: int
    """Its position, from 1."""
    name: str
    cells: Sequence[str]
    lines: NDArray[np.int64]

    @property
    def label(self) -> str:
        return quoted(self.name) if self.name else f"column {self.number}"

    def place(self, row: int) -> str:
        return f"{self.source}, line {self.lines[row]}, {self.label}"


def read_columns(
    path: FilePath, sheet: str | None = None, commas_separate: bool = True
) -> tuple[list[Column], list[str]]:
    """The columns of a text file or a workbook, and notes on what was left out."""
    content, source = read_bytes(path, LOG_BYTES), str(path)
    if content.startswith(_WORKBOOK_MARKS):
        return _columns(_workbook_rows(content, source, sheet), source)
    if sheet is not None:
        raise InputError(f"{source}: this is a text file, so it has no sheets. Leave out --sheet.")
    lines = decode(content, source).replace("\ufeff", "").rstrip("\x1a").split("\n")
    try:
        return _columns(_text_rows(lines, _separator(lines, commas_separate)), source)
    except csv.Error as error:
        raise InputError(f"{source}: this is not a table: {error}. Look for a stray quote.") from None


def _is_value(cell: str) -> bool:
    return len(cell) < 60 and _VALUE.fullmatch(cell) is not None


def _separator(lines: Sequence[str], commas_separate: bool) -> str:
    """The first mark that splits nearly all lines with data. A comma comes late, as it may be a decimal."""
    numeric = (line for line in lines if re.search(r"\d", line) and not line.startswith(_COMMENT))
    sample = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in islice(numeric, _SAMPLE_ROWS)]
    sample = sample[len(sample) // 2 :]

    def mostly(pattern: str) -> bool:
        return sum(bool(re.search(pattern, line)) for line in sample) > 0.8 * len(sample)

    for mark in ";|":
        if mostly(re.escape(mark) + r"\s*\S"):
            return mark
    if mostly(r"[^,\t]\t+\S"):
        return " " if mostly(r"\S\t\t+\S") and not mostly(r"\t$|^\t") else "\t"
    spaced = mostly(r"^[-+]?[\d,eE+-]*\d(?: +[-+]?\d+(?:,\d+)?(?:[eE][-+]?\d+)?)+$")
    if commas_separate and not spaced and mostly(","):
        return ","
    return " "


def _text_rows(lines: Sequence[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        for number, line in enumerate(lines, start=1):
            yield (
                number,
                [inner or word for inner, word in _WORD.findall(re.sub(r"^\s*([#%!]) +", r"\1", line))],
            )
    else:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        for cells in reader:
            yield reader.line_num, [cell.strip().lstrip("'") for cell in cells]


def _workbook_rows(content: bytes, source: str, sheet: str | None) -> Iterator[Row]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(
                f"{source}: there is no sheet {quoted(sheet)}. {suggestion(sheet, book.sheet_names)}"
            )
        sheets = [book.get_sheet_by_name(name) for name in ([sheet] if sheet else book.sheet_names)]
    except CalamineError as error:
        raise InputError(f"{source}: not a workbook that can be read ({error}). Save it as CSV.") from None
    filled = [each for each in sheets if each.height >= 10] or sorted(sheets, key=lambda s: s.height)[-1:]
    if len(filled) > 1:
        listed = ", ".join(quoted(each.name) for each in filled)
        raise InputError(f"{source}: several sheets hold data: {listed}. Choose one with --sheet NAME.")
    for each in filled:
        for number, cells in enumerate(each.to_python(skip_empty_area=False), start=1):
            yield number, [_cell_text(cell) for cell in cells]


def _cell_text(cell: Any) -> str:
    if isinstance(cell, timedelta):
        return f"0:00:{cell.total_seconds():09.6f}"
    if isinstance(cell, float):
        # With an exponent, no reader takes the point for a thousands mark.
        return f"{cell:.0f}" if cell.is_integer() else f"{cell:.16e}"
    return cell.isoformat() if isinstance(cell, date | time) else str(cell).strip()


def _columns(rows: Iterable[Row], source: str) -> tuple[list[Column], list[str]]:
    filled = (row for row in rows if any(row[1]))
    head = list(islice(filled, _SAMPLE_ROWS))
    width, valued = _shape(head, source)

    def is_data(cells: list[str]) -> bool:
        given = [cells[i] for i in valued if i < len(cells) and cells[i]]
        values = sum(map(_is_value, given))
        return 2 * values > len(valued) and not cells[0].startswith(_COMMENT)

    start = next((i for i, (_, cells) in enumerate(head) if is_data(cells)), 0)
    above = [cells for _, cells in head[:start]]
    names = _header(above, width, valued, source)
    table: list[list[str]] = [[] for _ in range(width)]
    lines = []
    for number, cells in chain(head[start:], filled):
        if cells in above or (cells[0].startswith(_COMMENT) and not cells[0].startswith("#N")):
            continue
        if len(cells) != width:
            if any(cells[width:]) and is_data(cells) and any(map(_is_value, cells[width:])):
                raise InputError(
                    f"{source}, line {number}: there are {len(cells)} cells, but other rows have {width}. "
                    "If commas mark decimals, save the file with semicolons or give --decimal comma."
                )
            # A short row does not say which cell it lacks, unless the lacking ones hold no values.
            short = len(cells) <= valued[-1] and all(map(_is_value, filter(None, cells)))
            cells = [""] * width if short else [*cells, *[""] * width][:width]
        lines.append(number)
        for column, cell in zip(table, cells, strict=True):
            column.append(cell)
    # Totals and remarks below the data carry a label where a value belongs.
    end = len(lines)
    while end > 1 and not all(
        _is_value(table[i][end - 1]) for i in valued if i == valued[0] or table[i][end - 1]
    ):
        end -= 1
    notes = [f"{source}: from line {lines[end]} on, the rows are not data."] if end < len(lines) else []
    numbers = np.array(lines[:end])
    return [Column(source, i + 1, names[i], table[i][:end], numbers) for i in range(width)], notes


def _shape(head: Sequence[Row], source: str) -> tuple[int, list[int]]:
    """The usual number of cells in a row of data, and the positions that hold values."""
    numeric = [cells for _, cells in head if any(map(_is_value, cells))]
    if len(numeric) < 5:
        raise InputError(
            f"{source}: found {len(numeric)} rows with numbers, too few for a step test. "
            "The log needs one row for each sample, with columns for time, input and output."
        )
    body = numeric[len(numeric) // 2 :]
    width = Counter(map(len, body)).most_common(1)[0][0]
    body = [cells for cells in body if len(cells) == width]
    counts = [sum(_is_value(cells[i]) for cells in body) for i in range(width)]
    return width, [i for i, count in enumerate(counts) if 2 * count > max(counts)]


def _header(above: Sequence[list[str]], width: int, valued: Sequence[int], source: str) -> list[str]:
    """The last row above the data that names its columns and is not a row of units."""

    def named(cells: list[str]) -> int:
        return sum(i < len(cells) and bool(cells[i]) and not _is_value(cells[i]) for i in valued)

    rows = [cells for cells in above if not any(cells[width:]) and not all(map(_UNIT.fullmatch, cells))]
    # A data frame's index has no name.
    fitting = [cells for cells in rows if named(cells) >= len(valued) - (cells[0] == "")]
    if fitting:
        names = [*fitting[-1], *[""] * width][:width]
        return [names[0].lstrip("#%/! "), *names[1:]]
    if above and 1 < len(above[-1]) < width and not any(map(_is_value, above[-1])) and all(above[-1]):
        raise InputError(
            f"{source}: the header has {len(above[-1])} names, but the rows have {width} cells. Name every "
            "column. If commas mark decimals, save the file with semicolons."
        )
    return [""] * width
