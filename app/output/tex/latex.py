"""Typesetting a derivation."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import sympy as sp

from lyapkit.output.document import (
    Block,
    Cell,
    Equations,
    Figure,
    Heading,
    Line,
    Math,
    Paragraph,
    Ref,
    Table,
    Tex,
)
from lyapkit.output.tex.texlines import broken, width
from lyapkit.output.tex.texmath import RELATIONS, MathPrinter
from lyapkit.output.tex.textext import escape, length

_PAGE = 450.0
"""The width of the text in points, as the preamble sets it."""
_NUMBER = 50.0
_LETTER = 5.3
_BREAK = " \\notag\\\\*\n  &\\qquad "
_PREAMBLE = r"""\documentclass[10pt,a4paper]{article}
\usepackage[T1]{fontenc}
\usepackage{lmodern}
\usepackage[textwidth=450pt,textheight=690pt]{geometry}
\usepackage{amsmath,amssymb,graphicx,longtable}
\allowdisplaybreaks
\sloppy
\raggedbottom
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6em}
"""
# A figure stays where it is mentioned. As a float it would drift into the next argument.
_FIGURE = r"""\begin{center}\begin{minipage}{\linewidth}\centering
\includegraphics[width=0.85\linewidth,height=0.55\textheight,keepaspectratio]{%s}\\
\refstepcounter{figure}{\small Figure~\thefigure: %s}
\end{minipage}\end{center}"""


def typeset(blocks: Sequence[Block]) -> str:
    """LaTeX to paste into a document that loads amsmath, amssymb, graphicx and longtable."""
    setter = _Setter(blocks)
    text = ""
    for before, block in zip([None, *blocks], blocks, strict=False):
        runs_on = isinstance(block, Equations) and isinstance(before, Paragraph)
        text += ("\n" if runs_on else "\n\n") + setter.block(block)
    return text.strip() + "\n"


def document(title: str, blocks: Sequence[Block]) -> str:
    """A whole document. Each `Figure` is expected beside it, as NAME.pdf."""
    heading = rf"\begin{{center}}\LARGE {escape(title)}\end{{center}}"
    return f"{_PREAMBLE}\n\\begin{{document}}\n{heading}\n\n{typeset(blocks)}\n\\end{{document}}\n"


def _leaves(item: Any) -> Iterator[Any]:
    if isinstance(item, list | tuple):
        for each in item:
            yield from _leaves(each)
    elif isinstance(item, Paragraph | Equations | Table | Line):
        yield item
        yield from _leaves(list(vars(item).values()))
    else:
        yield item


class _Setter:
    def __init__(self, blocks: Sequence[Block]) -> None:
        formulas = [leaf for leaf in _leaves(list(blocks)) if isinstance(leaf, sp.Basic | sp.MatrixBase)]
        self.printer = MathPrinter({each.name for formula in formulas for each in formula.atoms(sp.Symbol)})

    def block(self, block: Block) -> str:
        if isinstance(block, Heading):
            command = ("section", "subsection", "subsubsection")[min(block.level, 3) - 1]
            return f"\\{command}{{{escape(block.text)}}}"
        if isinstance(block, Equations):
            return self.equations(block.lines)
        if isinstance(block, Table):
            return self.table(block)
        if isinstance(block, Figure):
            return _FIGURE % (block.name, self.inline(block.caption, _PAGE / 2))
        return self.inline(block, _PAGE / 2)

    def math(self, formula: Math) -> str:
        return formula.source if isinstance(formula, Tex) else str(self.printer.doprint(formula))

    def inline(self, part: Cell, room: float) -> str:
        """Running text, in which no piece of mathematics that cannot break is wider than `room`."""
        if isinstance(part, Paragraph):
            return "".join(self.inline(each, room) for each in part.parts)
        if isinstance(part, str):
            return escape(part)
        if isinstance(part, Ref):
            return rf"\eqref{{{_label(part.label)}}}"
        return "$" + r" \allowbreak ".join(broken(self.math(part), room)) + "$"

    def words(self, words: Paragraph) -> str:
        """Running text inside a formula."""
        parts = (
            rf"\text{{{escape(each)}}}" if isinstance(each, str) else self.math(each) for each in words.parts
        )
        return " ".join(parts)

    def equations(self, lines: Sequence[Line]) -> str:
        lefts = [self.math(line.left) for line in lines]
        margin = max((each for each in map(width, lefts) if each < _PAGE / 2.2), default=0)
        room = _PAGE - _NUMBER - margin - 25
        rows = []
        for line, left in zip(lines, lefts, strict=True):
            rest = f"{RELATIONS[line.relation]} {self.math(line.right)}"
            left, rest = (left, rest) if width(left) <= margin else ("", f"{left} {rest}")
            body = _BREAK.join(broken(rest, room))
            if isinstance(line.right, sp.MatrixBase) and left and room < width(rest) < 1.6 * room:
                scaled = (
                    rf"\resizebox{{{(room - 20) / _PAGE:.2f}\linewidth}}{{!}}{{${self.math(line.right)}$}}"
                )
                body = f"{RELATIONS[line.relation]} {scaled}"
            if line.proviso:
                words = self.words(line.proviso)
                fits = width(rest) + width(words) + 22 <= room
                rows_of_words = _BREAK.join(broken(words, room))
                body += rf" \qquad {words}" if fits else _BREAK + rows_of_words
            if line.tag:
                body += rf" \tag*{{{line.tag.source}}}" if line.tag.source else r" \notag"
            rows.append(f"{{{left}}} &{body}" + (rf" \label{{{_label(line.label)}}}" if line.label else ""))
        return "\\begin{align}\n" + " \\\\\n".join(rows) + "\n\\end{align}" if rows else ""

    def table(self, table: Table) -> str:
        """Columns that do not fit side by side go into a further table, which repeats the first column."""
        rows = [list(row) for row in ([table.header] if table.header else []) + list(table.rows)]
        count = max(map(len, rows), default=0)
        rows = [row + [""] * (count - len(row)) for row in rows]
        natural = [max(self.measure(row[at]) for row in rows) + 2 for at in range(count)]
        groups = [[0]] if count else []
        for at in range(1, count):
            if sum(min(natural[each], 70) + 12 for each in (*groups[-1], at)) > _PAGE:
                groups.append([0])
            groups[-1].append(at)
        return "\n\n".join(
            self.columns(
                [[row[at] for at in group] for row in rows], [natural[at] for at in group], bool(table.header)
            )
            for group in groups
        )

    def columns(self, rows: list[list[Cell]], natural: list[float], headed: bool) -> str:
        widths = _shared(natural, _PAGE - 12 * len(natural))
        layout = "".join(f"p{{{each / _PAGE:.3f}\\linewidth}}" for each in widths)
        lines = [
            " & ".join(
                r"\raggedright " + self.inline(cell, room) for cell, room in zip(row, widths, strict=True)
            )
            + r" \tabularnewline[2pt]"
            for row in rows
        ]
        height = sum(
            max(1 + self.measure(c) // room for c, room in zip(row, widths, strict=True)) for row in rows
        )
        rule = r"\hline\noalign{\smallskip}"
        head = [rule, lines.pop(0), rule] if headed else [rule]
        if height > 10:
            return "\n".join(
                [rf"\begin{{longtable}}{{{layout}}}", *head, r"\endhead", *lines, r"\hline\end{longtable}"]
            )
        return "\n".join(
            [
                rf"\begin{{center}}\begin{{tabular}}{{{layout}}}",
                *head,
                *lines,
                r"\hline\end{tabular}\end{center}",
            ]
        )

    def measure(self, cell: Cell) -> float:
        if isinstance(cell, Paragraph):
            return sum(map(self.measure, cell.parts))
        if isinstance(cell, str):
            return _LETTER * length(cell) + 3 * sum(letter.isupper() or letter in "mw%" for letter in cell)
        return 25 if isinstance(cell, Ref) else width(self.math(cell))


def _shared(natural: list[float], room: float) -> list[float]:
    """Narrow columns get what they need, and the wide ones share the rest equally."""
    widths = list(natural)
    for done, at in enumerate(sorted(range(len(natural)), key=natural.__getitem__)):
        widths[at] = min(natural[at], room / (len(natural) - done))
        room -= widths[at]
    return widths


def _label(label: str) -> str:
    return "eq:" + re.sub("[^A-Za-z0-9-]", lambda match: f".{ord(match[0]):x}.", label)
