"""Simulation of a loop's own equations. It uses none of the proof methods that it cross-checks."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lyapkit.symbolic.errors import InputError
from lyapkit.symbolic.loop import Loop
from lyapkit.verify.simulator.collocation import CollocationStepper, NegativeRadicand, Stalled
from lyapkit.verify.simulator.dynamics import Dynamics
from lyapkit.verify.simulator.evaluation import PROBE, largest
from lyapkit.verify.simulator.exponentials import ExponentialStepper, Flows
from lyapkit.verify.simulator.history import History
from lyapkit.verify.simulator.interpolants import NODES
from lyapkit.verify.simulator.regimes import Exit, Switching
from lyapkit.verify.simulator.trajectory import Ending, Steps, Trajectory, joined
from lyapkit.verify.simulator.waveforms import ZERO, Waveform

__all__ = ["Budget", "Trajectory", "integrate", "integrate_many"]

Inputs = Mapping[str, Waveform] | None
Initial = Sequence[float] | np.ndarray | None

LONGEST = 1e100
_LEAST_STEPS = 16


@dataclass(frozen=True)
class Budget:
    """The most work that one run may take. A run that needs more ends early, `exhausted`."""

    steps: int = 300_000
    """By matrix exponentials, at about a microsecond each."""
    implicit_steps: int = 30_000
    """Of nonlinear, delayed or sliding motion, at some hundred microseconds each."""
    switches: int = 30_000
    growth: float = 1e12
    """A state this many times larger than the start and the inputs account for has `diverged`."""


_BUDGET = Budget()


def integrate(
    loop: Loop, until: float, inputs: Inputs = None, initial: Initial = None, budget: Budget = _BUDGET
) -> Trajectory:
    """The response from t = 0 to `until`. `initial` follows `loop.states`; what is not given is zero.

    Before t = 0 a delayed signal holds the value that it has at the initial state with zero inputs.
    """
    return integrate_many(loop, until, [(inputs, initial)], budget)[0]


def integrate_many(
    loop: Loop, until: float, runs: Iterable[tuple[Inputs, Initial]], budget: Budget = _BUDGET
) -> list[Trajectory]:
    """One response for each pair of inputs and initial state. The runs share their matrix exponentials."""
    until = float(until)
    if not 1 / LONGEST < until < LONGEST:
        raise InputError(
            f"A simulation must end at a positive, finite time, from 1e-100 to 1e100, not {until:g}."
        )
    with np.errstate(all="ignore"):
        dynamics = Dynamics(loop)
        flows = Flows(dynamics, until / _LEAST_STEPS)
        return [
            _Run(dynamics, flows, until, _waveforms(loop, inputs), _state(loop, initial), budget).finish()
            for inputs, initial in runs
        ]


def _waveforms(loop: Loop, inputs: Inputs) -> list[Waveform]:
    given = {loop.input(name): waveform for name, waveform in (inputs or {}).items()}
    return [given.get(symbol, ZERO) for symbol in loop.inputs]


def _state(loop: Loop, initial: Initial) -> np.ndarray:
    x = np.zeros(len(loop.states)) if initial is None else np.array(initial, dtype=float)
    if x.shape != (len(loop.states),) or not np.isfinite(x).all():
        raise InputError(f"The initial state needs one finite number for each of {len(loop.states)} states.")
    return x


class _Run:
    """One simulation, from each jump of an input or a delayed signal to the next."""

    def __init__(
        self,
        dynamics: Dynamics,
        flows: Flows,
        until: float,
        waveforms: list[Waveform],
        x: np.ndarray,
        budget: Budget,
    ) -> None:
        self.dynamics, self.until, self.waveforms, self.budget = dynamics, until, waveforms, budget
        self.t, self.switches, self.resolution = 0.0, 0, 1e-14 * until
        self._mark = 0, 0.0
        self.history = History(dynamics, x, 100 * self.resolution)
        self.switching = Switching(dynamics)
        self.sizes = [waveform.size(until) for waveform in waveforms]
        self.general = CollocationStepper(dynamics, waveforms, self.sizes, self.history, until / _LEAST_STEPS)
        self.point = x
        self._restart()
        self.start = self.point
        self.bound = budget.growth * max([1, *np.abs(x).tolist(), *self.sizes])
        self.fast = ExponentialStepper(flows, waveforms, self.bound)
        self.is_simple = (
            dynamics.is_affine
            and not dynamics.delays
            and all(waveform.formula is None for waveform in waveforms)
        )

    @property
    def x(self) -> np.ndarray:
        return self.point[: self.dynamics.states]

    def finish(self) -> Trajectory:
        breaks = {time for waveform in self.waveforms for time in waveform.breaks(self.until)}
        mesh = {time for waveform in self.waveforms for time in waveform.mesh(self.until)}
        self.history.disturb(0.0, 0)
        for stop in sorted({*breaks, *mesh, self.until}):
            if ending := self._go_to(stop):
                return self._trajectory(ending)
            if stop in breaks:
                self.history.disturb(stop, 0)
                self._restart()
        return self._trajectory(Ending.COMPLETE)

    def _go_to(self, stop: float) -> Ending | None:
        placed = False
        while stop - self.t > 50 * math.ulp(stop):
            before, regime, slack = self.t, self.switching.regime, self.switching.slack
            if self.is_simple and not regime.sliding:
                if not placed:
                    self.fast.place(self.t, self.x)
                placed = True
                moved = self.fast.advance(regime.corners[0], self.t, stop, slack, self.budget.steps)
            else:
                placed, echo = False, self.history.next_echo()
                try:
                    target = echo if echo < stop - self.history.resolution else stop
                    moved = self.general.advance(regime, self.t, self.x, target, slack)
                except Stalled as stall:
                    if self._escapes():
                        return Ending.DIVERGED
                    if not regime.sliding or slack > 1:
                        undefined = not regime.sliding or isinstance(stall, NegativeRadicand)
                        return Ending.UNDEFINED if undefined else Ending.EXHAUSTED
                    # No blend holds the state on the surface any longer.
                    moved = self.t, self.point, Exit(0, regime.sliding[-1], 1)
            self.t, self.point, exit = moved
            if ending := self._react(exit, self.t - before > 50 * math.ulp(self.t)):
                return ending
        self.t = stop
        return None

    def _react(self, exit: Exit | None, has_moved: bool) -> Ending | None:
        if self._has_diverged():
            return Ending.DIVERGED
        if has_moved:
            self.switching.moved()
        if exit:
            self.switches += 1
            self.switching.leave(exit, self.point)
        if self.dynamics.delays:
            if exit:
                self.history.disturb(self.t, 0 if any(self.dynamics.is_switch) else 1)
            if self.history.pass_echoes(self.t):
                self._restart()
        budget = self.budget
        spent = (
            self.fast.steps > budget.steps
            or self.general.attempts > budget.implicit_steps
            or self.switches > budget.switches
            or self.switching.slack > 1e6
            or self._chatters()
        )
        return Ending.EXHAUSTED if spent and self.t < self.until else None

    def _chatters(self) -> bool:
        """Whether switches crowd so, as before they accumulate, that the budget would be spent in vain."""
        switches, t = self._mark
        if self.is_simple or self.switches < switches + 500:
            return False
        self._mark = self.switches, self.t
        return 500 * (self.until - self.t) > 20 * self.budget.switches * (self.t - t)

    def _restart(self) -> None:
        """Take up the inputs and the delayed signals as they are just after now."""
        after = self.t + 8 * math.ulp(self.t or self.resolution)
        delayed = self.history.over(self.t, self.until)[0][:, 0] if self.dynamics.delays else np.zeros(0)
        self.point = np.concatenate([self.x, delayed, [waveform(after) for waveform in self.waveforms]])
        self.switching.restart(self.point)

    def _has_diverged(self) -> bool:
        """The first bound is cheap, and a chain of large gains can pass it. So it is then thought over."""
        size = largest(self.x)
        if not size < self.bound:
            self.bound = self.fast.bound = max(self.bound, self.budget.growth * self._amplified_size())
        return not size < self.bound

    def _amplified_size(self) -> float:
        """A size for the states that the start, the inputs and the gains from state to state explain."""
        dynamics, n = self.dynamics, self.dynamics.unknowns
        probes = self.start[:, None] + 1j * PROBE * np.eye(dynamics.width)
        probed = dynamics.branch(dynamics.settle(self.start)).evaluate(probes)[:n]
        rates, gains = (np.nan_to_num(np.abs(v), posinf=0) for v in (probed[:, 0].real, probed.imag / PROBE))
        pushed = np.abs(self.start[:n]) + self.until * (rates + gains[:, n:] @ self.sizes)
        time = 1 / max(2 * np.abs(np.linalg.eigvals(gains[:, :n])).max(), 1 / self.until)
        return min(float(np.linalg.solve(np.eye(n) - time * gains[:, :n], pushed).max()), 1e100)

    def _escapes(self) -> bool:
        """Whether a run that stalled was blowing up, rather than nearing the edge of a domain."""
        earlier = [
            steps.samples[0, 0, : len(self.x)]
            for steps in self.general.recorded
            if steps.starts[0] < (1 - 1e-9) * self.t
        ]
        return bool(earlier and (np.abs(self.x) > 1.01 * np.abs(earlier).max(axis=(0, 2))).any())

    def _trajectory(self, ending: Ending) -> Trajectory:
        dynamics, loop = self.dynamics, self.dynamics.loop
        starts, samples, blend = joined([*self.fast.recorded(), *self.general.recorded] or [self._instant()])
        edges, count = np.append(starts, self.t), len(starts)
        if ending is Ending.DIVERGED:
            within = np.abs(samples[0, :, : dynamics.states]).max(axis=(1, 2), initial=0) < self.bound
            count = count if within.all() else int(within.argmin()) + 1
        return Trajectory(
            symbols=dynamics.symbols,
            states=dynamics.states,
            gates=dynamics.gates,
            signals=loop.signals,
            parameters=loop.values,
            edges=edges[: count + 1],
            samples=samples[:, :count],
            blend=blend[:, :count],
            ending=ending,
            switches=self.switches,
        )

    def _instant(self) -> Steps:
        """A step of no length, for a run that could not start."""
        rows = self.dynamics.branch(self.switching.regime.corners[0]).evaluate(self.point[:, None])
        outputs = rows[self.dynamics.unknowns :, 0][: len(self.dynamics.elements)]
        samples = np.concatenate([self.point, outputs])[:, None] + 0 * NODES
        return Steps(np.zeros(1), samples[None, None], np.ones((1, 1, len(NODES))))
