"""Exact values, witnesses and intervals as short text."""

import re
from collections.abc import Sequence
from typing import Any

import sympy as sp

from lyapkit.output.result import Verdict, rounded
from lyapkit.symbolic.intervals import enclose
from lyapkit.symbolic.signs import Point
from lyapkit.symbolic.theorems.hypotheses import Span
from lyapkit.symbolic.writing import as_text

VERDICTS = {True: Verdict.PROVED, False: Verdict.REFUTED, None: Verdict.UNKNOWN}
OUTCOMES = {True: "holds", False: "FAILS", None: "undecided"}
_LONGEST = 90


def estimate(value: sp.Expr) -> float:
    """Right even where the terms cancel to many digits. What is lost in the rounding counts as zero."""
    enclosure = enclose(value, {})
    return 0.0 if enclosure.holds_zero and enclosure.bounded else float(enclosure)


def number_text(value: sp.Expr) -> str:
    """Exact if that is short, and otherwise to six digits."""
    for digits in (6, 12):
        short = f"{estimate(value):.{digits}g}"
        if "n" not in short and value == sp.Rational(short):
            return short
    exact = as_text(value)
    return exact if len(exact) < 10 else f"{estimate(value):.6g}"


def formula_text(formula: sp.Basic) -> str:
    """Model text for the screen, with rounded numbers kept short."""
    if isinstance(formula, sp.MatrixBase):
        return str([[formula_text(entry) for entry in row] for row in formula.tolist()]).replace("'", "")
    text = as_text(formula.xreplace({x: sp.Symbol(x.name) for x in formula.atoms(sp.Dummy)}))
    return re.sub(r"\b\d+\.\d+(e[-+]\d+)?", lambda number: f"{float(number[0]):.6g}", text)


def decimal_text(formula: sp.Basic) -> str:
    """With each term that is a fraction as a decimal, where that is short and exact: v - 0.7."""
    sums = [part for part in sp.preorder_traversal(formula) if part.is_Add or part.is_Relational]
    fractions = {term for part in sums for term in part.args if term.is_Rational and not term.is_Integer}
    short = {x: sp.Float(x) for x in fractions if 1e-6 < abs(x) < 1e6 and x == sp.Rational(f"{float(x):.6g}")}
    return formula_text(formula.xreplace(short))


def point_text(point: Point) -> str:
    return ", ".join(f"{name.name} = {number_text(value)}" for name, value in shown(point).items())


def shown(point: Point) -> Point:
    """Without the weights of a sliding motion, which have no name in the model."""
    return {name: value for name, value in point.items() if not isinstance(name, sp.Dummy)}


def span_text(name: str, spans: Sequence[Span]) -> str:
    """Ends that are not short decimals are rounded inwards."""
    parts = []
    for span in spans:
        low, high = _end(span.low, up=True), _end(span.high, up=False)
        first, last = ("<=" if closed else "<" for closed in span.closed)
        if span.low == span.high:
            parts.append(f"{name} = {number_text(span.low)}")
        elif not high:
            parts.append(f"{name} {first.replace('<', '>')} {low}" if low else f"any {name}")
        else:
            parts.append(f"{low} {first} " * bool(low) + f"{name} {last} {high}")
    return " or ".join(parts) or f"no {name}"


def _end(value: sp.Expr, up: bool) -> str:
    return rounded(estimate(value), 6, up) if value.is_finite else ""


def span_data(spans: Sequence[Span]) -> list[dict[str, Any]]:
    return [{"low": estimate(s.low), "high": estimate(s.high), "closed": s.closed} for s in spans]


def is_printable(formula: sp.Basic) -> bool:
    """Short enough for a person to read."""
    return bool(sp.count_ops(formula) <= _LONGEST and len(str(formula)) <= 6 * _LONGEST)


def approximate(formula: sp.Basic) -> sp.Basic:
    """With its constants to six digits, if some are irrational and make it long."""
    irrational = [
        part for part in sp.preorder_traversal(formula) if isinstance(part, sp.Function | sp.CRootOf)
    ]
    is_short = len(str(formula)) < 60 and not formula.has(sp.CRootOf)
    if is_short or not any(part.is_number for part in irrational):
        return formula
    if formula.is_Relational:
        return formula.func(*(side.evalf(6) if side else side for side in formula.args), evaluate=False)
    return formula.evalf(6) if isinstance(formula, sp.Expr) else formula


def polynomial_text(polynomial: sp.Expr, s: sp.Symbol) -> str:
    """By falling powers."""
    terms = sorted(sp.collect(polynomial, s, evaluate=False).items(), key=lambda term: -sp.degree(term[0], s))
    short = [(power, approximate(c)) for power, c in terms]
    parts = [(formula_text(c), c.is_Add and power != 1, as_text(power)) for power, c in short]
    texts = [f"({c})*{power}" if is_sum else f"{c}*{power}".removeprefix("1*") for c, is_sum, power in parts]
    return " + ".join(texts).removesuffix("*1").replace("+ -", "- ")
