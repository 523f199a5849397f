"""The result of checking a theorem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from lyapkit.output.document import Block
from lyapkit.output.result import Result, Verdict
from lyapkit.output.wording import (
    OUTCOMES,
    VERDICTS,
    estimate,
    formula_text,
    number_text,
    point_text,
    shown,
    span_data,
    span_text,
)
from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.errors import InputError
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.theorems.hypotheses import Hypothesis, Span, independent_values
from lyapkit.symbolic.theorems.lyapunov import Argument
from lyapkit.symbolic.theorems.prover import Finding
from lyapkit.symbolic.theorems.theorem import quantified
from lyapkit.symbolic.writing import as_text
from lyapkit.verify.descent import Descent, descents

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Check(Result):
    """`refuted` means that a hypothesis or a step of the proof is false, not that the loop is unstable."""

    model: Model
    ranged: tuple[str, ...] = ()
    conditions: tuple[Hypothesis, ...] = ()
    admissible: Mapping[str, Sequence[Span]] = field(default_factory=dict)
    """Where each parameter meets the hypotheses while the others keep their values."""
    argument: Argument | None = None
    """At the given values, or over the ranges."""
    general: Argument | None = None
    """For all values that meet the hypotheses."""
    obstacle: Finding | None = None
    search: Result | None = None
    """For a theorem without a V, the result of `stability`."""
    runs: tuple[Descent, ...] = ()
    certificate: Certificate | None = None
    timed_out: bool = False

    @property
    def proofs(self) -> list[Argument]:
        """The arguments that succeeded, unless one was refuted."""
        tried = [each for each in (self.argument, self.general) if each]
        return [] if any(each.holds is False for each in tried) else [each for each in tried if each.holds]

    @property
    def failure(self) -> Finding | None:
        """What stands in the way of a proof: a refuted statement, or else an undecided one."""
        found = [Finding(each.text, each.holds, witness=each.witness) for each in self.conditions]
        found += [self.obstacle] if self.obstacle else []
        found += [each.findings[-1] for each in (self.argument, self.general) if each]
        open_ones = [] if self.proofs else [each for each in found if each.holds is None]
        return next(iter([each for each in found if each.holds is False] + open_ones), None)

    @property
    def verdict(self) -> Verdict:
        if self.search is not None:
            return Verdict(self.search.to_dict()["verdict"])
        return VERDICTS[True if self.proofs else self.failure.holds if self.failure else None]

    @property
    def is_false_in_general(self) -> bool:
        return bool(self.general and self.general.holds is False)

    @property
    def scope(self) -> str:
        """The values that `argument` is about."""
        return "within the ranges" if self.ranged else "at the given values"

    def headline(self) -> str:
        failure = self.failure
        if self.search is not None:
            return f"the hypotheses hold, and {self.search.headline()}"
        if self.proofs:
            return "within the ranges, " * bool(self.ranged) + str(self.proofs[0].reach)
        if failure is None:
            return "the time ran out"
        if not all(each.holds for each in self.conditions):
            outcome = "fails, so the theorem does not apply" if failure.holds is False else "is undecided"
            return f"the hypothesis {failure.text} {outcome}"
        if failure.holds is None:
            return f"it could not be shown that {failure.text}"
        if self.is_false_in_general:
            here = "proved" if self.argument and self.argument.holds else "undecided"
            return (
                f"{here} {self.scope}, but false in general: the hypotheses do not imply that {failure.text}"
            )
        return f"it is false that {failure.text}"

    def details(self) -> list[tuple[str, ...]]:
        rows: list[tuple[str, ...]] = [
            (OUTCOMES[each.holds], f"{each.text}  ({slack_text(each)})") for each in self.conditions
        ]
        if any(each.holds is False for each in self.conditions):
            rows += [("admissible", span_text(name, spans)) for name, spans in self.admissible.items()]
            return [*rows, ("note", "a failed hypothesis does not show that the loop is unstable")]
        if self.search is not None:
            return [*rows, *map(tuple, self.search.details()), ("in general", "not decided without a V")]
        findings = self.argument.findings if self.argument else [self.obstacle] if self.obstacle else []
        here = f" {self.scope}" * self.is_false_in_general
        rows += [
            (OUTCOMES[each.holds] + here, f"{each.text}  ({remark(each)})".removesuffix("  ()"))
            for each in findings
        ]
        if here and self.argument and self.argument.holds:
            rows.append((f"proved{here}", str(self.argument.reach)))
        rows += _setting(self.argument) if self.argument else []
        if self.argument and self.argument.holds is not False and quantified(self.model):
            rows.append(("in general", self.generality()))
        if self.runs:
            rows.append(("simulation", f"V falls along {len(self.runs)} solutions"))
        elif self.proofs:
            rows.append(("simulation", "none was possible at this loop's scales"))
        return rows + [("note", "stopped at the time limit")] * self.timed_out

    def generality(self) -> str:
        scope = f"for all {', '.join(quantified(self.model))} that meet the hypotheses"
        if self.general and self.general.holds is False:
            last = self.general.findings[-1]
            return f"false: {remark(last)}. Add a hypothesis, or list fewer parameters in for_all"
        if not (self.general and self.general.holds and self.general.reach):
            return f"not decided {scope}"
        reach = self.general.reach
        if reach.level is not None and self.argument and reach != self.argument.reach:
            return f"proved {scope}, where V < {formula_text(reach.level)}"
        return f"{'local stability is ' * (reach.kind == 'local')}proved {scope}"

    def to_dict(self) -> dict[str, Any]:
        conditions = [
            {
                "text": each.text,
                "holds": each.holds,
                "slack": None if each.slack is None else estimate(each.slack),
                "exact_slack": None if each.slack is None else as_text(each.slack),
            }
            for each in self.conditions
        ]
        reach = self.proofs[0].reach if self.proofs else None
        return {
            "verdict": self.verdict,
            "conclusion": self.headline(),
            "conditions": conditions,
            "slack": min((each["slack"] for each in conditions if each["slack"] is not None), default=None),
            "admissible": {name: span_data(spans) for name, spans in self.admissible.items()},
            "steps": [_step(each) for each in self.argument.findings] if self.argument else [],
            "reach": reach and reach.kind,
            "level": self._level(),
            "for_all": quantified(self.model) if self.general and self.general.holds else [],
            "witness": self.search.to_dict()["witness"] if self.search is not None else self._witness(),
            "timed_out": self.timed_out,
        }

    def _level(self) -> float | None:
        reach = self.proofs[0].reach if self.proofs else None
        if reach is None or reach.level is None:
            return None
        return estimate(reach.level.xreplace(self.proofs[0].theorem.values))

    def _witness(self) -> dict[str, Any] | None:
        failure = self.failure
        if failure is None or failure.holds is not False:
            return None
        point = shown(failure.witness or {})
        for each in self.conditions:
            if each.text == failure.text:
                values = independent_values(self.model)
                point = {**{name: values[name] for name in values if each.condition.has(name)}, **point}
        numbers = {name.name: estimate(value) for name, value in point.items()}
        return {
            "text": remark(failure) or self.headline(),
            "exact": True,
            "state": {name: value for name, value in numbers.items() if name not in self.model.parameters},
            "parameters": {name: value for name, value in numbers.items() if name in self.model.parameters},
        }

    def blocks(self) -> Sequence[Block]:
        from lyapkit.output.arguments import theorem_blocks

        return theorem_blocks(self)

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """V along simulated solutions and, for two states, its level sets. Failing that, the slacks."""
        from lyapkit.output.phases import plot_descents, plot_slacks

        if self.search is not None:
            return self.search.plot(ax)
        if self.argument:
            theorem, reach = self.argument.theorem, self.argument.reach
            label = "proved to converge" + f" {self.scope}" * self.is_false_in_general
            return plot_descents(theorem, reach, self.runs or descents(theorem, reach), label, ax)
        if not self.conditions:
            raise InputError("This result has nothing to plot.")
        return plot_slacks(self.conditions, ax)


def _setting(argument: Argument) -> list[tuple[str, str]]:
    """Which equilibrium is meant, unless it is the origin, and what is known short of the full result."""
    theorem, reach = argument.theorem, argument.reach
    rest = {x: value.xreplace(theorem.values) for x, value in theorem.rest.point.items()}
    rows = [("equilibrium", point_text(rest))] if any(value != 0 for value in rest.values()) else []
    if argument.lesser_result:
        rows.append(("even so", argument.lesser_result))
    elif reach and reach.kind == "local":
        rows.append(("only local", "no level set of V was shown to be bounded and inside the domain"))
    return rows


def slack_text(hypothesis: Hypothesis) -> str:
    slack = "it has no value" if hypothesis.slack is None else f"slack {number_text(hypothesis.slack)}"
    return slack + (f"; false at {point_text(hypothesis.witness)}" if hypothesis.witness else "")


def remark(finding: Finding) -> str:
    """What a finding rests on, or its witness."""
    if finding.holds:
        return finding.method
    where = f"at {point_text(finding.witness)}" if finding.witness and finding.holds is False else ""
    return ": ".join(filter(None, (where, finding.note)))


def _step(finding: Finding) -> dict[str, Any]:
    return {"text": finding.text, "holds": finding.holds, "remark": remark(finding)}
