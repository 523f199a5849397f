"""Model text as LaTeX mathematics, in the order in which it was typed and with its names unexpanded."""

import re
from itertools import groupby, pairwise

from lyapkit.output.document import Inline, Line, Paragraph, Tex
from lyapkit.output.tex.texmath import RELATIONS, MathPrinter
from lyapkit.output.tex.textext import name_as_math
from lyapkit.symbolic.errors import InputError
from lyapkit.symbolic.expressions import Scope
from lyapkit.symbolic.syntax import Node, parse_equation
from lyapkit.symbolic.theorems.statements import parse_statement

_OPERATORS = ("exp", "log", "sin", "cos", "tan", "tanh", "min", "max", "det")
_LOOSE = ("sum", "negative", "compare", "and", "or", "not")


def math(source: Node | str) -> Tex:
    return Tex(_tex(source if isinstance(source, Node) else parse_statement(source, "text")))


def line(text: str) -> Line:
    """A displayed statement, aligned at its relation if it has just one."""
    tree = parse_statement(text, "text")
    if tree.kind == "compare":
        return Line(math(tree.children[0]), math(tree.children[1]), tree.text)
    return Line(Tex(""), math(tree), "")


def equation_line(text: str) -> Line:
    equation = parse_equation(text, "text")
    return Line(Tex(", ".join(map(name_as_math, equation.targets))), math(equation.right))


def prose(text: str) -> Paragraph:
    """Text in which model text between backticks is set as mathematics."""
    return Paragraph([_inline(part) if k % 2 else part for k, part in enumerate(re.split("`([^`]*)`", text))])


def listed(items: list[Inline]) -> list[Inline]:
    """a, b and c."""
    marks = [*[", "] * (len(items) - 2), " and ", ""][-len(items) :]
    return [part for pair in zip(items, marks, strict=False) for part in pair]


def _inline(text: str) -> Inline:
    try:
        return math(text)
    except InputError:
        return text


def _tex(node: Node) -> str:
    kind, parts = node.kind, node.children
    if kind == "number":
        return str(MathPrinter().doprint(Scope("text", {}).value(node)))
    if kind in ("name", "rate"):
        return name_as_math(node.text)
    if kind == "sum":
        terms = [_grouped(part, "sum") for part in parts]
        return terms[0] + "".join(f" {term}" if term.startswith("-") else f" + {term}" for term in terms[1:])
    if kind == "negative":
        inner = _grouped(parts[0], "sum")
        return "- " + (_brackets(inner) if inner.startswith("-") else inner)
    if kind == "power":
        return f"{_base(parts[0])}^{{{_tex(parts[1])}}}"
    if kind == "compare":
        return f"{_tex(parts[0])} {RELATIONS[node.text]} {_tex(parts[1])}"
    if kind == "list":
        rows = (" & ".join(map(_tex, row.children if row.kind == "list" else [row])) for row in parts)
        return r"\begin{bmatrix}" + r" \\ ".join(rows) + r"\end{bmatrix}"
    return {"product": _product, "call": _call}.get(kind, _logic)(node)


def _brackets(text: str) -> str:
    return rf"\left({text}\right)"


def _grouped(node: Node, *kinds: str) -> str:
    return _brackets(_tex(node)) if node.kind in kinds else _tex(node)


def _base(node: Node) -> str:
    text = _tex(node)
    is_plain = node.kind in ("name", "rate", "list") or text.isdigit()
    return text if is_plain else _brackets(text)


def _product(node: Node) -> str:
    first, *others = node.children
    if first.kind == "negative":
        return "- " + _product(Node("product", "", (first.children[0], *others)))
    done: list[str] = []
    above: list[Node] = []
    for divides, group in groupby(node.children, key=lambda factor: factor.kind == "reciprocal"):
        if divides:
            below = [factor.children[0] for factor in group]
            top, bottom = (_tex(each[0]) if len(each) == 1 else _factors(each) for each in (above, below))
            done, above = [*done, rf"\frac{{{top}}}{{{bottom}}}"], []
        else:
            above = list(group)
    return r"\, ".join([*done, *([_factors(above)] if above else [])])


def _factors(nodes: list[Node]) -> str:
    first, *others = (_grouped(node, *_LOOSE) for node in nodes)
    return first + "".join((r" \cdot " if text[0].isdigit() else r"\, ") + text for text in others)


def _logic(node: Node) -> str:
    parts = node.children
    if node.kind == "not":
        return rf"\text{{not }} {_brackets(_tex(parts[0]))}"
    are_links = all(part.kind == "compare" for part in parts)
    if node.kind == "and" and are_links and all(a.children[1] == b.children[0] for a, b in pairwise(parts)):
        links = (f"{RELATIONS[part.text]} {_tex(part.children[1])}" for part in parts)
        return " ".join([_tex(parts[0].children[0]), *links])
    return rf" \text{{ {node.kind} }} ".join(_grouped(part, "and", "or") for part in parts)


def _call(node: Node) -> str:
    parts, texts = node.children, [_tex(part) for part in node.children]
    match node.text, texts:
        case "integral", [_, t, start, end]:
            return rf"\int_{{{start}}}^{{{end}}} {_grouped(parts[0], *_LOOSE)} \, d{{{t}}}"
        case "sqrt", [value]:
            return rf"\sqrt{{{value}}}"
        case "abs", [value]:
            return rf"\left|{value}\right|"
        case "transpose" | "inv", [_]:
            return _base(parts[0]) + (r"^{\top}" if node.text == "transpose" else "^{-1}")
        case "diff", [_, x]:
            return rf"\frac{{\partial}}{{\partial {x}}} {_base(parts[0])}"
        case "at", [value, x, point]:
            return rf"\left[{value}\right]_{{{x} = {point}}}"
        case "rest", [value]:
            return rf"\left[{value}\right]_{{\mathrm{{rest}}}}"
        case "tf", [G, _]:
            return rf"\left[{G}\right] {_grouped(parts[1], *_LOOSE)}"
        case "where", [test, then, otherwise]:
            return rf"\begin{{cases}} {then} & {test} \\ {otherwise} & \text{{otherwise}} \end{{cases}}"
    head = rf"\{node.text}" if node.text in _OPERATORS else name_as_math(node.text)
    if (
        (len(node.text) > 2 or node.text == "ss")
        and re.fullmatch("[a-z]+", node.text)
        and node.text not in _OPERATORS
    ):
        head = rf"\operatorname{{{node.text}}}"
    return rf"{head}\mathopen{{}}{_brackets(', '.join(texts))}"
