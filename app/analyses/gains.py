"""The global L2 gain: an interval between a proved bound and one that an input attains."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from lyapkit.analyses.findings import Question, best_finding, method_name
from lyapkit.analyses.ladder import climb
from lyapkit.analyses.stabilities import Stability
from lyapkit.models.catalogue import ModelSource, read_model
from lyapkit.output.result import rounded, rounded_down
from lyapkit.symbolic.errors import InputError
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.modelfile import names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Names = str | Sequence[str] | None


@dataclass(frozen=True, repr=False)
class Gain(Stability):
    """Proved means that the loop is globally stable and that its gain lies between `lower` and `upper`."""

    @property
    def upper(self) -> float | None:
        """None unless proved."""
        return self.finding.upper

    @property
    def lower(self) -> float | None:
        """None if refuted."""
        return None if self.witness else rounded_down(self.finding.attained.lower)

    @property
    def simulated(self) -> float | None:
        """The ratio of norms that a simulation from rest reaches with `worst_input`."""
        return None if self.witness else self.finding.attained.simulated

    @property
    def worst_input(self) -> dict[str, str]:
        """The input that attains the lower bound, as `simulate` takes it."""
        probe = None if self.witness else self.finding.attained.probe
        return dict(zip(self.question.inputs, probe.texts(), strict=True)) if probe else {}

    def headline(self) -> str:
        gain = f"L2 gain from {', '.join(self.question.inputs)} to {', '.join(self.question.outputs)}"
        lower = _four_digits(self.lower or 0, up=False)
        if self.witness and self.witness.kind == "unbounded gain":
            return f"the {gain} is infinite{self._where()}"
        if self.witness:
            return f"the loop is not globally stable{self._where()}, so no bound on its {gain} is given"
        if self.upper is None:
            return f"no upper bound on the {gain} was proved" + f"; it is at least {lower}" * bool(self.lower)
        interval = f"between {lower} and {_four_digits(self.upper, up=True)}"
        return f"the worst {gain}{self._where()} is {interval}" if self.robust else f"{gain} is {interval}"

    def details(self) -> Sequence[Sequence[str]]:
        if self.witness:
            return super().details()
        rows = [("upper bound", self.finding.proof.summary)] if self.finding.proof else []
        if self.lower:
            reached = f"; simulation reaches {self.simulated:.4g}" if self.simulated else ""
            where = f", for {self._values()}" if self.finding.parameters else ""
            rows.append(("lower bound", self.finding.attained.text + where + reached))
        return [*rows, *self._remarks()]

    def to_dict(self) -> dict[str, Any]:
        probe = self.finding.attained.probe
        worst = {"inputs": self.worst_input, "until": probe.until} if probe and self.worst_input else None
        if worst and self.finding.parameters:
            worst["parameters"] = dict(self.finding.parameters)
        return {
            "verdict": self.verdict,
            "lower": self.lower,
            "upper": self.upper,
            "simulated": self.simulated,
            "from": self.question.inputs,
            "to": self.question.outputs,
            "worst_input": worst,
        } | super().to_dict()

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """The bounds beside the loop's frequency responses, and the simulation that approaches them."""
        if self.witness or not self.finding.attained.probe:
            return super().plot(ax)
        from lyapkit.output.bounds import gain_figure

        channel = self.question.inputs, self.question.outputs
        return gain_figure(self._shown_model(), *channel, self.finding.attained, self.upper, ax)

    def _caption(self) -> str:
        if self.witness or not self.finding.attained.probe:
            return super()._caption()
        return (
            "The ratio of norms in a simulation of the loop's own equations, under the input that attains "
            "the lower bound. Frequency responses, where shown, are those for small and for large signals."
        )

    def _advice(self) -> str:
        if not (self.robust or self._is_delayed()):
            return "lyapkit stability, lyapkit region, or --energy for inputs of bounded energy"
        return super()._advice()


def _four_digits(bound: float, up: bool) -> str:
    return f"{float(rounded(bound, 4, up)):#.4g}".rstrip(".")


def channel(model: Model, inputs: Names, outputs: Names) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The inputs and outputs as given, or else from the model's [gain] table, or else the obvious ones."""
    table = model.tables.get("gain", {})
    only_input = model.inputs if len(model.inputs) == 1 else ()
    sources = names(inputs or table.get("from") or only_input, f"{model.source}, the gain's inputs")
    targets = names(outputs or table.get("to") or (), f"{model.source}, the gain's outputs")
    if not model.inputs:
        raise InputError(
            f'{model.source}: a gain needs an input. Add inputs = ["d"] and use d in an equation.'
        )
    if not (sources and targets):
        raise InputError(
            f"{model.source}: name the gain's {'output' if sources else 'input and output'}, "
            f"as in --from {model.inputs[0]} --to y, or add a [gain] table with the keys from and to."
        )
    return sources, targets


def l2_gain(
    model: ModelSource,
    inputs: Names = None,
    outputs: Names = None,
    *,
    robust: bool = False,
    method: str | None = None,
    solver: str | None = None,
    timeout: float | None = None,
    simulate: bool = True,
) -> Gain:
    """Bound the largest ratio |outputs| / |inputs| of L2 norms, from rest, for inputs of any size.

    Methods are tried from cheap to costly until the bounds are within 1 % or `timeout` seconds have passed.
    `robust` covers all values in the parameters' ranges. `simulate=False` skips the test of the proof
    against simulation, but never the exact check.
    """
    from lyapkit.analyses.robustness import climb_ranges

    model = read_model(model)
    if method_name(method) == "sos":
        raise InputError("The method sos proves stability only, not a gain.")
    patience = timeout or Question.patience
    question = Question(
        model, *channel(model, inputs, outputs), method_name(method), solver, simulate, patience
    )
    return Gain(question, best_finding(timeout, partial(climb_ranges if robust else climb, question)), robust)
