"""Lower bounds on an L2 gain, each with the input that attains it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from lyapkit.symbolic.exact import Floats
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.lure import Lure
from lyapkit.verify.linear.frozen import Extremes, Frozen, thresholds
from lyapkit.verify.simulator.dynamics import TOLERANCE
from lyapkit.verify.simulator.simulation import Budget, integrate, integrate_many
from lyapkit.verify.simulator.trajectory import Trajectory
from lyapkit.verify.simulator.waveforms import Waveform

_BUDGET = Budget(steps=150_000, implicit_steps=1_500, switches=4_000, growth=1e60)
_TIME_CONSTANTS = 40
SIMULATION_ERROR = 1e-4


@dataclass(frozen=True, eq=False)
class Probe:
    """A periodic input: the real part of the sum over k of amplitudes[k] * exp(j frequencies[k] t)."""

    frequencies: Floats
    amplitudes: np.ndarray
    """By frequency and input."""
    until: float

    def waveforms(self) -> list[Waveform]:
        found = []
        for level, waves in map(self._parts, self.amplitudes.T):
            found.append(Waveform(np.zeros(1), np.array([level]), np.zeros(1), tuple(waves)))
        return found

    def texts(self) -> list[str]:
        """Each input as `simulate` reads it."""
        found = []
        for level, waves in map(self._parts, self.amplitudes.T):
            terms = [
                f"{a:.6g}*sin({w:.9g}*t" + (f" + {phase:.6g})" if phase else ")") for a, w, phase in waves
            ]
            found.append(" + ".join([f"{level:.6g}*step(0)"] * bool(level or not terms) + terms))
        return found

    def _parts(self, amplitudes: np.ndarray) -> tuple[float, list[tuple[float, float, float]]]:
        pairs = list(zip(amplitudes.tolist(), self.frequencies.tolist(), strict=True))
        waves = [(abs(a), w, float(np.angle(1j * a) % (2 * np.pi))) for a, w in pairs if w and a]
        return sum(a.real for a, w in pairs if not w), waves


@dataclass(frozen=True, eq=False)
class Attained:
    lower: float
    text: str
    """What attains it, such as "a large sinusoid at 0.02 rad per unit of time"."""
    probe: Probe | None = None
    simulated: float | None = None
    """The ratio of norms that a simulation from rest reaches with the probe."""


NOTHING = Attained(0.0, "none found")


def linear_limit(lure: Lure, linear: Extremes) -> Attained:
    """The larger peak gain of the two linear extremes, evaluated rigorously.

    Over any finite time the response to a vanishing, or a huge, input tends to that of the extreme.
    """
    best = NOTHING
    first, last = thresholds(lure)
    for frozen, size in ((linear.small, "small"), (linear.large, "large")):
        try:
            frequency, direction = frozen.peak() if frozen else (0.0, np.zeros(0))
        except np.linalg.LinAlgError:
            continue
        if frozen and (lower := frozen.gain_at(frequency, direction)) > best.lower:
            amplitude = _amplitude(frozen, frequency, direction, first if size == "small" else last, size)
            probe = _swell(frequency, amplitude * direction, _TIME_CONSTANTS * frozen.slowest)
            shape = f"sinusoid at {frequency:.4g} rad per unit of time"
            shape = shape if len(probe.frequencies) > 1 else "pulse, long and smooth"
            best = Attained(lower, f"a {size} {shape}" if lure.channels else f"a {shape}", probe)
    return best


def _swell(frequency: float, amplitudes: np.ndarray, until: float) -> Probe:
    """A sinusoid times sin(pi t / until). Fading in and out wastes far less energy than a sudden start."""
    beat = np.pi / until
    if frequency < beat:
        return Probe(np.array([beat]), -1j * amplitudes[None], until)
    return Probe(np.array([frequency - beat, frequency + beat]), np.outer([0.5, -0.5], amplitudes), until)


def _amplitude(frozen: Frozen, frequency: float, direction: np.ndarray, corners: Floats, size: str) -> float:
    """Small enough to reach no corner, or so large that what the corners add to z is negligible."""
    m = frozen.channels
    G = frozen.response(np.array([frequency]))[0]
    if size == "small":
        return 10.0 ** np.floor(
            np.log10(0.02 / ((abs(G[:m, m:] @ direction) / corners).max(initial=0) or 0.02))
        )
    bounded = np.linalg.norm(abs(G[m:, :m]) @ corners) / np.linalg.norm(G[m:, m:] @ direction)
    return 10.0 ** np.ceil(np.log10(1e3 * bounded or 1))


@dataclass(frozen=True, eq=False)
class Run:
    """A simulation, with the running energies of the inputs and of the outputs' deviations."""

    trajectory: Trajectory
    supplied: Floats
    delivered: Floats
    noise: Floats
    """How much of the outputs' norm may be rounding, when the equilibrium is far from zero."""

    @property
    def ratio(self) -> float:
        """The largest ratio of norms up to any time. From rest, none can exceed the gain."""
        enough = (self.supplied > 0.01 * self.supplied[-1]) & np.isfinite(self.delivered + self.supplied)
        norms = np.sqrt(self.delivered[enough].clip(0)) - self.noise[enough]
        return float((norms / np.sqrt(self.supplied[enough])).max(initial=0))


@dataclass(frozen=True, eq=False)
class Bench:
    """The user's equations, set up to measure one channel about one equilibrium."""

    loop: Loop
    inputs: Sequence[str]
    outputs: Sequence[str]
    rest: Mapping[sp.Symbol, sp.Expr]

    @property
    def origin(self) -> Floats:
        return np.array([float(self.rest[state]) for state in self.loop.states])

    def deviations(self) -> list[sp.Expr]:
        at_rest = self.loop.zero_inputs | dict(self.rest)
        return [output - output.xreplace(at_rest) for output in map(self.loop.signal, self.outputs)]

    def measure(self, trajectory: Trajectory) -> Run:
        nothing = np.zeros(len(trajectory.t))
        supplied = sum((trajectory.energy(self.loop.input(name)) for name in self.inputs), nothing)
        delivered = sum(map(trajectory.energy, self.deviations()), nothing)
        return Run(trajectory, supplied, delivered, self._jitter(trajectory.t[-1]) * np.sqrt(trajectory.t))

    def _jitter(self, until: float) -> float:
        """How far the outputs move when each state at rest is off by the simulator's tolerance."""
        if not (self.outputs and until > 0 and self.origin.any()):
            return 0.0
        errors = 10 * TOLERANCE * np.random.default_rng(0).uniform(0.5, 1, (2, len(self.origin)))
        errors[1, ::2] *= -1
        runs = integrate_many(self.loop, until, [({}, self.origin * (1 + each)) for each in errors], _BUDGET)
        return max(float(abs(run.values(output)).max()) for run in runs for output in self.deviations())

    def drive(self, probe: Probe) -> Run:
        waveforms = dict(zip(self.inputs, probe.waveforms(), strict=True))
        return self.measure(integrate(self.loop, probe.until, waveforms, self.origin, _BUDGET))


def with_simulation(attained: Attained, run: Run) -> Attained:
    """The bound with what its probe reached, which is itself a lower bound."""
    if attained.lower:
        return replace(attained, simulated=run.ratio)
    return replace(attained, simulated=run.ratio, lower=run.ratio * (1 - SIMULATION_ERROR))
