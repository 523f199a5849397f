"""Bode diagrams, step responses and criteria of the mid-ranging designs."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lyapkit.models.midranging import Midranging, Setting, Trial
from lyapkit.models.searching import least
from lyapkit.output.figures import panels, plain
from lyapkit.symbolic.loop import Loop

if TYPE_CHECKING:
    from lyapkit.output.midranging import MidrangingDesign

Case = tuple[Loop, Setting, dict[str, Any]]

_NOMINAL = {"color": "black", "linestyle": "--", "label": "no limit"}


def plot_designs(design: "MidrangingDesign", ax: Axes | None) -> Figure:
    """Frequency responses and criteria on the left; on the right, what the step gives."""
    loop = design.loop
    columns = 2 if loop.trial else 1
    figure, axes = panels(ax, rows=4, columns=columns)
    size, phase, distance, gain = axes[::columns]

    def cases(limited: Loop) -> list[Case]:
        designs = [(limited, each.setting, {"label": title}) for title, each in design.ordered().items()]
        return [*designs, (loop.unlimited, loop.given, _NOMINAL)]

    _bode(loop, cases(loop.saturated), size, phase)
    tracking = plain(loop.tracking_time)
    _criterion(distance, design.mismatches, tracking, "mismatch (dB, RMS)")
    _gains(design, gain, tracking)
    if loop.trial:
        *responses, cost = axes[1::2]
        _steps(loop, loop.trial, cases(loop.loop), responses)
        if design.costs:
            _criterion(cost, design.costs, plain(loop.boost or ""), "cost J")
            cost.set_xscale("symlog", linthresh=1)
            cost.set_xlim(0, None)
            _zoom(cost, design.costs, design.costs[0])
        else:
            cost.set_axis_off()
    return figure


def _bode(loop: Midranging, cases: list[Case], size: Axes, phase: Axes) -> None:
    w = loop.frequencies
    for mode, setting, style in cases:
        G = loop.to_slow(mode, setting)(1j * w)
        angle = np.unwrap(np.angle(G))
        # Curves that start near 180 degrees must start on the same side of it.
        angle -= math.tau * round((angle[0] - np.angle(loop.nominal[0])) / math.tau)
        size.semilogx(w, 20 * np.log10(np.abs(G)), **style)
        phase.semilogx(w, np.degrees(angle), **style)
    size.set(xlabel="frequency (rad/time)", ylabel=plain(f"{loop.slow} / {loop.setpoint}, saturated (dB)"))
    phase.set(xlabel="frequency (rad/time)", ylabel="phase (degrees)")
    size.legend(fontsize="x-small", framealpha=0.5)


def _steps(loop: Midranging, trial: Trial, cases: list[Case], axes: list[Axes]) -> None:
    for mode, setting, style in cases:
        response = loop.response(mode, setting, trial)
        for panel, name in zip(axes, (loop.output, loop.fast, loop.slow), strict=True):
            panel.plot(*response.refined(response.expression(name), 1_000), **style)
            panel.set(xlabel="time", ylabel=plain(name))


def _criterion(panel: Axes, values: dict[float, float], across: str, up: str) -> None:
    best = least(values)
    panel.semilogx(list(values), list(values.values()), ".-", color="0.3")
    panel.plot(best, values[best], "o", color="C3")
    panel.set(xlabel=across, ylabel=up)


def _zoom(panel: Axes, values: dict[float, float], shown: float) -> None:
    """Steep flanks would flatten the minimum, so leave out what lies far above `shown`."""
    low = min(values.values())
    if low < shown < math.inf:
        panel.set_ylim(low - 0.15 * (shown - low), low + 2.5 * (shown - low))


def _gains(design: "MidrangingDesign", panel: Axes, tracking: str) -> None:
    if not any(0 < floor < math.inf for floor in design.floors.values()):
        panel.set_axis_off()
        return
    floors, bounds = design.floors, design.bounds
    panel.semilogx(list(floors), list(floors.values()), color="0.3", label="very small or large signals")
    panel.plot(list(bounds), list(bounds.values()), "v", color="C3", label="proved bound")
    panel.set(xlabel=tracking, ylabel="L2 gain")
    _zoom(panel, floors, max([1.15 * min(floors.values()), *filter(math.isfinite, bounds.values())]))
    panel.legend(fontsize="x-small")
