"""A derivation as data, before it is typeset.

A plain `str` is always text and is escaped; a SymPy object is set as mathematics; `Tex` is raw
mathematics that lyapkit itself wrote, and must never hold a user's text.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Union

if TYPE_CHECKING:
    import sympy as sp
    from matplotlib.figure import Figure as Drawing


@dataclass(frozen=True)
class Tex:
    source: str


@dataclass(frozen=True)
class Ref:
    """The number of the equation with this label."""

    label: str


Math = Union[Tex, "sp.Basic"]
Inline = Union[str, Ref, Tex, "sp.Basic"]


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 1


@dataclass(frozen=True)
class Paragraph:
    parts: Sequence[Inline]


@dataclass(frozen=True)
class Line:
    """`left relation right`. A long right side is broken over several lines."""

    left: Math
    right: Math
    relation: str = "="
    """One of =, <, <=, >, >=, != and ~ (about), or nothing."""
    label: str = ""
    tag: Tex | None = None
    """Text in place of the equation's number."""
    proviso: Paragraph | None = None
    """Words after the formula, such as where it holds."""


@dataclass(frozen=True)
class Equations:
    """Numbered lines, aligned at their relations."""

    lines: Sequence[Line]


Cell = Inline | Paragraph


@dataclass(frozen=True)
class Table:
    header: Sequence[Cell]
    rows: Sequence[Sequence[Cell]]


@dataclass(frozen=True)
class Figure:
    name: str
    """The file's stem: letters, digits and hyphens."""
    draw: Callable[[], "Drawing"]
    caption: str | Paragraph


Block = Heading | Paragraph | Equations | Table | Figure


def say(*parts: Inline) -> Paragraph:
    return Paragraph(parts)
