"""The result of checking a chain of steps, and that chain as a paper's appendix."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import sympy as sp

from lyapkit.output.arguments import assignments, decimal, theorem_blocks
from lyapkit.output.checked import Check, remark
from lyapkit.output.derived import Rests
from lyapkit.output.document import Block, Equations, Figure, Heading, Inline, Line, Tex, say
from lyapkit.output.result import Result, Verdict
from lyapkit.output.tex.textext import escape
from lyapkit.output.tex.textree import equation_line, line, listed, math, prose
from lyapkit.output.wording import OUTCOMES, VERDICTS, estimate, formula_text, shown, span_text
from lyapkit.symbolic.theorems.chains import Chain, Step
from lyapkit.symbolic.theorems.prover import Finding
from lyapkit.symbolic.theorems.steps import Formula, Outcome

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Drawing

_MARKS = {True: r"\checkmark", False: r"\times", None: "?"}


@dataclass(frozen=True)
class Done:
    outcome: Outcome
    rests: Rests | None = None
    check: Check | None = None
    picture: "Callable[[], Drawing] | None" = None

    @property
    def step(self) -> Step:
        return self.outcome.step

    @property
    def agrees(self) -> bool | None:
        """It holds, or it fails and was marked as an erratum."""
        holds = self.outcome.finding.holds if self.outcome.finding else True
        return None if holds is None else holds != self.step.is_erratum

    @property
    def results(self) -> list[str]:
        """What the step found or states, as text."""
        step, outcome = self.step, self.outcome
        if step.kind == "claim":
            return ["  iff  ".join(filter(None, (" and ".join(step.texts(key)) for key in ("claim", "iff"))))]
        if step.kind == "solve":
            is_solved = outcome.finding and outcome.finding.holds
            return [span_text(step.text("for"), outcome.spans)] if is_solved else list(step.texts("solve"))
        if self.rests:
            return [
                self.rests.summary,
                *(f"{r.kind}, poles {r.poles_text}" for r in self.rests.points if r.poles),
            ]
        values = (decimal(f.value) if step.kind == "evaluate" else f.value for f in outcome.formulas)
        return [
            f"{f.name} = " * bool(f.name)
            + formula_text(value)
            + "  for " * bool(f.conditions)
            + " and ".join(map(formula_text, f.conditions))
            for f, value in zip(outcome.formulas, values, strict=True)
        ]


@dataclass(frozen=True, repr=False)
class Steps(Result):
    """Proved if every step holds, apart from those marked as errata, which must all be false."""

    chains: tuple[tuple[Chain, tuple[Done, ...]], ...] = ()
    timed_out: bool = False

    @property
    def steps(self) -> list[Done]:
        return [each for _, done in self.chains for each in done]

    @property
    def verdict(self) -> Verdict:
        answers = {each.agrees for each in self.steps}
        return VERDICTS[False if False in answers else None if None in answers or self.timed_out else True]

    def headline(self) -> str:
        checked = [each for each in self.steps if each.outcome.finding]
        errata = sum(each.step.is_erratum and bool(each.agrees) for each in checked)
        counts = {
            ("holds", "hold"): sum(bool(each.agrees) for each in checked) - errata,
            ("is false, as marked", "are false, as marked"): errata,
            ("is wrong", "are wrong"): sum(each.agrees is False for each in checked),
            ("is undecided", "are undecided"): sum(each.agrees is None for each in checked),
        }
        tally = ", ".join(f"{n} {words[n > 1]}" for words, n in counts.items() if n) or "none fails"
        return (
            f"of {len(checked)} checked step{'s' * (len(checked) != 1)}, {tally}"
            + "; the time ran out" * self.timed_out
        )

    def details(self) -> list[tuple[str, ...]]:
        rows: list[tuple[str, ...]] = []
        for chain, done in self.chains:
            rows.append((chain.title,))
            for each in done:
                finding, label = each.outcome.finding, each.step.text("label", "")
                state = "" if finding is None else OUTCOMES[finding.holds]
                state = (
                    ("erratum" if each.agrees else "NO ERRATUM")
                    if each.step.is_erratum and each.agrees is not None
                    else state
                )
                texts = [*each.results, *([remark(finding)] if finding and not finding.holds else [])]
                texts = [each.check.headline()] if each.check is not None else texts
                rows += [
                    (f"  {state}" * (k == 0), label * (k == 0), " ".join(t.split()))
                    for k, t in enumerate(texts)
                    if t
                ]
        return rows

    def to_dict(self) -> dict[str, Any]:
        steps = [_data(chain, each) for chain, done in self.chains for each in done]
        return {"verdict": self.verdict, "steps": steps, "timed_out": self.timed_out}

    def blocks(self) -> list[Block]:
        blocks: list[Block] = []
        for number, (chain, done) in enumerate(self.chains, start=1):
            blocks += [Heading(chain.title), *[_legend()] * (number == 1), *_opening(chain)]
            for position, each in enumerate(done, start=1):
                blocks += _blocks(each, f"figure-{number}-{position}")
        return blocks + [say("The time ran out here.")] * self.timed_out


def _data(chain: Chain, done: Done) -> dict[str, Any]:
    finding = done.outcome.finding
    witness = shown(finding.witness) if finding and finding.witness is not None else None
    return {
        "derivation": chain.title,
        "label": done.step.text("label", "") or None,
        "kind": done.step.kind,
        "text": "; ".join(done.results),
        "holds": finding and finding.holds,
        "erratum": done.step.is_erratum,
        "witness": None if witness is None else {x.name: estimate(value) for x, value in witness.items()},
    }


def _legend() -> Block:
    return say(
        *("A step marked ", Tex(_MARKS[True]), " is proved from the model, for all values that meet its "),
        *("assumptions, by exact algebra, interval arithmetic or z3. One marked ", Tex(_MARKS[False])),
        " is false. Labels in square brackets are those of the source.",
    )


def _opening(chain: Chain) -> Iterator[Block]:
    parts: list[Inline] = [*prose(chain.text).parts, " "]
    if chain.assume:
        parts += ["Throughout, ", *listed([math(text) for text in chain.assume]), ". "]
    if chain.changes:
        yield say(*parts, "Here the model has")
        yield Equations([equation_line(text) for text in chain.changes])
    elif chain.text or chain.assume:
        yield say(*parts)


def _blocks(done: Done, figure: str) -> list[Block]:
    step, finding = done.step, done.outcome.finding
    if done.picture:
        return [Figure(figure, done.picture, prose(step.text("why", "")))]
    lead: list[Inline] = ["Erratum. "] * bool(step.is_erratum and done.agrees) + [
        *prose(step.text("why", "")).parts
    ]
    assumed: list[Inline] = [math(text) for text in step.texts("assume")]
    blocks: list[Block] = [say(*lead)] * any(lead)
    if lines := _lines(done):
        if assumed and lines[-1].proviso:
            blocks.append(say("Assume ", *listed(assumed), "."))
        elif assumed:
            lines[-1] = replace(lines[-1], proviso=say("for ", *listed(assumed)))
        label = f"[{escape(step.text('label', '')[:12])}]" * ("label" in step.table)
        tag = rf"{label}\,${_MARKS[finding.holds]}$" if finding else label
        blocks.append(Equations([replace(each, tag=Tex(tag * (each is lines[-1]))) for each in lines]))
    blocks += (
        done.rests.blocks()
        if done.rests
        else theorem_blocks(done.check, figure, False)
        if done.check is not None
        else []
    )
    return blocks + (
        [_objection(done.outcome, finding)]
        if finding and not (finding.holds or done.check is not None)
        else []
    )


def _lines(done: Done) -> list[Line]:
    step, outcome = done.step, done.outcome
    if step.kind == "let":
        return [equation_line(text) for text in step.texts("let")]
    if step.kind == "claim":
        if "iff" not in step.table:
            return [line(text) for text in step.texts("claim")]
        sides = (
            r" \text{ and } ".join(math(text).source for text in step.texts(key)) for key in ("claim", "iff")
        )
        return [Line(Tex(""), Tex(r" \iff ".join(sides)), "")]
    if step.kind == "solve" and not (outcome.finding and outcome.finding.holds):
        return [line(text) for text in done.results]
    if step.kind == "solve":
        return [line(text) if outcome.spans and text[:4] != "any " else _words(text) for text in done.results]
    return [_found(each, step.kind == "evaluate") for each in outcome.formulas]


def _found(formula: Formula, is_number: bool) -> Line:
    value = decimal(formula.value) if is_number else formula.value
    if not formula.name:
        return Line(value.lhs, value.rhs, value.rel_op) if value.is_Relational else Line(Tex(""), value, "")
    proviso = say("for ", *listed(list(formula.conditions))) if formula.conditions else None
    return Line(math(formula.name), value, "~" if value.has(sp.Float) else "=", proviso=proviso)


def _words(text: str) -> Line:
    return Line(Tex(""), Tex(rf"\text{{{escape(text)}}}"), "")


def _objection(outcome: Outcome, finding: Finding) -> Block:
    if finding.holds is None:
        return say("This is neither proved nor refuted", f": {finding.note}" * bool(finding.note), ".")
    where: Sequence[Inline] = [" at ", *assignments(finding.witness)] if finding.witness else []
    sides = [decimal(each.value) for each in outcome.formulas]
    values = [": the left side is ", sides[0], " and the right side ", sides[1]] if sides else []
    return say("This is false", *where, *values, ".")
