"""What a search for a global proof has found so far, and the options that steer it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from lyapkit.analyses.running.deadline import TIME_IS_UP, best_within
from lyapkit.output.document import Block
from lyapkit.output.result import Verdict
from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.errors import InputError, quoted, suggestion
from lyapkit.symbolic.model import Model
from lyapkit.verify.searches.attained import NOTHING, Attained
from lyapkit.verify.witness import Witness

METHODS = ("circle", "piecewise", "zames-falb", "cells", "sos")
_ALIASES = {"quadratic": "circle", "pwq": "piecewise", "piecewise-quadratic": "piecewise", "zf": "zames-falb"}

TIGHT = 1.01
"""The search ends once the upper bound is within this factor of the lower one."""


class Proof(Protocol):
    """A proof that has passed its exact check."""

    @property
    def method(self) -> str: ...
    @property
    def certificate(self) -> Certificate: ...
    @property
    def summary(self) -> str: ...
    @property
    def blocks(self) -> Sequence[Block]: ...


@dataclass(frozen=True)
class GivenProof:
    """One that another analysis made."""

    method: str
    certificate: Certificate
    summary: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Question:
    """Global stability and, if there are inputs and outputs, the L2 gain between them."""

    model: Model
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    method: str | None = None
    solver: str | None = None
    simulate: bool = True
    patience: float = 30
    """Seconds that the methods after the first may use."""

    def allows(self, method: str) -> bool:
        return self.method in (None, method)


def method_name(given: str | None) -> str | None:
    name = given and given.strip().lower().replace("_", "-")
    if name in (None, "auto"):
        return None
    if name not in (*METHODS, *_ALIASES):
        raise InputError(f"{quoted(given)} is not a method. {suggestion(str(name), METHODS)}")
    return _ALIASES.get(name, name)


@dataclass(frozen=True)
class Finding:
    proof: Proof | None = None
    upper: float | None = None
    attained: Attained = NOTHING
    witness: Witness | None = None
    parameters: Mapping[str, str] = field(default_factory=dict)
    """In a robust analysis, the values at which the witness or the lower bound was found."""
    tried: tuple[tuple[str, str], ...] = ()
    """Each method that gave nothing, and why."""
    timed_out: bool = False

    @property
    def verdict(self) -> Verdict:
        return Verdict.PROVED if self.proof else Verdict.REFUTED if self.witness else Verdict.UNKNOWN

    @property
    def is_tight(self) -> bool:
        return self.proof is not None and (self.upper or 0) <= TIGHT * self.attained.lower

    def failed(self, method: str, reason: str) -> "Finding":
        return replace(self, tried=tuple({**dict(self.tried), method: reason}.items()))

    def failures(self) -> list[tuple[str, str]]:
        """Rows that say what was tried."""
        late = [("stopped", TIME_IS_UP)] * self.timed_out
        return [*(() if self.proof or self.witness else self.tried), *late]

    def to_dict(self) -> dict[str, Any]:
        where = {"parameters": dict(self.parameters)} if self.parameters else {}
        return {
            "verdict": self.verdict,
            "method": self.proof and self.proof.method,
            "witness": self.witness and self.witness.to_dict() | where,
            "tried": [{"method": method, "reason": reason} for method, reason in self.tried],
            "timed_out": self.timed_out,
        }


def best_finding(timeout: float | None, search: Callable[[], Iterable[Finding]]) -> Finding:
    found, finished = best_within(timeout, search)
    return replace(found or Finding(), timed_out=not finished)
