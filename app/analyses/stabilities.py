"""Global asymptotic stability: proved, refuted with a witness, or unknown."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from lyapkit.analyses.findings import Finding, Question, best_finding, method_name
from lyapkit.analyses.ladder import climb
from lyapkit.models.catalogue import ModelSource, read_model
from lyapkit.output import document
from lyapkit.output.result import Result, Verdict
from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.loop import closed_loop
from lyapkit.symbolic.model import Model
from lyapkit.verify.witness import Witness

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHOWN_STATES = 6


@dataclass(frozen=True, repr=False)
class Stability(Result):
    """Whether every start returns to one equilibrium when the inputs are zero."""

    question: Question
    finding: Finding
    robust: bool = False

    @property
    def verdict(self) -> Verdict:
        return self.finding.verdict

    @property
    def method(self) -> str | None:
        """The method that gave the proof."""
        return self.finding.proof.method if self.finding.proof else None

    @property
    def certificate(self) -> Certificate | None:
        return self.finding.proof.certificate if self.finding.proof else None

    @property
    def witness(self) -> Witness | None:
        return self.finding.witness

    @property
    def decay_rate(self) -> float | None:
        """An a with dV/dt <= -a V, if the method gives one."""
        return getattr(self.finding.proof, "decay_rate", None)

    def headline(self) -> str:
        if self.verdict is Verdict.UNKNOWN:
            return f"global stability{self._where()} was neither proved nor refuted"
        return f"the loop is {'not ' if self.witness else ''}globally asymptotically stable{self._where()}"

    def details(self) -> Sequence[Sequence[str]]:
        if not self.witness:
            proof = self.finding.proof
            return [*([("proof", proof.summary)] if proof else []), *self._remarks()]
        rows = [("witness", f"{self.witness.text} ({'exact' if self.witness.exact else 'numerical'})")]
        if self.witness.state and self.witness.kind != "equilibrium":
            listed = [f"{name} = {value:.4g}" for name, value in self.witness.state.items()]
            more = ", ... (all in --json)" if len(listed) > _SHOWN_STATES else ""
            rows.append(("start", ", ".join(listed[:_SHOWN_STATES]) + more))
        return rows

    def to_dict(self) -> dict[str, Any]:
        decay = {"decay_rate": self.decay_rate} if self.decay_rate else {}
        return self.finding.to_dict() | decay

    def blocks(self) -> Sequence[document.Block]:
        proof = self.finding.proof
        shown = proof or (self.witness and self.witness.trajectory)
        figure = document.Figure(type(self).__name__.lower(), self.plot, self._caption())
        return [
            *(proof.blocks if proof else ()),
            document.Heading("Result"),
            *super().blocks(),
            *([figure] if shown else []),
        ]

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """The witness's trajectory, or else the loop's return from a far start."""
        from lyapkit.output.bounds import stability_figure

        certificate = None if self.robust else self.certificate
        return stability_figure(self._shown_model(), certificate, self.witness, ax)

    def _caption(self) -> str:
        if self.witness:
            return "The witness, simulated with the loop's own equations."
        return "The return from a far start, simulated with the loop's own equations."

    def _shown_model(self) -> Model:
        return self.question.model.with_parameters(self.finding.parameters)

    def _values(self) -> str:
        return ", ".join(f"{name} = {value}" for name, value in self.finding.parameters.items())

    def _where(self) -> str:
        if not self.robust:
            return ""
        if self.witness:
            return f" for {self._values()}"
        ranged = {name: each.range for name, each in self.question.model.parameters.items() if each.range}
        return " for all " + ", ".join(f"{name} in [{low}, {high}]" for name, (low, high) in ranged.items())

    def _remarks(self) -> list[tuple[str, str]]:
        rows = self.finding.failures()
        if self.verdict is Verdict.UNKNOWN and not self.finding.timed_out:
            rows.append(("try next", self._advice()))
        return rows

    def _is_delayed(self) -> bool:
        return bool(closed_loop(self.question.model).delays)

    def _advice(self) -> str:
        if self.robust:
            return "narrower ranges, or --sweep for a proof at each of many values"
        if self._is_delayed():
            return "another tuning, by --sweep; beside a delay, use sat and back-calculation, not where"
        return "lyapkit region for a regional proof, or lyapkit check with a V of your own"


def stability(
    model: ModelSource,
    *,
    robust: bool = False,
    method: str | None = None,
    solver: str | None = None,
    timeout: float | None = None,
    simulate: bool = True,
) -> Stability:
    """Prove or refute that the equilibrium for zero inputs is globally asymptotically stable.

    `robust` covers all values in the parameters' ranges. `simulate=False` skips the test of the proof
    against simulation, but never the exact check.
    """
    from lyapkit.analyses.robustness import climb_ranges

    model = read_model(model)
    question = Question(model, (), (), method_name(method), solver, simulate, timeout or Question.patience)
    finding = best_finding(timeout, partial(climb_ranges if robust else climb, question))
    return Stability(question, finding, robust)
