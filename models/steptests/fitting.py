"""Fitting a plant with dead time to a step test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
from scipy.ndimage import convolve1d
from scipy.optimize import least_squares

from lyapkit.models.plants import HeldInput, Plant
from lyapkit.symbolic.errors import InputError
from lyapkit.symbolic.exact import Floats

_COARSE_SAMPLES = 1_000
_STARTS = 6


@dataclass(frozen=True, eq=False)
class Experiment:
    """A plant at rest until the input first moves, and its measured output."""

    time: Floats
    output: Floats
    held: HeldInput
    baseline: float | None = None
    """The output at rest; None to fit it."""

    @property
    def span(self) -> float:
        return float(self.time[-1] - self.held.times[0])


@dataclass(frozen=True)
class Fit:
    plant: Plant
    baseline: float
    errors: Mapping[str, float] = field(default_factory=dict)
    """Standard errors, by the names in `Plant.form`."""

    def residuals(self, test: Experiment) -> Floats:
        return test.output - self.baseline - self.plant.response(test.held, test.time)

    def rms(self, test: Experiment) -> float:
        return float(np.sqrt(np.mean(self.residuals(test) ** 2)))


def least_squares_fit(test: Experiment, lags: int) -> Fit:
    """Minimise the sum of (y - baseline - G u)^2 over plants G with so many lags; 0 is an integrator.

    Gain and baseline enter linearly and are solved for. The rest starts from the best points of a grid,
    on a thinned copy of a long log, so the work grows in proportion to the number of samples.
    """
    coarse = _thinned(test)
    found = [_descend(coarse, start) for start in _starts(coarse, lags)]
    best = min(found, key=lambda shape: _cost(shape, coarse))
    # The cost has a kink wherever the delay passes a sample, and a minimum may hide behind each.
    spacing = (coarse.time[-1] - coarse.time[0]) / coarse.time.size / test.span
    nearby = [
        _descend(coarse, np.append(max(best[0] + k * spacing, 0), best[1:])) for k in (-1, -0.5, 0.5, 1)
    ]
    best = _descend(test, min([best, *nearby], key=lambda shape: _cost(shape, coarse)))
    prompt = np.append(0, best[1:])
    if best[0] < 1e-3 * spacing and _cost(prompt, test) <= _cost(best, test) * (1 + 1e-6) + 1e-14:
        best = prompt
    fit = _projected(best, test)[0]
    return replace(fit, errors=_standard_errors(fit, test))


def _projected(shape: Floats, test: Experiment) -> tuple[Fit, Floats]:
    """The best fit of one shape (delay / span, log(T / span), log damping), and its scaled residuals."""
    time_constant = float(test.span * np.exp(shape[1])) if shape.size > 1 else None
    damping = float(np.exp(shape[2])) if shape.size > 2 else None
    plant = Plant(1.0, time_constant, float(test.span * shape[0]), damping)
    unit = plant.response(test.held, test.time)
    offset, level = (unit.mean(), test.output.mean()) if test.baseline is None else (0.0, test.baseline)
    x, y = unit - offset, test.output - level
    gain = float(x @ y / (x @ x)) if x @ x > 0 else 0.0
    return Fit(replace(plant, gain=gain), float(level - gain * offset)), (y - gain * x) / np.sqrt(y @ y or 1)


def _cost(shape: Floats, test: Experiment) -> float:
    residuals = _projected(shape, test)[1]
    return float(residuals @ residuals)


def _descend(test: Experiment, start: Floats) -> Floats:
    low, high = np.array([0, -16, -5])[: start.size], np.array([1, 7, 6])[: start.size]
    return least_squares(
        lambda shape: _projected(shape, test)[1],
        np.clip(start, low, high),
        bounds=(low, high),
        x_scale=np.array([0.01, 1, 1])[: start.size],
        method="dogbox",
        xtol=1e-10,
        ftol=1e-10,
        gtol=1e-14,
        max_nfev=60,
    ).x


def _starts(test: Experiment, lags: int) -> list[Floats]:
    """For each delay of a grid the best lags; of those, the few best."""
    delays = np.unique([*np.geomspace(1e-3, 0.3, 20), *np.linspace(0, 0.95, 25)])
    others = [np.log(np.geomspace(1e-3, 3, 9)), np.log([0.15, 0.5, 1.2])][:lags]
    rows = [[np.array([delay, *rest]) for rest in product(*others)] for delay in delays]
    best = [min(row, key=lambda shape: _cost(shape, test)) for row in rows]
    return sorted(best, key=lambda shape: _cost(shape, test))[:_STARTS]


def _thinned(test: Experiment) -> Experiment:
    """Means over blocks of samples, and likewise of an input that changes very often."""
    size = test.time.size // _COARSE_SAMPLES
    if size < 2:
        return test
    firsts = np.arange(0, test.time.size, size)
    counts = np.diff(firsts, append=test.time.size)
    time, output = (np.add.reduceat(values, firsts) / counts for values in (test.time, test.output))
    time[-1], held = test.time[-1], test.held
    if held.times.size > 4 * _COARSE_SAMPLES:
        edges = np.linspace(held.times[0], time[-1], 4 * _COARSE_SAMPLES)
        held = HeldInput(edges[:-1], np.diff(Plant(1, None, 0).response(held, edges)) / np.diff(edges))
    return replace(test, time=time, output=output, held=held)


def _standard_errors(fit: Fit, test: Experiment) -> dict[str, float]:
    """From the covariance s^2 inv(J'J), times (1 + c)/(1 - c) for residuals with lag-one correlation c."""
    plant, residuals = fit.plant, fit.residuals(test)
    values = plant.form[1]

    def slope(name: str) -> Floats:
        step = 1e-5 * (abs(values[name]) if name != "theta" else plant.time_constant or test.span) or 1e-5
        up, down = (_from_form({**values, name: values[name] + side * step}) for side in (1, -1))
        return (up.response(test.held, test.time) - down.response(test.held, test.time)) / (2 * step)

    J = np.array([*map(slope, values), *([np.ones(residuals.size)] if test.baseline is None else [])])
    norms = np.linalg.norm(J, axis=1)
    norms[norms == 0] = 1
    strengths, directions = np.linalg.eigh(J @ J.T / np.outer(norms, norms))
    inverse = (directions**2 / np.maximum(strengths, 1e-16)).sum(axis=1) / norms**2
    total = residuals @ residuals
    c = np.clip(residuals[1:] @ residuals[:-1] / total, 0, 1 - 2 / residuals.size) if total else 0
    variances = total / (residuals.size - len(J)) * (1 + c) / (1 - c) * inverse
    return dict(zip(values, map(float, np.sqrt(variances)), strict=False))


def _from_form(values: Mapping[str, float]) -> Plant:
    if "tau2" not in values:
        return Plant(values["K"], values.get("tau"), values["theta"], values.get("zeta"))
    mean = float(np.sqrt(values["tau"] * values["tau2"]))
    return Plant(values["K"], mean, values["theta"], (values["tau"] + values["tau2"]) / (2 * mean))


def smoothing_fit(test: Experiment, windows: Sequence[int] | None = None) -> Fit:
    """Read the first step's response off two smoothed copies, as in Byrne, "Control Systems: Course Work 1".

    The heavily smoothed copy gives the final value and the time to 63 %; the delay is where the lightly
    smoothed one bends most. The windows are 100 and 20 samples, or less for a short log.
    """
    start, size = test.held.times[0], test.held.levels[0]
    if test.held.times.size > test.time.size / 4:
        raise InputError(
            "The smoothing method needs a clean step, but the input keeps moving. Leave out --method."
        )
    kept = test.time <= (test.held.times[1] if test.held.times.size > 1 else np.inf)
    time, output = test.time[kept], test.output[kept]
    after = int(np.searchsorted(time, start))
    count = time.size - after
    wide, narrow = windows or (min(100, max(count // 10, 1)), min(20, max(count // 50, 1)))
    if count < 8 or not 1 <= narrow <= wide <= count:
        raise InputError(
            f"The first step has {count} samples. The smoothing method needs 8 or more, and --windows "
            "WIDE,NARROW with 1 <= NARROW <= WIDE <= their number."
        )
    baseline = float(output[: after + 1].mean()) if test.baseline is None else test.baseline
    heavy, light = _smoothed(output - baseline, wide), _smoothed(output - baseline, narrow)
    final = heavy[-1]
    begun, risen = (
        after + int(np.argmax(np.sign(final) * heavy[after:] >= part * abs(final))) for part in (0.25, 0.63)
    )
    if risen == after:
        raise InputError(
            "The smoothed output shows no rise after the step. Leave out --method, or log faster."
        )
    # Once the response is under way, the sharpest bend can only be noise.
    bend = after + int(np.argmax(np.sign(final) * np.gradient(np.gradient(light))[after : begun + 1]))
    lag = float(time[risen] - time[bend])
    if lag <= 0:
        raise InputError("The time stamps are too coarse for the smoothing method. Leave out --method.")
    return Fit(Plant(float(final / size), lag, float(time[bend] - start)), baseline)


def _smoothed(values: Floats, window: int) -> Floats:
    """A Gaussian mean whose standard deviation is a fifth of the window; it shrinks at the ends."""
    weights = np.exp(-0.5 * (5 * np.arange(-(window // 2), window // 2 + 1) / window) ** 2)
    return convolve1d(values, weights, mode="constant") / convolve1d(
        np.ones(values.size), weights, mode="constant"
    )
