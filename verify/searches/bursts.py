"""Inputs of a given energy that draw a large response from a saturated loop."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lyapkit.symbolic.exact import Floats
from lyapkit.verify.linear.frozen import Frozen
from lyapkit.verify.searches.attained import Bench, Run
from lyapkit.verify.searches.divergence import confirm_growth
from lyapkit.verify.searches.scales import natural_scales
from lyapkit.verify.simulator.simulation import Budget, integrate
from lyapkit.verify.simulator.waveforms import held

_BUDGET = Budget(steps=20_000, implicit_steps=600, switches=400)
_PIECES = 12
"""Of constant value, to a pulse or to a period."""
_REFINEMENTS = 30


@dataclass(frozen=True, eq=False)
class Burst:
    length: float
    levels: Floats
    """By input and piece."""
    run: Run

    @property
    def ratio(self) -> float:
        return self.run.ratio


def bursts(bench: Bench, linear: Frozen, energy: float) -> Iterator[Burst]:
    """Pulses and sinusoids of many lengths, then random changes to the worst."""

    def tried(length: float, shape: Floats) -> Burst:
        levels = shape * np.sqrt((1 - 1e-9) * energy / (length * (shape**2).sum(axis=0).mean()))
        times = np.linspace(0, length, shape.shape[1] + 1)
        inputs = {
            name: held(times, np.append(row, 0)) for name, row in zip(bench.inputs, levels, strict=True)
        }
        until = 3 * length + 60 * linear.slowest
        return Burst(
            length, levels, bench.measure(integrate(bench.loop, until, inputs, bench.origin, _BUDGET))
        )

    worst, chance = None, np.random.default_rng(0)
    for length, shape in _shapes(linear):
        yield (burst := tried(length, shape))
        worst = burst if worst is None or burst.ratio > worst.ratio else worst
    assert worst
    for _ in range(_REFINEMENTS):
        count, pieces = worst.levels.shape
        waves = np.cos(np.pi * np.outer(np.arange(4), np.linspace(0, 1, pieces)))
        change = 0.2 * abs(worst.levels).max() * chance.standard_normal((count, 4)) @ waves
        yield (burst := tried(worst.length * np.exp(0.2 * chance.standard_normal()), worst.levels + change))
        worst = burst if burst.ratio > worst.ratio else worst


def escapes(bench: Bench, burst: Burst) -> bool:
    """Whether the state grows without bound once the burst is over. A large transient does not count."""
    run = burst.run.trajectory
    if not run.diverged:
        return False
    start = run.x[min(int(run.t.searchsorted(burst.length)), len(run.t) - 1)]
    with np.errstate(all="ignore"):
        return bool(confirm_growth(bench.loop, natural_scales(bench.loop, bench.rest), start, run.t[-1]))


def _shapes(linear: Frozen) -> Iterator[tuple[float, Floats]]:
    frequency, direction = linear.peak()
    fastest = 1 / (abs(linear.poles).max() or 1)
    for k, length in enumerate(np.geomspace(fastest / 3, 40 * linear.slowest, 12)):
        # The limits may be uneven, so both signs are tried.
        yield float(length), (-1) ** k * np.outer(direction.real, np.ones(_PIECES))
    if 0.1 / linear.slowest < frequency < 10 / fastest:
        for periods in (1, 3, 10):
            phases = 2 * np.pi * (np.arange(_PIECES * periods) + 0.5) / _PIECES
            yield 2 * np.pi * periods / frequency, np.outer(direction, np.exp(1j * phases)).imag
