"""A lower bound on the L2 gain of any loop, by simulating steps and sinusoids from rest."""

from functools import cache
from itertools import product

import numpy as np

from lyapkit.symbolic import exact
from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.partition import piecewise_affine
from lyapkit.symbolic.sticking import sticking_points
from lyapkit.verify.linear.operating import Point, operating_point
from lyapkit.verify.searches.attained import NOTHING, Attained, Bench, Probe, with_simulation
from lyapkit.verify.searches.scales import Scales
from lyapkit.verify.simulator.dynamics import Dynamics
from lyapkit.verify.simulator.evaluation import number
from lyapkit.verify.simulator.simulation import Budget, integrate

_BRIEF = Budget(steps=4_000, implicit_steps=60, switches=40)


def resting_point(loop: Loop) -> Point:
    """The operating point or, failing that, a state at which the loop sticks to a switching surface."""
    try:
        return operating_point(loop)
    except NotApplicable:
        points = sticking_points(loop, seconds=2) if loop.switches else []
        if not points or not all(value.is_Rational for value in points[0].values()):
            raise
    rest = {**loop.zero_inputs, **points[0]}
    place = np.array([*(exact.number(rest[state]) for state in loop.states), 1], dtype=object)
    outputs = loop.cell(piecewise_affine(loop).mode_at(place).modes).outputs
    return rest | {q: value.xreplace(rest) for q, value in outputs.items()}


def probed_gain(bench: Bench, scales: Scales) -> Attained:
    """The best of a coarse grid of frequencies, sizes and directions, improved by a pattern search."""
    units, slowest = _input_units(bench, scales), scales.slowest
    is_quick = Dynamics(bench.loop).is_affine and not bench.loop.delays

    def probe(frequency: float, size: float, direction: tuple[float, ...], length: float) -> Probe:
        amplitudes = size * units * direction * (-1j if frequency else 1)
        until = length * max(1 / slowest, 1 / frequency if frequency else 0)
        return Probe(np.array([frequency]), amplitudes[None], until)

    @cache
    def ratio(frequency: float, size: float, direction: tuple[float, ...]) -> float:
        brief = probe(frequency, size, direction, 40)
        waveforms = dict(zip(bench.inputs, brief.waveforms(), strict=True))
        run = bench.measure(integrate(bench.loop, brief.until, waveforms, bench.origin, _BRIEF))
        return run.ratio if np.isfinite(run.ratio) and not run.trajectory.diverged else 0.0

    frequencies = np.geomspace(slowest / 2, 2 * scales.fastest, 7 if is_quick else 4).tolist()
    resonances = {float(f"{rate:.3g}") for poles in scales.poles for rate in poles if rate >= slowest}
    frequencies += sorted(resonances)[: 6 if is_quick else 2] + _ringing(bench, scales)
    waves = [*product([0.0], (0.01, -0.01, 2, -2, 300, -300)), *product(frequencies, (0.01, 2, 300))]
    directions = [tuple(row) for row in np.eye(len(units))[:3]] + [tuple(np.ones(len(units)))]
    with np.errstate(all="ignore"):
        direction = max(
            directions, key=lambda each: max(ratio(f, 2, each) for f in (0.0, *frequencies[1:7:2]))
        )
        frequency, size = max(waves, key=lambda wave: ratio(*wave, direction))
        for step in (1.5, 1.2, 1.08, 1.03)[: None if is_quick else 2]:
            frequency = max(
                (frequency, frequency * step, frequency / step), key=lambda f: ratio(f, size, direction)
            )
            size = max((size, size * step**2, size / step**2), key=lambda s: ratio(frequency, s, direction))
        if not ratio(frequency, size, direction):
            return NOTHING
        best = probe(frequency, size, direction, 1000 if is_quick else 100)
        run = bench.drive(best)
    shape = f"sinusoid at {frequency:.4g} rad per unit of time" if frequency else "step"
    attained = with_simulation(Attained(0.0, f"a {shape}, of size {size * units[0]:.3g}", best), run)
    return attained if np.isfinite(attained.lower) else NOTHING


def _ringing(bench: Bench, scales: Scales) -> list[float]:
    """The frequencies of free responses. A loop that switches may ring at none of its poles."""
    found = []
    for size in (0.01, 100):
        run = integrate(bench.loop, 40 / scales.slowest, None, bench.origin + size * scales.units, _BRIEF)
        deviation = scales.deviation(run.x)
        alive = abs(deviation).max(axis=1) > 1e-6 * size
        times, swing = run.t[alive], deviation[alive, 0]
        rises = np.flatnonzero((swing[:-1] < 0) & (swing[1:] >= 0))
        if len(rises) > 1 and times[rises[-1]] > times[rises[0]]:
            found.append(2 * np.pi * (len(rises) - 1) / float(times[rises[-1]] - times[rises[0]]))
    return found


def _input_units(bench: Bench, scales: Scales) -> np.ndarray:
    """One size for all inputs: that which moves some state by about its own unit."""
    loop = bench.loop
    slopes = [
        abs(number(slope)) / unit
        for rate, unit in zip(loop.rates, scales.units, strict=True)
        for name in bench.inputs
        if (slope := rate.diff(loop.input(name)).xreplace(bench.rest)).is_number
    ]
    pace = np.sqrt(scales.slowest * scales.fastest)
    return np.full(len(bench.inputs), pace / (max(slopes, default=0) or pace))
