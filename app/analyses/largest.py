"""The largest value of a parameter, such as a delay, at which stability can be proved."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from lyapkit.analyses.findings import Finding, Question, method_name
from lyapkit.analyses.ladder import climb
from lyapkit.analyses.running.deadline import best_within
from lyapkit.analyses.stabilities import Stability
from lyapkit.models.catalogue import ModelSource, read_model
from lyapkit.symbolic.errors import InputError

_DOUBLINGS = 12
_RESOLUTION = 1.001


@dataclass(frozen=True, repr=False)
class Largest(Stability):
    """The proof is for the one value `largest`. Smaller values were only sampled."""

    parameter: str = ""
    largest: float | None = None
    unproved: float | None = None
    """The least value above it at which no proof was found."""
    refuted: float | None = None
    """The least value above it that was refuted."""

    def _where(self) -> str:
        return f" for {self.parameter} = {self.question.model.parameters[self.parameter].text}"

    def details(self) -> Sequence[Sequence[str]]:
        limits = {"no proof": self.unproved != self.refuted and self.unproved, "refuted": self.refuted}
        rows = [(label, f"at {self.parameter} = {value:g}") for label, value in limits.items() if value]
        if self.largest is None:
            rows.append(("try next", f"start from a value that is proved, with --set {self.parameter}=..."))
        elif not (rows or self.finding.timed_out):
            rows.append(("limit", f"none was met; {self.parameter} was doubled {_DOUBLINGS} times"))
        return [*super().details(), *rows]

    def to_dict(self) -> dict[str, Any]:
        keys = ("parameter", "largest", "unproved", "refuted")
        return super().to_dict() | {key: getattr(self, key) for key in keys}


def largest_stable(
    model: ModelSource,
    parameter: str,
    *,
    method: str | None = None,
    solver: str | None = None,
    timeout: float | None = None,
    simulate: bool = True,
) -> Largest:
    """Raise a parameter from the model's value, by doubling and bisection, while a proof is found."""
    model = read_model(model)
    name = model.parameter_name(parameter)
    start = model.values()[name]
    if start.is_Matrix or not start.is_positive:
        raise InputError(f"{model.source}: the search starts from {name}, which must be a positive number.")
    question = Question(model, (), (), method_name(method), solver, simulate)
    found, finished = best_within(timeout, partial(_bisect, question, name, float(start)))
    found = Largest(question, Finding(), parameter=name) if found is None else found
    return replace(found, finding=replace(found.finding, timed_out=not finished))


def _bisect(question: Question, name: str, start: float) -> Iterator[Largest]:
    *_, first = climb(question)
    yield (best := Largest(question, first, parameter=name, largest=start if first.proof else None))
    while best.largest and best.largest * _RESOLUTION < (best.unproved or start * 2**_DOUBLINGS):
        middle = (best.largest + best.unproved) / 2 if best.unproved else 2 * best.largest
        value = float(f"{middle:.5g}")
        trial = replace(question, model=question.model.with_parameters({name: value}))
        *_, finding = climb(trial)
        if finding.proof:
            best = replace(best, question=trial, finding=finding, largest=value)
        else:
            best = replace(best, unproved=value, refuted=value if finding.witness else best.refuted)
        yield best
