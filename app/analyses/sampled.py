"""Sampled multivariable PID control with magnitude and slew limits: the anti-windup schemes side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from lyapkit.models.catalogue import ModelSource, read_model
from lyapkit.models.multiloop.coordination import SCHEMES
from lyapkit.models.multiloop.multivariable import Multiloop, read_multiloop
from lyapkit.models.multiloop.runs import Run, is_reachable, locked_since, run, target
from lyapkit.models.transfer import formula_text
from lyapkit.output.result import Result
from lyapkit.output.tables import csv_text
from lyapkit.symbolic.errors import InputError, NotApplicable, quoted, suggestion
from lyapkit.symbolic.exact import Floats
from lyapkit.symbolic.model import Model
from lyapkit.verify.linear.margins import LoopMargins, Margin, margins_at

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class SampledResponse(Result):
    loop: Multiloop
    runs: Mapping[str, Run]
    unstable_poles: int
    """Of the sampled loop without limits."""
    margins: tuple[LoopMargins | None, ...]
    """Of each diagonal entry of G D K, in continuous time."""

    @property
    def stable(self) -> bool:
        return self.unstable_poles == 0

    @property
    def locks(self) -> dict[str, float]:
        """For each scheme that locks, since when."""
        found = {scheme: locked_since(self.loop, scheme, each) for scheme, each in self.runs.items()}
        return {scheme: time for scheme, time in found.items() if time is not None}

    @property
    def target(self) -> Floats | None:
        return target(self.loop, max(self.runs.values(), key=lambda each: each.t.size))

    def headline(self) -> str:
        n, poles = len(self.loop.inputs), self.unstable_poles
        state = (
            "stable"
            if self.stable
            else f"UNSTABLE, with {poles} pole{'s' * (poles > 1)} outside the unit circle,"
        )
        return (
            f"{self.loop.structure.capitalize()} control of a {n} by {n} plant: {state} while no limit acts"
        )

    def details(self) -> Sequence[Sequence[str]]:
        loop, goal, locks = self.loop, self.target, self.locks
        rows = []
        if loop.relative_gains is not None:
            rows.append(("relative gains", "; ".join(map(_listed, loop.relative_gains))))
        for name, margins in zip(loop.outputs, self.margins, strict=True):
            if margins:
                phase, gain = (f"{m.value:.3g}" if m else "none" for m in (margins.phase, margins.gain))
                rows.append((f"loop of {name}", f"phase margin {phase} degrees, gain margin {gain}"))
        if goal is not None:
            where = "within" if is_reachable(loop, goal) else "BEYOND"
            rows.append(("inputs needed", f"{_listed(goal)}: {where} the limits"))
        rows.append(("scheme", f"IAE of {', '.join(loop.outputs)}"))
        for scheme, each in self.runs.items():
            text = "diverges" if each.diverged else _listed(each.iae)
            if scheme in locks:
                text += f"  LOCKED at {_listed(each.u[-1])} from t = {locks[scheme]:g}"
            rows.append((f"  {scheme}", text))
        if locks:
            rows.append(
                ("note", "A lock does not end by itself. Try another scheme or a shorter tracking time.")
            )
        return rows

    def to_dict(self) -> dict[str, Any]:
        def value(margin: Margin | None) -> float | None:
            return margin.value if margin else None

        locks, goal = self.locks, self.target
        return {
            "structure": self.loop.structure,
            "stable": self.stable,
            "unstable_poles": self.unstable_poles,
            "rga": self.loop.relative_gains,
            "margins": [
                {"phase_margin": value(m.phase), "gain_margin": value(m.gain)} if m else None
                for m in self.margins
            ],
            "target": goal,
            "reachable": None if goal is None else is_reachable(self.loop, goal),
            "schemes": {
                scheme: {
                    "iae": dict(zip(self.loop.outputs, each.iae, strict=True)),
                    "final_inputs": each.u[-1],
                    "diverged": each.diverged,
                    "locked": scheme in locks,
                    "locked_since": locks.get(scheme),
                }
                for scheme, each in self.runs.items()
            },
        }

    def to_csv(self) -> str:
        """One row for each scheme and sample."""
        loop = self.loop
        rows = [["scheme", "t", *(f"{name} set point" for name in loop.outputs), *loop.outputs, *loop.inputs]]
        for scheme, each in self.runs.items():
            rows += [[scheme, *row] for row in np.column_stack([each.t, each.r, each.y, each.u]).tolist()]
        return csv_text(rows)

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        from lyapkit.output.multiloop import plot_runs

        return plot_runs(self.loop, self.runs, ax)

    def plot_regions(self, ax: "Axes | None" = None) -> "Figure":
        """The allowable regions, at the first sample at which a limit acts."""
        from lyapkit.output.multiloop import plot_regions

        return plot_regions(self.loop, next(iter(self.runs.values())), ax)


def _listed(values: Floats) -> str:
    return ", ".join(f"{value:.5g}" for value in values)


def simulate_sampled(
    model: ModelSource,
    schemes: str | Sequence[str] | None = None,
    *,
    tracking_time: float | str | None = None,
    until: float | None = None,
) -> SampledResponse:
    """Run the loop of the model's [sampled] table under each scheme; by default under all.

    A `tracking_time` of "Ti" gives each controller its own integral time.
    """
    chosen = [schemes] if isinstance(schemes, str) else schemes or SCHEMES
    for scheme in chosen:
        if scheme not in SCHEMES:
            raise InputError(f"{quoted(scheme)} is not a scheme. {suggestion(scheme, SCHEMES)}")
    loop = read_multiloop(read_model(model), {"tracking_time": tracking_time, "until": until})
    runs = {scheme: run(loop, scheme) for scheme in chosen}
    return SampledResponse(loop, runs, loop.unstable_poles(), tuple(map(_margins, loop.diagonal_loops())))


def _margins(L: sp.Expr) -> LoopMargins | None:
    try:
        return margins_at(Model(("e = -y", f"y = tf({formula_text(L)}, e)")), "e")
    except (InputError, NotApplicable):
        return None
