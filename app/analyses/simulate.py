"""The time response of a model, with its step metrics."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lyapkit.models.antiwindup import clamp_warnings
from lyapkit.models.arguments import by_name, check_numbers, check_texts, is_list
from lyapkit.models.catalogue import ModelSource, read_model
from lyapkit.models.metrics import StepMetrics, check_options, response_metrics
from lyapkit.output.result import Result, Verdict
from lyapkit.output.tables import csv_text
from lyapkit.symbolic.errors import InputError, quoted, suggestion
from lyapkit.symbolic.expressions import Scope
from lyapkit.symbolic.files import FilePath, write_atomically
from lyapkit.symbolic.loop import Loop, closed_loop
from lyapkit.symbolic.syntax import tidy
from lyapkit.symbolic.writing import as_text
from lyapkit.verify.simulator.horizon import first_guess, quiet_from, round_up, settled
from lyapkit.verify.simulator.simulation import integrate
from lyapkit.verify.simulator.trajectory import Trajectory
from lyapkit.verify.simulator.waveforms import Waveform, held, read_waveform

if TYPE_CHECKING:
    import sympy as sp
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS = {
    "rise_time": "rise",
    "settling_time": "settling",
    "overshoot": "overshoot %",
    "peak": "peak",
    "peak_time": "peak time",
    "final": "final",
    "iae": "IAE",
    "ise": "ISE",
}
_SHOWN_STATES = 6


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(Result):
    """`result.t` holds the times, and `result["y"]` any signal at those times."""

    title: str
    until: float
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    start: float
    """The metrics cover the response from here on, and their times count from here."""
    metrics: Mapping[str, StepMetrics]
    warnings: tuple[str, ...]
    trajectory: Trajectory

    @property
    def diverged(self) -> bool:
        return self.trajectory.diverged

    @property
    def verdict(self) -> Verdict | None:
        return Verdict.UNKNOWN if self.trajectory.exhausted else None

    @cached_property
    def t(self) -> np.ndarray:
        """Uneven times that resolve every signal. A time is repeated where a signal jumps."""
        return np.sort(np.r_[self.trajectory.t, self._filling])

    def __getitem__(self, name: str) -> np.ndarray:
        places = self.trajectory.t.searchsorted(self._filling)
        return np.insert(self.trajectory.signal(name), places, self.at(name, self._filling))

    def at(self, name: str, times: Any) -> np.ndarray:
        """A signal at any times within the simulation."""
        times, end = np.asarray(times, dtype=float), self.trajectory.t[-1]
        if not ((times >= 0) & (times <= end * (1 + 1e-12))).all():
            raise InputError(f"The simulation covers only the times from 0 to {end:g}.")
        return self.trajectory.at(self.trajectory.expression(name), times)

    @cached_property
    def _filling(self) -> np.ndarray:
        """Even times besides the solver's, so that straight lines between samples look right."""
        return np.setdiff1d(np.linspace(0, self.trajectory.t[-1], 1001), self.trajectory.t)

    def headline(self) -> str:
        end = f"t = {self.trajectory.t[-1]:.6g}"
        if self.diverged:
            return f"{self.title}: the response diverges; it was followed to {end}"
        if self.trajectory.exhausted:
            return f"{self.title}: the simulation stopped at {end}, short of {self.until:g}"
        since = f"; times count from t = {self.start:g}" if self.start else ""
        return f"{self.title}: response to {end}{since}"

    def details(self) -> Sequence[Sequence[str]]:
        rows = [
            [name, *("-" if (value := getattr(found, key)) is None else f"{value:.5g}" for key in _COLUMNS)]
            for name, found in self.metrics.items()
        ]
        table = [["", *_COLUMNS.values()], *rows] if self.trajectory.ending == "complete" else []
        return [*table, *([warning] for warning in self.warnings)]

    def to_dict(self) -> dict[str, Any]:
        return {
            "until": self.until,
            "end": self.trajectory.t[-1],
            "ending": self.trajectory.ending,
            "diverged": self.diverged,
            "slid": self.trajectory.slid,
            "start": self.start,
            "metrics": {name: asdict(found) for name, found in self.metrics.items()},
            "warnings": self.warnings,
        }

    def save(self, path: FilePath) -> Path:
        """As for every result; a .csv file gets the samples."""
        return self.save_csv(path) if Path(path).suffix.lower() == ".csv" else super().save(path)

    def save_csv(self, path: FilePath) -> Path:
        """Columns of time, the outputs and the driven inputs."""
        names = list(dict.fromkeys([*self.outputs, *self.inputs]))
        rows = np.column_stack([self.t, *(self[name] for name in names)]).tolist()
        return write_atomically(path, csv_text([["t", *names], *rows]))

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        from lyapkit.output.responses import plot_signals

        inputs = {name: self[name] for name in self.inputs if name not in self.outputs}
        targets = {name: found.target for name, found in self.metrics.items()}
        return plot_signals(
            self.title, self.t, {name: self[name] for name in self.outputs}, inputs, targets, ax
        )


def simulate(
    model: ModelSource,
    inputs: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | Sequence[Any] | None = None,
    until: float | None = None,
    outputs: str | Sequence[str] = (),
    *,
    start: float | None = None,
    target: float | None = None,
    band: float = 0.02,
    band_of: str = "step",
) -> Simulation:
    """Simulate a model from t = 0. Inputs and initial states that are not named are zero.

    `initial` may also list a value for every state, in the order in which `derive` shows them.
    An input is a number, a formula in t such as "2*step(1) + sin(3*t)", or a pair (times, values) of
    which each value is held. Without `until` the run lasts until the outputs are at rest. The metrics
    begin at `start`, by default when the response does; see `step_metrics` for the other options.
    """
    check_numbers(until=until, start=start, target=target, band=band)
    check_options(target, band, band_of)
    loop = closed_loop(read_model(model))
    inputs = by_name(inputs, "inputs", list(loop.model.inputs))
    waveforms = {_name(name): _waveform(loop, _name(name), given) for name, given in inputs.items()}
    x, names = _initial_state(loop, initial), _outputs(loop, outputs)
    guess = first_guess(loop, waveforms, x)
    if until is None:
        rest = settled(loop, waveforms, x, names, guess)
        last = max((waveform.last_change for waveform in waveforms.values()), default=0)
        quiet = quiet_from(rest, names, 1e-5) if rest else 0
        until = round_up(1.1 * quiet if quiet > last else guess)
        trajectory = integrate(loop, until, waveforms, x)
    else:
        trajectory = integrate(loop, until, waveforms, x)
        expected = trajectory.ending == "complete" and all(
            w.is_constant_after(until) for w in waveforms.values()
        )
        rest = settled(loop, waveforms, x, names, max(until, guess)) if expected else None
    start = _onset(trajectory, waveforms) if start is None else start
    if not 0 <= start < until:
        raise InputError(f"The metrics must start between 0 and the end, {until:g}, not at {start:g}.")
    metrics = {
        name: response_metrics(
            trajectory,
            name,
            start,
            _before(loop, trajectory, name, start),
            rest.signal(name)[-1] if rest and target is None else target,
            band,
            band_of,
        )
        for name in names
    }
    warnings = (*_remarks(trajectory, metrics, waveforms, until), *clamp_warnings(loop, rest or trajectory))
    return Simulation(loop.model.title, until, tuple(waveforms), names, start, metrics, warnings, trajectory)


def _name(text: str) -> str:
    return tidy(str(text)).strip()


def _waveform(loop: Loop, name: str, given: Any) -> Waveform:
    loop.input(name)
    if isinstance(given, Waveform):
        return given
    if isinstance(given, tuple | list) and len(given) == 2:
        return held(*given)
    place = f"input {name}"
    return read_waveform(as_text(given, place), place, dict(loop.parameters))


def state_values(loop: Loop, given: Any, option: str) -> "dict[sp.Symbol, sp.Expr]":
    """Exact values of the states, by name or in order. A block's output may be named if it is a state."""
    found, states = {}, [state.name for state in loop.states]
    if is_list(given):
        if len(given) not in (0, len(states)):
            raise InputError(
                f"{loop.model.source}, {option}: expected a value for each of "
                f"{', '.join(states) or 'no states'}, but there are {len(given)}. Or name some in a dict."
            )
        given = dict(zip(states, given, strict=False))
    for text, value in by_name(given, option, states).items():
        name = _name(text)
        if loop.signals.get(name) not in loop.states:
            advice = suggestion(name, states)
            raise InputError(f"{loop.model.source}, {option}: {quoted(name)} is not a state. {advice}")
        place = f"{option} {name}"
        found[loop.signals[name]] = Scope(place, loop.parameters).read(as_text(value, place))
    return found


def _initial_state(loop: Loop, given: Any) -> np.ndarray:
    values = state_values(loop, given, "initial")
    return np.array([float(values.get(state, 0)) for state in loop.states])


def _outputs(loop: Loop, given: str | Sequence[str]) -> tuple[str, ...]:
    """Those named; else the model's gain output, y, the first states, or the signals."""
    chosen = given or loop.model.tables.get("gain", {}).get("to") or ("y" if "y" in loop.signals else ())
    texts = list(chosen) if isinstance(chosen, Iterable) and not isinstance(chosen, str) else [chosen]
    for text in texts:
        check_texts(outputs=text)
    names = [_name(name) for text in texts for name in text.split(",")]
    if not names:
        targets = [target for equation in loop.model.parsed() for target in equation.targets]
        names = ([name[:-1] for name in targets if name.endswith("'")] or targets)[:_SHOWN_STATES]
    for name in names:
        loop.signal(name)
    return tuple(dict.fromkeys(names))


def _onset(trajectory: Trajectory, waveforms: Mapping[str, Waveform]) -> float:
    """The first change of an input, if nothing moves before it."""
    first = min((time for w in waveforms.values() for time in w.breaks(trajectory.t[-1])), default=0.0)
    earlier = trajectory.samples[0, trajectory.edges[1:] <= first]
    still = len(earlier) and np.allclose(earlier, earlier[0, :, :1], rtol=1e-9, atol=0)
    return first if still else 0.0


def _before(loop: Loop, trajectory: Trajectory, name: str, start: float) -> float | None:
    """The signal just before `start`, so that a jump through to the output counts as part of the step."""
    if start:
        value = trajectory.at(loop.signal(name), math.nextafter(start, 0))
    else:
        value = integrate(loop, 1e-9 * trajectory.edges[1] or 1, None, trajectory.x[0]).signal(name)[0]
    return float(value) if np.isfinite(value) else None


def _remarks(
    trajectory: Trajectory,
    metrics: Mapping[str, StepMetrics],
    waveforms: Mapping[str, Waveform],
    until: float,
) -> list[str]:
    if trajectory.ending == "undefined":
        return ["A root, logarithm or quotient has no value there. Check the inputs and initial states."]
    if trajectory.exhausted and trajectory.switches > 20:
        advice = "Shorten the run; if a switch chatters, smooth it, as with sat(100*x) for the sign of x."
        return [f"It gave up after {trajectory.switches:,} switches. {advice}"]
    if trajectory.ending != "complete":
        return ["It ran out of steps. Shorten the run."] * trajectory.exhausted
    remarks = [
        f"{name} changes after the end of the run." for name, w in waveforms.items() if w.last_change > until
    ]
    if not waveforms and not np.ptp(trajectory.samples, axis=(0, 1, 3)).any():
        remarks.append('Nothing moves. Drive an input, as in --input "r=step(0)", or set an --initial state.')
    if undefined := [name for name, found in metrics.items() if found.final is None]:
        remarks.append(f"Not a real number at some times: {', '.join(undefined)}.")
    if restless := [name for name, m in metrics.items() if m.settling_time is None and name not in undefined]:
        remarks.append(f"Not settled by the end: {', '.join(restless)}.")
    return remarks
