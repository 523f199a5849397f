"""Rise time, settling time and the other figures of a step response."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from lyapkit.symbolic.errors import InputError, quoted

if TYPE_CHECKING:
    from lyapkit.verify.simulator.trajectory import Trajectory

BAND_REFERENCES = ("step", "error")


@dataclass(frozen=True)
class StepMetrics:
    """Times count from the first sample. A figure that the response does not define is None."""

    rise_time: float | None = None
    """From 10 to 90 % of the step."""
    settling_time: float | None = None
    """The last exit from the band around the target."""
    overshoot: float | None = None
    """Beyond the target, in percent of the step."""
    undershoot: float | None = None
    """In the wrong direction from `initial`, in percent of the step."""
    peak: float | None = None
    """The value that lies furthest from `initial`, with its sign."""
    peak_time: float | None = None
    """None if the response only creeps up to its target."""
    final: float | None = None
    """The last sample."""
    iae: float | None = None
    ise: float | None = None
    initial: float | None = None
    target: float | None = None
    """The step runs from `initial` to here, and errors are measured from here."""


def step_metrics(
    t: ArrayLike,
    y: ArrayLike,
    initial: float | None = None,
    target: float | None = None,
    band: float = 0.02,
    band_of: str = "step",
) -> StepMetrics:
    """The figures of a sampled response, taken as straight between its samples.

    `initial` defaults to the first sample, and `target` to the last if the response has settled there.
    The settling band is `band` times the step, or with `band_of="error"` times the largest error. A
    response that comes back to its start, as after a load, has no step and always uses the latter.
    """
    t, y = _checked(t, y)
    check_options(target, band, band_of)
    t, initial = t - t[0], float(y[0] if initial is None else initial)
    level = float(y[-1] if target is None else target)
    error, step, top = y - level, level - initial, _top(y, initial)
    largest = float(np.abs(error).max())
    noise = 1e-12 * float(np.abs(y).max())
    is_step = abs(step) > max(band * largest, noise)
    settling = _settling_time(
        t, error, max(band * (abs(step) if is_step and band_of == "step" else largest), noise)
    )
    plain = StepMetrics(peak=float(y[top]), peak_time=float(t[top]), final=float(y[-1]), initial=initial)
    # Every response ends near its last sample, so only a quiet stretch shows that it has settled.
    if target is None and (settling is None or settling > 0.8 * t[-1]):
        return plain
    iae, ise = _integrals(t, error)
    found = replace(plain, settling_time=settling, iae=iae, ise=ise, target=level)
    if not is_step:
        return found if largest > noise else replace(found, peak_time=None)
    progress = (y - initial) / step
    begun, risen = _first_time(t, progress, 0.1), _first_time(t, progress, 0.9)
    overshoot = float(progress.max()) - 1
    creeps = overshoot < 1e-7 and progress[top] - progress[-1] < 1e-7 and progress[top] > 0
    return replace(
        found,
        rise_time=None if begun is None or risen is None else risen - begun,
        overshoot=100 * overshoot if overshoot >= 1e-7 else None if settling is None else 0.0,
        undershoot=-100 * float(progress.min()) if progress.min() < -1e-7 else 0.0,
        peak_time=None if creeps else found.peak_time,
    )


def response_metrics(
    trajectory: "Trajectory",
    name: str,
    start: float = 0,
    initial: float | None = None,
    target: float | None = None,
    band: float = 0.02,
    band_of: str = "step",
) -> StepMetrics:
    """`step_metrics` of a simulated signal from `start` on, read between the solver's samples too."""
    expression = trajectory.expression(name)
    t, y = trajectory.refined(expression, 60_000)
    t, y = np.r_[start, t[t > start]], np.r_[trajectory.at(expression, start), y[t > start]]
    if trajectory.ending != "complete" or not np.isfinite(y).all():
        return StepMetrics()
    top = _top(y, y[0] if initial is None else initial)
    around = np.linspace(t[max(top - 2, 0)], t[min(top + 2, len(t) - 1)], 400)[1:-1]
    places = t.searchsorted(around, "right")
    t, y = np.insert(t, places, around), np.insert(y, places, trajectory.at(expression, around))
    return step_metrics(t, y, initial, target, band, band_of)


def check_options(target: float | None, band: float, band_of: str) -> None:
    if target is not None and not np.isfinite(target):
        raise InputError(f"The target must be a finite number, not {target}.")
    if not 0 < band < 1:
        raise InputError(f"The settling band is a share between 0 and 1, such as 0.02 for 2 %, not {band}.")
    if band_of not in BAND_REFERENCES:
        raise InputError(
            f'The settling band is a share of the "step" or of the "error", not {quoted(band_of)}.'
        )


def _checked(times: ArrayLike, values: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    try:
        t, y = np.asarray(times, dtype=float).squeeze(), np.asarray(values, dtype=float).squeeze()
    except (TypeError, ValueError):
        raise InputError("Step metrics need times and values that are numbers.") from None
    if t.ndim != 1 or t.shape != y.shape or len(t) < 2:
        raise InputError(
            f"Step metrics need one value for each of two or more times, not {y.size} for {t.size}."
        )
    if not np.isfinite([t, y]).all():
        raise InputError("Step metrics need finite times and values. Leave out the missing samples.")
    if (np.diff(t) < 0).any() or t[-1] == t[0]:
        raise InputError("Step metrics need times in rising order.")
    return t, y


def _top(y: np.ndarray, initial: float) -> int:
    """The sample furthest from `initial`; on a plateau, the first."""
    distances = np.abs(y - initial)
    return int((distances >= (1 - 1e-13) * distances.max()).argmax())


def _first_time(t: np.ndarray, y: np.ndarray, level: float) -> float | None:
    k = int((y >= level).argmax())
    if y[k] < level:
        return None
    return float(np.interp(level, y[k - 1 : k + 1], t[k - 1 : k + 1])) if k else 0.0


def _settling_time(t: np.ndarray, error: np.ndarray, width: float) -> float | None:
    outside = np.flatnonzero(np.abs(error) > width)
    if not len(outside):
        return 0.0
    k = int(outside[-1])
    if k == len(t) - 1:
        return None
    return float(
        t[k] + (t[k + 1] - t[k]) * (error[k] - np.copysign(width, error[k])) / (error[k] - error[k + 1])
    )


@np.errstate(over="ignore", invalid="ignore")
def _integrals(t: np.ndarray, error: np.ndarray) -> tuple[float, float]:
    """Of the error's size and of its square."""
    a, b, widths = error[:-1], error[1:], np.diff(t)
    sizes = np.abs(a) + np.abs(b)
    heights = np.divide(a * a + b * b, sizes, out=sizes.copy(), where=a * b < 0)
    return float(widths @ heights / 2), float(widths @ (a * a + a * b + b * b) / 3)
