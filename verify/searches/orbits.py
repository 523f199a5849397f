"""Telling a periodic orbit from an oscillation that dies out slowly."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from lyapkit.symbolic.loop import Loop
from lyapkit.verify.searches.scales import Scales
from lyapkit.verify.simulator.evaluation import number
from lyapkit.verify.simulator.simulation import Budget, Trajectory, integrate, integrate_many

_STEP = 1e-4
"""Of finite differences, as a share of each state's swing."""
_BUDGET = Budget(steps=20_000, implicit_steps=600, switches=600)


@dataclass(frozen=True, eq=False)
class Orbit:
    start: np.ndarray
    """A state on the orbit; with delays, one from which the loop tends to it."""
    period: float
    run: Trajectory
    """Its last period is on the orbit."""
    attracts: bool


@dataclass(frozen=True, eq=False)
class _Return:
    """A state to which the run has nearly come back, moving in the direction `heading`."""

    time: float
    x: np.ndarray
    heading: np.ndarray
    swing: np.ndarray
    period: float


def closed_orbit(loop: Loop, scales: Scales, run: Trajectory) -> Orbit | None:
    """The orbit near the run's end, as an isolated fixed point of the return map. For loops without delay.

    Newton's method finds it. It is accepted if the map is so nearly linear, and so far from the identity,
    that the Newton step points inwards on all sides of a small box. Light damping fails that test.
    """
    guess = _nearest_return(run, scales)
    if guess is None:
        return None
    n, x, period, previous = len(guess.x), guess.x, guess.period, np.inf
    probes = _STEP * np.eye(n) * guess.swing
    for _ in range(10):
        gaps = _gaps(loop, [x, *(x + probes)], period, guess)
        if gaps is None:
            return None
        gap, forward, velocity = gaps[0], (gaps[1:-1] - gaps[0]).T / _STEP, gaps[-1]
        bordered = np.block([[forward, velocity[:, None]], [guess.heading[None], np.zeros((1, 1))]])
        if np.linalg.svd(bordered, compute_uv=False)[-1] < 1e-5:
            return None
        inverse = np.linalg.inv(bordered)[:, :n]
        step = -inverse @ gap
        length = np.abs(step).max()
        if length < 1e-2 * _STEP:
            break
        if length > min(0.25, previous):
            return None
        x, period, previous = x + step[:n] * guess.swing, period * (1 + step[n]), length
    else:
        return None
    behind = _gaps(loop, list(x - probes), period, guess)
    if behind is None or np.abs(inverse @ ((gap - behind[:-1]).T / _STEP - forward)).sum(axis=1).max() > 0.3:
        return None
    x, period = x + step[:n] * guess.swing, period * (1 + step[n])
    # One multiplier is always 1, for a shift along the orbit.
    _, *multipliers = sorted(np.linalg.eigvals(np.eye(n) + forward), key=lambda each: abs(each - 1))
    attracts = all(abs(each) < 1 for each in multipliers)
    return Orbit(x, period, integrate(loop, 3 * period, initial=x), attracts)


def _gaps(loop: Loop, starts: Sequence[np.ndarray], period: float, guess: _Return) -> np.ndarray | None:
    """How far each start is missed after `period`; then how the first miss changes with log(period)."""
    runs = integrate_many(loop, period, [(None, start) for start in starts], _BUDGET)
    if any(run.exhausted or run.diverged for run in runs):
        return None
    velocity = period * np.array([runs[0].values(rate)[-1] for rate in loop.rates])
    return np.array([*(run.x[-1] - run.x[0] for run in runs), velocity]) / guess.swing


def attracting_orbit(loop: Loop, scales: Scales, run: Trajectory, budget: Budget) -> Orbit | None:
    """The orbit on which the run has settled, if a run from another start settles on the same one.

    With delays the state is a whole history, and the return map is out of reach. But a slow decay would
    keep two starts apart.
    """
    start = run.x[0]
    first = _settled_cycle(loop, scales, run)
    if first is None:
        return None
    for factor in (1.2, 0.85):
        other = integrate(
            loop, run.t[-1], initial=scales.rest + factor * (start - scales.rest), budget=budget
        )
        second = _settled_cycle(loop, scales, other)
        if second and np.abs((second[1] - first[1]) / first[0].swing).max() < 1e-6:
            return Orbit(start, first[0].period, run, attracts=True)
    return None


def _settled_cycle(loop: Loop, scales: Scales, run: Trajectory) -> tuple[_Return, np.ndarray] | None:
    """The last cycle and each state's root mean square on it, if cycles have long since stopped changing."""
    cycle = _nearest_return(run, scales)
    if cycle is None:
        return None

    def states(times: np.ndarray) -> np.ndarray:
        return np.array([run.at(state, times) for state in loop.states]).T

    def ahead(time: float) -> float:
        return float((states(np.array([time]))[0] - cycle.x) / cycle.swing @ cycle.heading)

    memory = max(number(delay.time.xreplace(loop.values)) for delay in loop.delays)
    count = int(cycle.time / 5 / cycle.period)
    if count < 3 or count * cycle.period < 2 * memory:
        return None
    period = cycle.period
    for back in (1, count):
        ends = cycle.time - period * (back + np.array([0.01, -0.01]))
        if not ahead(ends[0]) < 0 < ahead(ends[1]):
            return None
        period = (cycle.time - brentq(ahead, *ends, xtol=1e-14 * period)) / back
    last = cycle.time - np.linspace(0, period + memory, 400)
    if np.abs((states(last) - states(last - count * period)) / cycle.swing).max() > 1e-7:
        return None
    once = states(cycle.time - period * np.arange(4096) / 4096) - scales.rest
    return _Return(cycle.time, cycle.x, cycle.heading, cycle.swing, period), np.sqrt((once**2).mean(axis=0))


def _nearest_return(run: Trajectory, scales: Scales) -> _Return | None:
    half = int(run.t.searchsorted(run.t[-1] / 3))
    t, x = run.t[half:], run.x[half:]
    if len(t) < 30 or not np.isfinite(x).all():
        return None
    swing = np.ptp(x, axis=0)
    if not (swing > 1e-6 * np.maximum(np.abs(x).max(axis=0), scales.units)).any():
        return None
    swing = np.maximum(swing, 1e-2 * (swing / scales.units).max() * scales.units)
    # The return map is smooth in the middle of a long step that does not slide.
    free = np.diff(run.edges) * (run.blend[0].min(axis=1) == 1)
    recent = max(len(free) // 10, 3)
    chosen = max(len(free) - recent, 0) + int(free[-recent:].argmax())
    k = int(t.searchsorted(run.edges[chosen : chosen + 2].mean()).clip(1, len(t) - 2))
    offsets, heading = (x[:k] - x[k]) / swing, (x[k + 1] - x[k - 1]) / swing
    if not heading.any():
        return None
    heading /= np.linalg.norm(heading)
    along = offsets @ heading
    crossings = np.flatnonzero((along[:-1] < 0) & (along[1:] >= 0))[::-1][:40]
    if not len(crossings):
        return None
    share = along[crossings] / (along[crossings] - along[crossings + 1])
    misses = np.abs(offsets[crossings] + share[:, None] * (offsets[crossings + 1] - offsets[crossings]))
    miss = misses.max(axis=1)
    best = int(np.argmax(miss <= max(2 * miss.min(), 0.01)))
    then = t[crossings[best]] + share[best] * (t[crossings[best] + 1] - t[crossings[best]])
    return _Return(float(t[k]), x[k], heading, swing, float(t[k] - then)) if miss[best] < 0.15 else None
