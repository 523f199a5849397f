"""A checked theorem as a piece of a paper: statement, hypotheses, proof and simulation."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import sympy as sp

from lyapkit.output.document import (
    Block,
    Equations,
    Figure,
    Heading,
    Inline,
    Line,
    Paragraph,
    Table,
    Tex,
    say,
)
from lyapkit.output.tex.textree import line, listed, math, prose
from lyapkit.output.wording import OUTCOMES, estimate, is_printable, shown, span_text
from lyapkit.symbolic.expressions import symbol
from lyapkit.symbolic.factoring import factors
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.signs import Point
from lyapkit.symbolic.theorems.lyapunov import Argument
from lyapkit.symbolic.theorems.naming import in_signals, merged, relation
from lyapkit.symbolic.theorems.prover import Finding
from lyapkit.symbolic.theorems.regions import Region
from lyapkit.symbolic.theorems.theorem import quantified, statements, theorem_table

if TYPE_CHECKING:
    from lyapkit.output.checked import Check

_MOST_REGIONS = 9
_RATE = Tex(r"\dot V")


def theorem_blocks(check: "Check", figure: str = "theorem", headed: bool = True) -> list[Block]:
    blocks = [Heading("Hypotheses", 2), *_hypotheses(check)] if check.conditions else []
    for argument, is_general in _shown_arguments(check):
        blocks += [Heading("The Lyapunov function", 2), *_proof(check, argument, is_general)]
    blocks += [Heading("Conclusion", 2), *_conclusion(check)]
    if check.runs:
        caption = "Simulated solutions of the model's own equations. V falls along each."
        blocks.append(Figure(figure, check.plot, caption))
    return [Heading("The stability theorem"), *blocks] if headed else blocks


def _shown_arguments(check: "Check") -> list[tuple[Argument, bool]]:
    """The general one, unless it is undecided or says less than that at the given values."""
    given, general = check.argument, check.general
    if given and general and (general.holds is False or (general.holds and general.reach == given.reach)):
        return [(general, True)]
    return [(given, False)] if given else []


def _hypotheses(check: "Check") -> list[Block]:
    rows = [
        [math(each.text), OUTCOMES[each.holds].lower(), "" if each.slack is None else decimal(each.slack)]
        for each in check.conditions
    ]
    where = "over the parameters' ranges" if check.ranged else "at the given values"
    blocks: list[Block] = [
        say(f"Each is evaluated in exact arithmetic {where}. Its slack is the larger side less the smaller."),
        Table(("Hypothesis", "Outcome", "Slack"), rows),
    ]
    if check.admissible:
        spans: list[Inline] = [prose(f"`{span_text(*each)}`").parts[1] for each in check.admissible.items()]
        blocks.append(say("If one parameter moves alone, they all hold for ", *listed(spans), "."))
    return blocks


def decimal(value: sp.Expr) -> sp.Expr:
    """Exact if that is short, and otherwise to six digits."""
    if value.is_Matrix:
        return value.applyfunc(decimal)
    short = sp.Rational(f"{estimate(value):.12g}") if abs(estimate(value)) < 1e300 else None
    return (
        value if value == short or (value.is_Rational and len(str(value)) < 8) else sp.Float(estimate(value))
    )


def assignments(point: Point) -> list[Inline]:
    return listed([sp.Eq(x, decimal(value), evaluate=False) for x, value in shown(point).items()])


def _proof(check: "Check", argument: Argument, is_general: bool) -> list[Block]:
    theorem, model = argument.theorem, check.model
    opening: list[Inline] = ["The parameters have their given values. "] * (not theorem.loop.values)
    if is_general:
        free = listed([symbol(name) for name in quantified(model)])
        opening = ["Let ", *free, " have any values that meet the hypotheses. "]
    if domain := [math(text) for text in statements(model, "domain")]:
        opening += ["The domain is ", *listed(list(domain)), ". "]
    rest = {x: value.xreplace(theorem.rest.estimates or {}) for x, value in theorem.rest.point.items()}
    point = [sp.Eq(x, decimal(v) if v.is_number else v, evaluate=False) for x, v in rest.items()]
    blocks: list[Block] = [
        say(*opening, "The equilibrium is ", *listed(point), ". Up to a constant that makes it zero there,"),
        Equations([line(f"V = {theorem_table(model)['V']}")]),
        *rate_blocks(argument.regions, theorem.loop),
    ]
    blocks += _invariance(argument)
    rows = [
        [_statement(each.text), OUTCOMES[each.holds].lower(), say(*_ground(each))]
        for each in argument.findings
    ]
    return [*blocks, Table(("Statement", "Outcome", "Ground"), rows)]


def _statement(text: str) -> Paragraph:
    marked = text.replace("dV/dt <= 0", "`V' <= 0`").replace("dV/dt < 0", "`V' < 0`")
    return prose(f" {marked.replace('dV/dt = 0', '`V′ = 0`')}".replace(" V ", " `V` ").strip())


def _ground(finding: Finding) -> list[Inline]:
    where = ["at ", *assignments(finding.witness)] if finding.witness and finding.holds is False else []
    head = where or [finding.method] * bool(finding.method)
    return [*head, *[": "] * bool(head and finding.note), finding.note]


def readable(regions: Sequence[Region], loop: Loop) -> list[tuple[list[sp.Basic], sp.Expr]]:
    """Each region's conditions and rate, in as few symbols as the model's signals allow."""
    return [([relation(c, loop) for c in each.conditions], in_signals(each.rate, loop)) for each in regions]


def rate_blocks(regions: Sequence[Region], loop: Loop) -> list[Block]:
    """dV/dt, region by region."""
    distinct = list(merged(regions))
    if len(distinct) > _MOST_REGIONS or not all(is_printable(region.rate) for region in distinct):
        return [say("Its derivative along the solutions is too long to print here.")]
    lines = [
        Line(_RATE, rate, proviso=say("for ", *listed(list(tests))) if tests else None)
        for tests, rate in readable(distinct, loop)
    ]
    sliding = " The weights of sliding motion are called lambda." * any(r.motion.weights for r in distinct)
    return [
        say("Along solutions its derivative is"),
        Equations(lines),
        *[say(sliding)] * bool(sliding),
    ] * bool(lines)


def _invariance(argument: Argument) -> list[Block]:
    """LaSalle's argument, in each region where dV/dt can vanish."""
    loop, sentences = argument.theorem.loop, []
    for chain in (chain for chain in argument.chains if len(chain) > 1 and chain[0]):
        first, later = ([_vanishing(h, loop) for h in hs] for hs in (chain[0], sum(chain[1:], ())))
        if is_printable(sp.Tuple(*first, *later)):
            sentences.append(say(*listed(first), " and, on differentiating, ", *listed(later)))
    cases = [part for each in dict.fromkeys(sentences) for part in ("; or ", *each.parts)][1:]
    opening = ("A solution on which ", Tex("V"), " is constant has ")
    return [say(*opening, *cases, ". No solution but the equilibrium does so.")] if cases else []


def _vanishing(h: sp.Expr, loop: Loop) -> sp.Basic:
    core = sp.Mul(*(part for part, power in factors(h)[1] if power > 0 and part.has(*loop.states)))
    return relation(sp.Eq(core, 0, evaluate=False), loop)


def _conclusion(check: "Check") -> list[Block]:
    text = f"{check.verdict.capitalize()}: {check.headline()}."
    if check.argument and check.argument.holds and quantified(check.model):
        text += f" In general: {check.generality()}."
    if check.argument and check.argument.lesser_result:
        text += f" Even so, {check.argument.lesser_result}."
    if any(each.holds is False for each in check.conditions):
        text += " That does not show the loop to be unstable."
    return [say(text), *(check.search.blocks() if check.search is not None else ())]
