"""Measuring LaTeX mathematics and breaking it into lines, without running TeX.

Widths are in points at a 10-point font, and err on the wide side.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

_TOKEN = re.compile(
    r"\\(?:begin|end)\{\w+\*?\}|\\(?:left|right)(?![a-z])\s*(?:\\[a-zA-Z]+|\\.|.)|\\[a-zA-Z]+|\\.|.", re.S
)
_RELATIONS = {"=", "<", ">", r"\le", r"\ge", r"\leq", r"\geq", r"\ne", r"\neq", r"\in", r"\to", r"\approx"}
_RELATIONS |= {r"\prec", r"\succ", r"\preceq", r"\succeq", r"\iff"}
_STYLES = (
    r"\mathit \textit \mathrm \mathbf \mathcal \mathbb \text \operatorname \dot \hat \bar \tilde \ensuremath"
)
_ARGUMENTS = dict.fromkeys([*_STYLES.split(), "^", "_", r"\sqrt", r"\mathopen"], 1)
_ARGUMENTS |= dict.fromkeys((r"\frac", r"\tfrac", r"\dfrac"), 2)
_WIDTHS: dict[str, float] = (
    dict.fromkeys(_RELATIONS, 13.5)
    | dict.fromkeys(("+", "-", r"\times", r"\pm", r"\ldots", r"\quad", r"\int", r"\infty"), 12.5)
    | dict.fromkeys((r"\sum", r"\exp", r"\log", r"\sin", r"\cos", r"\tan", r"\det"), 17)
    | dict.fromkeys((r"\max", r"\min", r"\tanh", r"\qquad", r"\iff"), 28)
    | dict.fromkeys("0123456789", 5)
    | dict.fromkeys((*"()[]|.,ijlt", r"\,", r"\;", r"\ ", r"\:"), 4)
    | dict.fromkeys((" ", "\n", r"\limits", r"\displaystyle", r"\allowbreak", r"\!"), 0)
    | dict.fromkeys("mwMW", 10)
)


@dataclass(frozen=True)
class _Atom:
    """A token with its arguments, or a whole group, bracket pair or environment."""

    head: str
    parts: tuple[tuple["_Atom", ...], ...] = ()
    tail: str = ""

    def __str__(self) -> str:
        return self.head + "".join(str(atom) for part in self.parts for atom in part) + self.tail


def width(source: str) -> float:
    return _width(_parse(source))


def broken(source: str, room: float) -> list[str]:
    """Lines no wider than `room`. Breaks fall before a sign where that leaves the line well filled."""
    lines: list[str] = []
    line: list[tuple[_Atom, int]] = []
    for piece in _opened(_parse(source), room, 0):
        line.append(piece)
        if len(line) > 1 and _width(tuple(atom for atom, _ in line)) > room:
            cut = min(range(1, len(line)), key=lambda at: _badness(line, at, room))
            lines.append("".join(str(atom) for atom, _ in line[:cut]).strip())
            line = line[cut:]
    return [*lines, "".join(str(atom) for atom, _ in line).strip()]


def _badness(line: list[tuple[_Atom, int]], at: int, room: float) -> float:
    (before, _), (atom, depth) = line[at - 1], line[at]
    if atom.head in ("^", "_", " ", ",", r"\bigr)") or before.head == r"\bigl(":
        return 1e6 - at
    at_sign = atom.head in ("+", "-", r"\text", *_RELATIONS) or before.head in (r"\;", r"\quad", r"\qquad")
    if atom.head == r"\iff":
        return -2
    kind = 0 if at_sign else 0.8 if before.head in (" ", r"\,") else 3
    return kind + 0.3 * depth - _width(tuple(each for each, _ in line[:at])) / room


def _opened(atoms: tuple[_Atom, ...], room: float, depth: int) -> Iterator[tuple[_Atom, int]]:
    """The atoms with their depth in brackets, after rewriting those that cannot fit on one line."""
    for atom in atoms:
        inside = _running(atom) if _width((atom,)) > room - 15 else None
        if inside is None:
            yield atom, depth
        else:
            first, *rest = _opened(_parse(inside), room, depth + 1)
            yield first[0], depth
            yield from rest


def _running(atom: _Atom) -> str | None:
    """The same mathematics in a form that can break across lines."""
    parts = ["".join(map(str, part)) for part in atom.parts]
    if atom.head in _ARGUMENTS:
        parts = [part.strip().removeprefix("{").removesuffix("}") for part in parts]
    if atom.head.endswith("frac"):
        return rf"\bigl({parts[0]}\bigr) \big/ \bigl({parts[1]}\bigr)"
    if atom.head == r"\sqrt" and parts[0] != "[":
        return rf"\bigl({parts[0]}\bigr)^{{1/2}}"
    if atom.head == "^":
        return rf"\uparrow \bigl({parts[0]}\bigr)"
    if atom.head.startswith(r"\left"):
        return rf"\bigl{atom.head[5:]} {parts[0]}\bigr{atom.tail[6:]} "
    if atom.head.startswith(r"\begin"):
        comma = r"\; " if "cases" in atom.head else r",\; "
        rows = (comma.join("".join(map(str, cell)) for cell in row) for row in _cells(atom))
        return r"\bigl[" + r";\quad ".join(rows) + r"\bigr]"
    if atom.head == r"\text":
        return (
            r"\; ".join(rf"\text{{{word}}}" for word in words) if len(words := parts[0].split()) > 1 else None
        )
    return f" {parts[0]} " if atom.head == "{" else None


def _parse(source: str) -> tuple[_Atom, ...]:
    return _read(iter(_TOKEN.findall(source)))[0]


def _read(tokens: Iterator[str]) -> tuple[tuple[_Atom, ...], str]:
    """Atoms up to a closing token, and that token."""
    atoms: list[_Atom] = []
    for token in tokens:
        if token == "}" or re.match(r"\\end\{|\\right(?![a-z])", token):
            return tuple(atoms), token
        atoms.append(_atom(token, tokens))
    return tuple(atoms), ""


def _atom(token: str, tokens: Iterator[str]) -> _Atom:
    if token == "{" or re.match(r"\\begin\{|\\left(?![a-z])", token):
        inside, closing = _read(tokens)
        return _Atom(token, (inside,), closing)
    if token in (r"\bigl", r"\bigr", r"\big"):
        return _Atom(token + next(tokens, ""))
    return _Atom(token, tuple(_argument(tokens) for _ in range(_ARGUMENTS.get(token, 0))))


def _argument(tokens: Iterator[str]) -> tuple[_Atom, ...]:
    token = next(tokens, "")
    return (_Atom(token), *_argument(tokens)) if token == " " else (_atom(token, tokens),)


def _cells(environment: _Atom) -> list[list[list[_Atom]]]:
    rows: list[list[list[_Atom]]] = [[[]]]
    for atom in environment.parts[0]:
        if atom.head == "\\\\":
            rows.append([[]])
        elif atom.head == "&":
            rows[-1].append([])
        else:
            rows[-1][-1].append(atom)
    return rows


def _width(atoms: tuple[_Atom, ...]) -> float:
    return sum(map(_atom_width, atoms))


def _atom_width(atom: _Atom) -> float:
    head = atom.head
    if not atom.parts:
        return _WIDTHS.get(head, 8.5 if head.isupper() else 7 if len(head) > 1 else 5.6)
    if head.startswith(r"\begin"):
        rows = [[_width(tuple(cell)) for cell in row] for row in _cells(atom)]
        columns = max(map(len, rows))
        if columns > 10:  # The most that amsmath allows unless told otherwise.
            return 1e4
        return 8 + sum(10 + max(row[at] for row in rows if at < len(row)) for at in range(columns))
    inside = max(map(_width, atom.parts))
    if head in ("^", "_"):
        return 0.8 * inside + 0.5
    return inside + (14 if head.startswith((r"\left", r"\sqrt")) else 3 if head.endswith("frac") else 0)
