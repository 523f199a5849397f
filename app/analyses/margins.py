"""Stability margins and frequency responses of a model, linearised at an equilibrium."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from lyapkit.analyses.simulate import state_values
from lyapkit.models.arguments import by_name, check_texts
from lyapkit.models.catalogue import ModelSource, read_model
from lyapkit.output.result import Result
from lyapkit.symbolic.errors import InputError, quoted
from lyapkit.symbolic.expressions import Scope
from lyapkit.symbolic.loop import Loop, closed_loop
from lyapkit.symbolic.modelfile import names
from lyapkit.symbolic.syntax import tidy
from lyapkit.symbolic.writing import as_text
from lyapkit.verify.linear.linearisation import transfer_function
from lyapkit.verify.linear.margins import LoopMargins, Margin, loop_margins
from lyapkit.verify.linear.opening import opened
from lyapkit.verify.linear.operating import Point, operating_point

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LISTED = 4


@dataclass(frozen=True, repr=False, eq=False)
class Margins(Result):
    """A margin is None where there is none. Frequencies are in radians per unit of time."""

    title: str
    at: str
    found: LoopMargins
    equilibrium: Mapping[str, float]
    users: tuple[str, ...]

    @property
    def stable(self) -> bool:
        return self.found.spectrum.stable

    @property
    def gain_margin(self) -> float | None:
        return _value(self.found.gain)

    @property
    def gain_margin_lower(self) -> float | None:
        return _value(self.found.gain_lower)

    @property
    def phase_margin(self) -> float | None:
        return _value(self.found.phase)

    @property
    def delay_margin(self) -> float | None:
        return _value(self.found.delay)

    @property
    def peak_sensitivity(self) -> float | None:
        return _value(self.found.sensitivity)

    def headline(self) -> str:
        roots = self.found.spectrum
        if roots.stable or roots.marginal:
            state = "stable" if roots.stable else "not stable: it has a pole on the imaginary axis"
        else:
            count = "infinitely many" if math.isinf(roots.unstable) else f"{roots.unstable:g}"
            state = f"unstable, with {count} pole{'s' * (roots.unstable != 1)} in the right half-plane"
        return f"{self.title}: the linearised loop is {state}"

    def details(self) -> Sequence[Sequence[str]]:
        found = self.found
        rows = [
            ["gain margin", _shown(found.gain, decibels=True)],
            ["lower gain margin", _shown(found.gain_lower, decibels=True)],
            ["phase margin", _shown(found.phase, " degrees")],
            ["delay margin", _shown(found.delay)],
            ["peak sensitivity", _shown(found.sensitivity)],
        ]
        for label, crossings in (
            ("critical gains", found.critical_gains),
            ("critical phases", found.critical_phases),
        ):
            if len(crossings) > 1:
                listed = ", ".join(f"{value:.4g} at {w:.4g}" for value, w in crossings[:_LISTED])
                rows.append([label, listed + ", ..." * (len(crossings) > _LISTED)])
        if (pole := found.spectrum.rightmost) is not None:
            rows.append(
                ["rightmost pole", f"{pole.real:.6g}" + (f" +- {pole.imag:.6g}j" if pole.imag else "")]
            )
        rows.append(
            [
                "opened at",
                f"{self.at}, in the equation{'s' * (len(self.users) > 1)} of {', '.join(self.users)}",
            ]
        )
        if len(self.users) > 1:
            rows.append(["", "to leave a path closed, such as an anti-windup, name the others with --into"])
        if any(self.equilibrium.values()):
            rows.append(
                ["equilibrium", ", ".join(f"{name} = {x:.6g}" for name, x in self.equilibrium.items())]
            )
        return rows

    def to_dict(self) -> dict[str, Any]:
        found, pole = self.found, self.found.spectrum.rightmost
        named = {
            "gain_margin": found.gain,
            "gain_margin_lower": found.gain_lower,
            "phase_margin": found.phase,
            "delay_margin": found.delay,
            "peak_sensitivity": found.sensitivity,
        }
        return {
            "stable": self.stable,
            **{key: _value(margin) for key, margin in named.items()},
            "frequencies": {key: margin and margin.frequency for key, margin in named.items()},
            "phase_crossovers": [{"frequency": w, "gain_margin": k} for k, w in found.critical_gains],
            "gain_crossovers": [{"frequency": w, "phase_margin": lag} for lag, w in found.critical_phases],
            "unstable_poles": found.spectrum.unstable,
            "rightmost_pole": None if pole is None else {"real": pole.real, "imag": pole.imag},
            "at": self.at,
            "equilibrium": self.equilibrium,
        }

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Bode and Nyquist plots of the loop transfer function, and the sensitivity."""
        from lyapkit.output.responses import plot_margins

        return plot_margins(f"{self.title}, opened at {self.at}", self.found, ax)


def margins(
    model: ModelSource,
    at: str,
    inputs: Mapping[str, Any] | None = None,
    near: Mapping[str, Any] | Sequence[Any] | None = None,
    into: str | Sequence[str] = (),
) -> Margins:
    """The margins of the loop opened at a signal, with every other loop closed and delays taken exactly.

    It is linearised at the equilibrium for the constant `inputs`; of several, the one `near` these states.
    With `into`, only the equations of these signals or states are cut off from the signal.
    """
    check_texts(at=at)
    at = tidy(at).strip()
    opening = opened(read_model(model), at, names(into, "into") if into else ())
    loop = opening.loop
    point = _point(loop, inputs, near)
    L = opening.transfer(point)
    if not L.numerator.parts:
        raise InputError(
            f"{loop.model.source}: no feedback passes through {quoted(at)} at the equilibrium. "
            "Choose a signal inside the loop, and an operating point within the limits."
        )
    equilibrium = {state.name: float(point[state]) for state in loop.states}
    return Margins(loop.model.title, at, loop_margins(L), equilibrium, opening.users)


def frequency_response(
    model: ModelSource,
    source: str,
    target: str,
    frequencies: ArrayLike,
    inputs: Mapping[str, Any] | None = None,
    near: Mapping[str, Any] | Sequence[Any] | None = None,
) -> np.ndarray:
    """The complex gain from an input to a signal at angular frequencies, linearised as for `margins`."""
    check_texts(source=source, target=target)
    loop = closed_loop(read_model(model))
    return transfer_function(loop, source, target, _point(loop, inputs, near))(1j * np.asarray(frequencies))


def _point(
    loop: Loop, inputs: Mapping[str, Any] | None, near: Mapping[str, Any] | Sequence[Any] | None
) -> Point:
    held = {
        loop.input(name): Scope(f"input {name}", loop.parameters).read(as_text(value, f"input {name}"))
        for name, value in by_name(inputs, "inputs", list(loop.model.inputs)).items()
    }
    return operating_point(loop, held, state_values(loop, near, "near"))


def _value(margin: Margin | None) -> float | None:
    return None if margin is None else margin.value


def _shown(margin: Margin | None, unit: str = "", decibels: bool = False) -> str:
    if margin is None:
        return "none"
    unit = f" ({20 * math.log10(margin.value):.3g} dB)" if decibels else unit
    return f"{margin.value:.6g}{unit} at frequency {margin.frequency:.5g}"
