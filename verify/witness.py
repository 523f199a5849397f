"""Why a claim is false."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from lyapkit.verify.simulator.trajectory import Trajectory


@dataclass(frozen=True)
class Witness:
    kind: Literal["pole", "equilibrium", "no equilibrium", "divergence", "oscillation", "unbounded gain"]
    exact: bool
    """True if exact or interval arithmetic shows it; False if it rests on floating point or simulation."""
    text: str
    """One clause, such as "the loop has a pole at +1"."""
    state: Mapping[str, float] = field(default_factory=dict)
    """A start from which the loop does not return, or the second equilibrium."""
    figures: Mapping[str, Any] = field(default_factory=dict)
    """Further numbers for JSON, such as `pole`, `amplitude` or `period`."""
    trajectory: Trajectory | None = field(default=None, compare=False)

    def to_dict(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "exact": self.exact,
            "text": self.text,
            "state": dict(self.state),
            **self.figures,
        }
