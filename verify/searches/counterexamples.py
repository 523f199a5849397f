"""The search for what refutes global stability: a second equilibrium, a diverging start, an oscillation."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from lyapkit.symbolic.equilibria import equilibria
from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.modelfile import names
from lyapkit.symbolic.sticking import sticking_points
from lyapkit.verify.linear.operating import Point, operating_point
from lyapkit.verify.searches.divergence import Growth, confirm_growth
from lyapkit.verify.searches.orbits import Orbit, attracting_orbit, closed_orbit
from lyapkit.verify.searches.scales import Scales, natural_scales
from lyapkit.verify.simulator.dynamics import Dynamics
from lyapkit.verify.simulator.simulation import Budget, Trajectory, integrate, integrate_many
from lyapkit.verify.witness import Witness

_AMPLITUDES = (10, 1e3, 1, 100, 3, 1e5, 0.1, 30)
"""Of the starts, in natural units."""


@dataclass(frozen=True)
class _Round:
    """Each round follows fewer starts for longer: those that have decayed least."""

    starts: int
    budget: Budget


def _rounds(*plan: tuple[int, int]) -> tuple[_Round, ...]:
    return tuple(_Round(starts, Budget(10 * work, work, work, growth=1e30)) for starts, work in plan)


_BY_EXPONENTIALS = _rounds((32, 40), (10, 160), (3, 500), (1, 1500))
_BY_COLLOCATION = _rounds((8, 80), (2, 300), (1, 1000))


def find_counterexample(loop: Loop, rest: Point | None = None, seed: int = 0) -> Witness | None:
    """Why the equilibrium `rest` is not globally asymptotically stable; None if nothing certain was found."""
    if not loop.states:
        return None
    if rest is None:
        try:
            rest = operating_point(loop)
        except NotApplicable:
            rest = {}
    scales = natural_scales(loop, rest)
    with np.errstate(all="ignore"):
        return second_equilibrium(loop, scales) or _wandering(loop, scales, np.random.default_rng(seed))


def second_equilibrium(loop: Loop, scales: Scales) -> Witness | None:
    """Of two equilibria, the one further from the given one. It is exact or rigorously enclosed."""
    points = []
    with suppress(NotApplicable):
        found = equilibria(loop, seconds=1).points
        points = [np.array([each.point[state] for state in loop.states]) for each in found]
        stuck = sticking_points(loop, seconds=1) if loop.switches and len(points) < 2 else []
        for point in (np.array([float(each[state]) for state in loop.states]) for each in stuck):
            if not any(np.allclose(point, other, rtol=1e-9, atol=0) for other in points):
                points.append(point)
    if len(points) < 2:
        return None
    first, second = (_named(loop, x) for x in sorted(points, key=lambda x: float(scales.size(x)))[:2])
    text = f"the loop rests at {_listed(first)}, but also at {_listed(second)}"
    return Witness("equilibrium", True, text, second)


def _wandering(loop: Loop, scales: Scales, random: np.random.Generator) -> Witness | None:
    is_quick = Dynamics(loop).is_affine and not loop.delays
    rounds = _BY_EXPONENTIALS if is_quick else _BY_COLLOCATION
    amplitudes = np.resize(_AMPLITUDES, rounds[0].starts)
    amplitudes[len(_AMPLITUDES) :] = random.permutation(amplitudes[len(_AMPLITUDES) :])
    starts, until = _starts(scales, amplitudes, random), 40 / scales.slowest
    for each in rounds:
        runs = integrate_many(loop, until, [(None, x) for x in starts[: each.starts]], each.budget)
        runs = sorted((run for run in runs if _lasts(run, scales)), key=lambda run: -_trend(run, scales))
        if witness := _diverging(loop, scales, runs):
            return witness
        for run in _steadiest(runs, scales):
            if orbit := _orbit(loop, scales, run, each.budget):
                return _oscillation(loop, _coexisting(loop, scales, orbit, random) if is_quick else [orbit])
        # With delays the state is a history, so a run cannot be taken up where it stopped.
        starts = [run.x[0 if loop.delays else -1] for run in runs if not run.diverged]
        until *= 6
    return None


def _starts(scales: Scales, amplitudes: np.ndarray, random: np.random.Generator) -> list[np.ndarray]:
    """Random directions, each followed by its opposite."""
    directions = random.normal(size=(len(amplitudes) // 2, len(scales.rest)))
    directions /= np.abs(directions).max(axis=1, keepdims=True)
    signed = np.stack([directions, -directions], axis=1).reshape(len(amplitudes), -1)
    return list(scales.rest + scales.units * signed * amplitudes[:, None])


def _coexisting(loop: Loop, scales: Scales, first: Orbit, random: np.random.Generator) -> list[Orbit]:
    """The orbits on which larger starts settle, the largest first. There may be several."""
    starts = _starts(scales, scales.peak(first.run, 0, 1) * np.geomspace(2, 100, 16), random)
    budget = Budget(20_000, 100, 1_000)
    runs = integrate_many(loop, 300 * first.period, [(None, x) for x in starts], budget)
    settled = [run for run in runs if not run.diverged and abs(_trend(run, scales) - 1) < 0.05]
    orbits: list[Orbit] = []
    for run in sorted(settled, key=lambda run: -scales.peak(run, 0.8, 1)):
        is_new = not orbits or scales.peak(run, 0.8, 1) < 0.95 * scales.peak(orbits[-1].run, 0, 1)
        if is_new and (orbit := _orbit(loop, scales, run, budget)):
            orbits.append(orbit)
    return orbits or [first]


def _lasts(run: Trajectory, scales: Scales) -> bool:
    sizes = scales.size(run.x)
    return run.t[-1] > 0 and not scales.peak(run, 0.8, 1) < 1e-5 * min(sizes[0], 1)


def _trend(run: Trajectory, scales: Scales) -> float:
    """The factor by which the size has grown over the last third of the run."""
    return float(np.nan_to_num(scales.peak(run, 2 / 3, 1) / scales.peak(run, 1 / 3, 2 / 3)))


def _diverging(loop: Loop, scales: Scales, runs: list[Trajectory]) -> Witness | None:
    growing = [
        run
        for run in runs
        if _trend(run, scales) > 1.2 and scales.peak(run, 0.5, 1) > 3 * scales.size(run.x[0])
    ]
    for run in [*growing[:1], *sorted(growing[1:], key=lambda run: float(scales.size(run.x[0])))[:1]]:
        if growth := confirm_growth(loop, scales, run.x[0], 2 * float(run.t[-1])):
            return _divergence(loop, scales, run, growth)
    return None


def _steadiest(runs: list[Trajectory], scales: Scales) -> list[Trajectory]:
    steady = [run for run in runs if 0.8 < _trend(run, scales) < 1.25]
    return sorted(steady, key=lambda run: abs(np.log(_trend(run, scales))))[:3]


def _orbit(loop: Loop, scales: Scales, run: Trajectory, budget: Budget) -> Orbit | None:
    orbit = attracting_orbit(loop, scales, run, budget) if loop.delays else closed_orbit(loop, scales, run)
    return orbit if orbit and scales.resolves(2 * np.pi / orbit.period) else None


def _divergence(loop: Loop, scales: Scales, run: Trajectory, growth: Growth) -> Witness:
    state = _named(loop, run.x[0])
    sizes = scales.size(run.x)
    shown = run.t[int(np.argmax(sizes > 1e3 * sizes[0])) or -1]
    law = f"like exp({growth.rate:.3g} t)" if growth.rate else "with every swing"
    text = (
        f"from {_listed(state)} the state {'escapes in finite time' if growth.escapes else f'grows {law}'}, "
        f"followed over {growth.decades:.0f} decades"
    )
    figures = {"growth_rate": growth.rate, "decades": growth.decades}
    return Witness("divergence", False, text, state, figures, integrate(loop, shown, initial=run.x[0]))


def _oscillation(loop: Loop, orbits: list[Orbit]) -> Witness:
    orbit, (amplitudes, *smaller) = orbits[0], (_amplitudes(loop, each) for each in orbits)
    outputs = names(loop.model.tables.get("gain", {}).get("to", ()), f"{loop.model.source}, [gain]")
    largest = max(amplitudes.values())
    name = next(each for each in (*outputs, "y", *amplitudes) if amplitudes.get(each, 0) > 1e-9 * largest)
    others = {f"{each[name]:#.4g}": each[name] for each in smaller}
    others.pop(f"{amplitudes[name]:#.4g}", None)
    text = f"{name} keeps oscillating with amplitude {amplitudes[name]:#.4g} and period {orbit.period:#.4g}"
    text += "" if orbit.attracts else ", on an unstable orbit"
    text += f"; from other starts, with amplitude {' or '.join(others)}" if others else ""
    figures = {
        "signal": name,
        "amplitude": amplitudes[name],
        "period": float(orbit.period),
        "other_amplitudes": list(others.values()),
    }
    return Witness("oscillation", False, text, _named(loop, orbit.start), figures, orbit.run)


def _amplitudes(loop: Loop, orbit: Orbit) -> dict[str, float]:
    """Half of each signal's swing."""
    times = orbit.run.t[-1] - np.linspace(0, orbit.period, 4001)
    return {name: float(np.ptp(orbit.run.at(value, times))) / 2 for name, value in loop.signals.items()}


def _named(loop: Loop, x: np.ndarray) -> dict[str, float]:
    return {state.name: float(value) for state, value in zip(loop.states, x, strict=True)}


def _listed(state: Mapping[str, float]) -> str:
    shown = [f"{name} = {value:.4g}" for name, value in state.items()]
    return ", ".join(shown if len(shown) <= 6 else [*shown[:5], "..."])
