"""The grammar of model text. It yields a tree of plain data; nothing is executed."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from typing import NoReturn

from lyapkit.symbolic import limits
from lyapkit.symbolic.errors import InputError, quoted

COMPARISONS = ("<", "<=", ">", ">=")
KEYWORDS = ("and", "or", "not")

_PASTED = str.maketrans(
    dict.fromkeys("−–‐‑‒—", "-")
    | dict.fromkeys("′’‘´ʹʼ", "'")
    | dict.fromkeys("×·⋅∗∙•", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u200b\ufeff\u00ad", "")
    | {"″": "''", "≤": "<=", "≥": ">=", "⩽": "<=", "⩾": ">=", "ˆ": "^"}
)
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|<=|>=|==|!=|\S))"
)
_LEIBNIZ = re.compile(r"^\s*d\s*\(?\s*([^\W\d]\w*)\s*\)?\s*/\s*dt\s*=")


@dataclass(frozen=True)
class Node:
    """A number, name, rate (`x'`), call, list or operation, with its operands as children."""

    kind: str
    text: str = ""
    children: tuple["Node", ...] = ()

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.walk()


@dataclass(frozen=True)
class Equation:
    """`targets = right`. The targets are names of signals, or one state's rate such as `x'`."""

    targets: tuple[str, ...]
    right: Node
    place: str


def bracket_depths(text: str) -> list[int]:
    """How many brackets are open after each character."""
    return list(accumulate((sign in "([") - (sign in ")]") for sign in text))


def tidy(text: str) -> str:
    """Text pasted from a PDF, respelt with keyboard signs."""
    # Unicode normalisation would turn x² into the name x2, so powers go first.
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda match: f"^({match[0].translate(_RAISED)})", text)
    text = re.sub("[¼-¾⅐-⅞]", lambda match: f"({unicodedata.normalize('NFKC', match[0])})", text)
    return unicodedata.normalize("NFKC", text.translate(_PASTED)).translate(_PASTED)


def checked_name(text: str, place: str) -> str:
    """The name as equations spell it."""
    name = tidy(text).strip()
    if not re.fullmatch(r"[^\W\d]\w{0,99}", name) or name in KEYWORDS:
        raise InputError(
            f"{place}: {quoted(text)} cannot be a name. Use letters, digits and _, starting with a letter."
        )
    return name


@lru_cache(maxsize=4096)
def parse_expression(text: str, place: str) -> Node:
    parser = _Parser(tidy(text), place)
    node = parser.disjunction()
    parser.expect("")
    return node


@lru_cache(maxsize=4096)
def parse_equation(text: str, place: str) -> Equation:
    parser = _Parser(_LEIBNIZ.sub(r"\1' =", tidy(text)), place)
    left = parser.sum()
    if parser.sign != "=":
        parser.fail('expected "=". Write x\' = ... for a state or y = ... for a signal.')
    parser.expect("=")
    right = parser.disjunction()
    parser.expect("")
    if left.kind in ("name", "rate"):
        return Equation((left.text,), right, place)
    if left.kind == "list" and left.children and all(child.kind == "name" for child in left.children):
        return Equation(tuple(child.text for child in left.children), right, place)
    raise InputError(
        f"{place}: the left side must be one name, as in x' = ... or y = ... "
        "Move everything else to the right."
    )


class _Parser:
    """Recursive descent; each method reads one level of precedence."""

    def __init__(self, text: str, place: str) -> None:
        self.text, self.place = text.rstrip(), place
        self.end = self.depth = 0
        self.kind = self.token = ""
        self.advance()

    @property
    def sign(self) -> str | None:
        return self.token if self.kind == "sign" else None

    def advance(self) -> str:
        previous = self.token
        match = _TOKEN.match(self.text, self.end)
        if match is None:
            self.kind, self.token, self.start = "sign", "", len(self.text)
        else:
            self.kind = str(match.lastgroup)
            self.token, self.start, self.end = match[self.kind], match.start(self.kind), match.end()
            if self.token in KEYWORDS:
                self.kind = "sign"
        return previous

    def fail(self, cause: str) -> NoReturn:
        where = f"at {quoted(self.text[self.start :], 20)}" if self.token else "at the end"
        raise InputError(f"{self.place}, {where}: {cause}")

    def expect(self, sign: str) -> None:
        if self.sign == sign:
            self.advance()
        elif self.kind != "sign" or self.token == "(":
            self.fail("an operator is missing. Write products with *, as in 2*x, and leave out units.")
        elif self.token == ",":
            self.fail("unexpected comma. Write decimals with a point, as in 0.5.")
        elif self.token in ("==", "!=", "="):
            self.fail('unexpected sign. An equation has one "=", and conditions use <, <=, > or >=.')
        else:
            self.fail(f'expected "{sign}".' if sign else f"unexpected {quoted(self.token)}.")

    def nested(self, read: Callable[[], Node]) -> Node:
        self.depth += 1
        if self.depth > limits.NESTING:
            self.fail(f"nested more than {limits.NESTING} deep. Give the inner part a name of its own.")
        node = read()
        self.depth -= 1
        return node

    def chain(self, kind: str, read: Callable[[], Node], signs: dict[str, str | None]) -> Node:
        """Operands joined by `signs`; a sign may wrap its operand, as `-` wraps it in `negative`."""
        operands = [read()]
        while self.sign in signs:
            wrapper = signs[self.advance()]
            operands.append(Node(wrapper, "", (read(),)) if wrapper else read())
        return operands[0] if len(operands) == 1 else Node(kind, "", tuple(operands))

    def disjunction(self) -> Node:
        return self.chain("or", lambda: self.chain("and", self.comparison, {"and": None}), {"or": None})

    def comparison(self) -> Node:
        if self.sign == "not":
            self.advance()
            return Node("not", "", (self.nested(self.comparison),))
        left, links = self.sum(), []
        while self.sign in COMPARISONS:
            sign, right = self.advance(), self.sum()
            links.append(Node("compare", sign, (left, right)))
            left = right
        return left if not links else links[0] if len(links) == 1 else Node("and", "", tuple(links))

    def sum(self) -> Node:
        return self.chain("sum", self.product, {"+": None, "-": "negative"})

    def product(self) -> Node:
        return self.chain("product", self.signed, {"*": None, "/": "reciprocal"})

    def signed(self) -> Node:
        if self.sign in ("+", "-"):
            sign, operand = self.advance(), self.nested(self.signed)
            return Node("negative", "", (operand,)) if sign == "-" else operand
        base = self.atom()
        if self.sign in ("^", "**"):
            self.advance()
            return Node("power", "", (base, self.nested(self.signed)))
        return base

    def atom(self) -> Node:
        if self.kind == "number":
            return Node("number", self.advance())
        if self.kind == "name":
            return self.named(self.advance())
        if self.sign == "(":
            self.advance()
            inner = self.nested(self.disjunction)
            self.expect(")")
            return inner
        if self.sign == "[":
            return Node("list", "", self.arguments("]"))
        self.fail("expected a number, a name or an opening bracket.")

    def named(self, name: str) -> Node:
        if self.sign == "(":
            return Node("call", name, self.arguments(")", any_count=name in ("min", "max")))
        if self.sign != "'":
            return Node("name", name)
        self.advance()
        if self.sign == "'":
            self.fail(f"only first derivatives are read. Add a state: {name}' = v and v' = ...")
        return Node("rate", name + "'")

    def arguments(self, closing: str, any_count: bool = False) -> tuple[Node, ...]:
        self.advance()
        items, splits_number = [] if self.sign == closing else [self.nested(self.disjunction)], False
        while self.sign == ",":
            last = list(items[-1].walk())[-1]
            is_tight = re.fullmatch(r"[0-9],[0-9]", self.text[self.start - 1 : self.start + 2])
            splits_number |= bool(is_tight) and last.kind == "number" and last.text.isdigit()
            self.advance()
            items.append(self.nested(self.disjunction))
        # max(x, 0,5) has two readings. Other functions would find one argument too many.
        if any_count and splits_number and len(items) > 2:
            self.fail("a decimal comma? Write decimals with a point, and put a space between arguments.")
        self.expect(closing)
        return tuple(items)
