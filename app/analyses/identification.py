"""From a logged step test to a plant with dead time."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from lyapkit.models.arguments import check_lists, check_numbers, check_texts
from lyapkit.models.plants import HeldInput
from lyapkit.models.steptests.fitting import Experiment, Fit, least_squares_fit, smoothing_fit
from lyapkit.models.steptests.logs import Log, read_log, tidied
from lyapkit.models.steptests.roles import Layout
from lyapkit.output.result import Result
from lyapkit.symbolic.errors import InputError, printable, quoted, suggestion
from lyapkit.symbolic.files import FilePath
from lyapkit.symbolic.model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_METHODS = ("least-squares", "smoothing")
_KINDS = ("integrator", "first order", "second order")
_KEYS = {
    "K": "gain",
    "tau": "time_constant",
    "tau2": "second_time_constant",
    "zeta": "damping",
    "theta": "delay",
}
_DRAWN_POINTS = 5_000


@dataclass(frozen=True, repr=False, eq=False)
class Identification(Result):
    fit: Fit
    test: Experiment
    log: Log
    method: str
    notes: tuple[str, ...]

    @property
    def gain(self) -> float:
        return self.fit.plant.gain

    @property
    def time_constant(self) -> float | None:
        """The slower lag of a second-order plant, or 1 / natural frequency if it oscillates."""
        return self.fit.plant.form[1].get("tau")

    @property
    def delay(self) -> float:
        return self.fit.plant.delay

    @property
    def rms(self) -> float:
        return self.fit.rms(self.test)

    @property
    def model(self) -> Model:
        """The plant from u to y, for `tune` and every other analysis."""
        _, driven, measured = map(printable, self.log.labels)
        description = (
            f"u and y are deviations of {driven} and {measured}. The fit's RMS error is {self.rms:.3g}."
        )
        return self.fit.plant.model(f"Plant identified from {printable(self.log.source)}", description)

    def headline(self) -> str:
        kind = _KINDS[len(self.fit.plant.lags)].capitalize()
        return f"{kind} plus dead time, by {self.method.replace('-', ' ')}: {self.fit.plant.form[0]}"

    def details(self) -> Sequence[Sequence[str]]:
        errors = {name: f" +- {error:.2g}" for name, error in self.fit.errors.items()}
        time, driven, measured = self.log.labels
        return [
            *(
                (f"{_KEYS[name].replace('_', ' ')} {name}", f"{value:.5g}{errors.get(name, '')}")
                for name, value in self.fit.plant.form[1].items()
            ),
            ("baseline", f"{self.fit.baseline:.5g}"),
            ("RMS error", f"{self.rms:.3g} over {self.test.time.size:,} samples"),
            ("read as", f"{measured} against {time}, driven by {driven}"),
            *(("note", note) for note in self.notes),
        ]

    def to_dict(self) -> dict[str, Any]:
        return {
            "time_constant": None,
            **{_KEYS[name]: value for name, value in self.fit.plant.form[1].items()},
            "rms": self.rms,
            "baseline": self.fit.baseline,
            "standard_errors": {_KEYS[name]: error for name, error in self.fit.errors.items()},
            "method": self.method,
            "samples": self.test.time.size,
            "columns": dict(zip(("time", "input", "output"), self.log.labels, strict=True)),
            "notes": self.notes,
        }

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        from lyapkit.output.figures import panels, plain

        figure, (fitted, left, driven) = panels(ax, rows=3)
        test, held, (time, input_label, output_label) = self.test, self.test.held, map(plain, self.log.labels)
        shown = slice(None, None, 1 + test.time.size // _DRAWN_POINTS)
        t, y, residuals = test.time[shown], test.output[shown], self.fit.residuals(test)[shown]
        fitted.plot(t, y, ".", markersize=2, color="0.5", label="measured")
        fitted.plot(t, y - residuals, label="fitted")
        fitted.set_ylabel(output_label)
        fitted.legend()
        left.plot(t, residuals, linewidth=0.7)
        left.set_ylabel("residual")
        shown = slice(None, None, 1 + held.times.size // _DRAWN_POINTS)
        driven.step(
            [t[0], *held.times[shown], t[-1]], [0, *held.levels[shown], held.levels[-1]], where="post"
        )
        driven.set(xlabel=time, ylabel=f"change of {input_label}")
        return figure


def identify(
    *files: FilePath,
    time: str | int | ArrayLike | None = None,
    input: str | int | ArrayLike | None = None,
    output: str | int | ArrayLike | None = None,
    sample_time: float | None = None,
    order: int = 1,
    integrating: bool = False,
    method: str = "least-squares",
    windows: Sequence[int] | None = None,
    baseline: float | str = "fit",
    input_before: float | None = None,
    step: float | None = None,
    step_time: float | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
) -> Identification:
    """Fit gain, time constant and delay to a step test.

    With files, `time`, `input` and `output` are columns' names or numbers from 1; without, they are the
    samples themselves. `baseline` is "fit", "first" or the output at rest, and `input_before` the input at
    rest. A log with no input column had a step of size `step` at `step_time`.
    """
    if not all(isinstance(file, str | os.PathLike) for file in files):
        raise InputError(
            'Give each file as a path of its own, as in identify("t.txt", "y.txt"), '
            "or samples by name, as in identify(time=t, input=u, output=y)."
        )
    check_numbers(sample_time=sample_time, input_before=input_before, step=step, step_time=step_time)
    check_lists(windows=windows)
    check_texts(method=method, decimal=decimal or "")
    if method not in _METHODS:
        raise InputError(f"--method {quoted(method)} is not known. {suggestion(method, _METHODS)}")
    if order not in (1, 2) or (integrating and order == 2):
        raise InputError("--order is 1 or 2, and an integrating plant has order 1.")
    if method == "smoothing" and (order == 2 or integrating):
        raise InputError("The smoothing method fits one lag only. Leave out --method.")
    if windows is not None and (method != "smoothing" or len(windows) != 2):
        raise InputError("--windows WIDE,NARROW belongs to --method smoothing.")
    for option, value in (("--input-before", input_before), ("--step", step), ("--step-time", step_time)):
        if value is not None and not abs(value) < 1e100:
            raise InputError(f"{option} must be a finite number, not {value}.")
    if files:
        columns = [None if column is None else str(column) for column in (time, input, output)]
        layout = Layout(
            columns[0], columns[1], columns[2], sample_time, decimal, day_first, sheet, step is None
        )
        log = read_log([os.fspath(file) for file in files], layout)
    else:
        log = _log_from_arrays(time, input, output, sample_time)

    def fitted(test: Experiment) -> Fit:
        if method == "smoothing":
            return smoothing_fit(test, windows)
        return least_squares_fit(test, 0 if integrating else order)

    (test, notes), *others = _readings(log, _baseline(baseline, log), input_before, step, step_time)
    fit = fitted(test)
    for other, other_notes in others if method == "least-squares" else ():
        if (rival := fitted(other)).rms(other) < 0.5 * fit.rms(test) - 1e-6 * np.ptp(test.output):
            fit, test, notes = rival, other, other_notes
    return Identification(fit, test, log, method, (*log.notes, *notes, *_warnings(fit, test, log.source)))


def _log_from_arrays(time: Any, driven: Any, output: Any, sample_time: float | None) -> Log:
    try:
        if time is None and sample_time is not None:
            time = sample_time * np.arange(len(output))
        table = np.array([time, output, *([] if driven is None else [driven])], dtype=float)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.ndim != 2 or np.isinf(table).any():
        raise InputError("Give a file, or time, input and output as lists of finite numbers of one length.")
    return tidied(Log(table[0], None if driven is None else table[2], table[1]))


def _baseline(given: float | str, log: Log) -> float | None:
    if isinstance(given, str) and given in ("fit", "first"):
        return None if given == "fit" else float(log.output[np.isfinite(log.output)][0])
    try:
        if math.isfinite(value := float(given)):
            return value
    except (TypeError, ValueError):
        pass
    raise InputError(f"--baseline {quoted(given)}: expected fit, first or a number.")


def _readings(
    log: Log, baseline: float | None, before: float | None, step: float | None, step_time: float | None
) -> list[tuple[Experiment, list[str]]]:
    """The experiments that the log may record, the likeliest first, each with what it assumes."""
    known = np.isfinite(log.output)
    if np.ptp(log.output[known]) == 0:
        raise InputError(f"{log.source}: the output, {log.labels[2]}, never moves. Choose it with --output.")

    def experiment(held: HeldInput, at_rest: float | None = baseline) -> Experiment:
        if not np.any(held.levels) or np.count_nonzero(log.time[known] > held.times[0]) < 5:
            raise InputError(
                f"{log.source}: the input makes no step with five or more samples after it. "
                "Choose its column with --input, or give its value before the log with --input-before."
            )
        # With no sample at rest, a longer delay and another baseline would fit equally well.
        first = _baseline("first", log) if at_rest is None and held.times[0] < log.time[0] else at_rest
        return Experiment(log.time[known], log.output[known], held, first)

    if log.input is None:
        if before is not None:
            raise InputError(f"{log.source}: there is no input column. Give --step, not --input-before.")
        size, start = 1.0 if step is None else step, log.time[0] if step_time is None else step_time
        note = f"No input column: assumed a step of {size:g} at time {start:g}. See --step and --step-time."
        held = HeldInput(np.array([start]), np.array([size]))
        return [(experiment(held), [note] if step is None or step_time is None else [])]
    if step is not None or step_time is not None:
        raise InputError(f"{log.source}: {log.labels[1]} is the input, so leave out --step and --step-time.")
    if before is not None:
        return [(experiment(HeldInput.from_samples(log.time, log.input, before)), [])]
    at_rest, from_zero = (HeldInput.from_samples(log.time, log.input, value) for value in (log.input[0], 0))
    note = f"The input is already {log.input[0]:g} in the first row: assumed 0 before it. See --input-before."
    if not at_rest.times.size:
        return [(experiment(from_zero), [note])]
    return [(experiment(at_rest), []), *([(experiment(from_zero), [note])] if log.input[0] else [])]


def _warnings(fit: Fit, test: Experiment, source: str) -> list[str]:
    explained = 1 - fit.rms(test) ** 2 / np.var(test.output)
    if fit.errors and explained < min(20 / test.time.size, 0.5):
        raise InputError(
            f"{source}: the output shows no response to the input. Check --input and --output, "
            "or repeat the test with a larger step."
        )
    found, lags = [], [abs(lag) for lag in fit.plant.lags]
    if explained < 0.9:
        found.append(f"The fit explains only {max(explained, 0):.0%} of the output's variance. See --plot.")
    if lags and fit.plant.delay + 2 * lags[0] > test.span:
        found.append("The log ends before the output settles, so the gain is a guess. Try --integrating.")
    if lags and lags[0] < np.median(np.diff(test.time)):
        found.append("The time constant is below the sample time, so the log cannot resolve it.")
    return found
