"""The general path: Radau collocation, for nonlinear, delayed and sliding motion, stiff or not.

The unknowns of a step are, at each node: the states, the delayed signals, and for each surface that is
slid along, the share of time spent above it. The shares are whatever keeps the state on the surfaces.
Errors are judged against each signal's own size, so units do not matter.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lyapkit.verify.simulator.dynamics import TOLERANCE, Branch, Dynamics
from lyapkit.verify.simulator.evaluation import PROBE
from lyapkit.verify.simulator.fields import Field
from lyapkit.verify.simulator.history import History
from lyapkit.verify.simulator.interpolants import (
    DEGREE,
    NODES,
    RADAU,
    TO_BERNSTEIN,
    TO_POWERS,
    first_exit,
    interpolate,
    tail,
    weights,
)
from lyapkit.verify.simulator.regimes import Exit, Regime
from lyapkit.verify.simulator.trajectory import Steps
from lyapkit.verify.simulator.waveforms import Waveform

_ACCURACY = 3e-9
_BRIEF = 1e-10
_BACK_TO_START = weights(0.0, NODES[1:])
_SINCE_START = np.eye(DEGREE, len(NODES), 1) - np.eye(1, len(NODES))
_OUT_OF_DOMAIN = 1e70
"""The logarithm of a negative number is complex, which the complex step shows as such a slope."""


class Stalled(Exception):
    """No step is short enough: the solution blows up or leaves the domain of the equations."""


class NegativeRadicand(Stalled):
    """The solution has reached the edge beyond which a root is not real."""


class _Trial(NamedTuple):
    """A step's values at its nodes."""

    points: np.ndarray
    noise: np.ndarray
    """For each unknown, the size of the terms that make it, which sets its rounding error."""
    evaluated: list[np.ndarray]
    guards: np.ndarray
    guard_sizes: np.ndarray


class CollocationStepper:
    def __init__(
        self,
        dynamics: Dynamics,
        waveforms: Sequence[Waveform],
        sizes: Sequence[float],
        history: History,
        longest: float,
    ) -> None:
        self.dynamics, self.waveforms, self.history, self.longest = dynamics, waveforms, history, longest
        self.attempts, self._length = 0, longest
        self.recorded: list[Steps] = []
        self._peaks = np.r_[np.zeros(dynamics.unknowns), sizes]
        self._fields: dict[Regime, Field] = {}

    def advance(
        self, regime: Regime, t: float, x: np.ndarray, stop: float, slack: float
    ) -> tuple[float, np.ndarray, Exit | None]:
        """Take one step towards `stop`, cut short at the first exit."""
        if regime not in self._fields:
            self._fields[regime] = Field(self.dynamics, regime)
        field, peaks = self._fields[regime], self._peaks
        end, (points, _, evaluated, guards, sizes) = self._accurate_step(field, t, x, stop)
        if self.dynamics.radicands:
            sizes = np.maximum(sizes, 0.05 * field.guard_sizes(self._peaks[:, None]))
        forms = (guards @ TO_BERNSTEIN.T, guards @ TO_POWERS.T, TOLERANCE * slack * sizes)
        fractions = map(first_exit, *(form.tolist() for form in forms))
        exits = [(fraction, k) for k, fraction in enumerate(fractions) if fraction is not None]
        exit = None
        if exits:
            fraction, k = min(exits)
            end, exit = t + fraction * (end - t), field.exits[k]
            if not fraction:
                return t, field.plain(points)[:, 0], exit
            points = interpolate(points, fraction * NODES)
            evaluated = [interpolate(rows, fraction * NODES) for rows in evaluated]
        rooted = field.branches if self.dynamics.radicands else ()
        if any(self._leaves_domain(branch, field.plain(points)) for branch in rooted):
            # Close in on the edge, so that the run ends there and not a whole step before it.
            if end - t < _BRIEF * self.longest:
                self._length = self.longest
                raise NegativeRadicand
            self._peaks, self._length = peaks, (end - t) / 2
            return t, field.plain(points)[:, 0], None
        if end > t:
            self._record(field, t, end, points, evaluated)
        return end, field.plain(points)[:, -1], exit

    def _leaves_domain(self, branch: Branch, plain: np.ndarray) -> bool:
        lowest = branch.radicands(plain).min(axis=1)
        if not (lowest < 0).any():
            return False
        slopes = branch.radicands(plain[:, -1:] + 1j * PROBE * np.diag(self._peaks)).imag / PROBE
        return bool((lowest < -1e-8 * np.abs(slopes).sum(axis=1)).any())

    def _accurate_step(self, field: Field, t: float, x: np.ndarray, stop: float) -> tuple[float, _Trial]:
        reach, peaks, failed = self.history.reach(t), self._peaks, False
        stop = reach if reach < stop - 0.1 * (stop - t) else stop
        for _ in range(120):
            self.attempts += 1
            end = stop if t + 1.05 * self._length >= stop else t + min(self._length, (stop - t) / 2)
            trial, factor = self._solve(field, t, x, end - t, failed), 0.25
            if trial is not None and np.isfinite(error := self._error(field, trial, peaks, t, end - t)):
                # A signal that starts as a power of t is judged by what a longer trial reached.
                if error < 1e7:
                    peaks = np.maximum(peaks, np.abs(field.plain(trial.points)).max(axis=1))
                factor = min(max(0.85 * (error + 1e-30) ** (-1 / DEGREE), 0.1), 5)
                if error <= 1:
                    wanted = max(factor * (end - t), self._length if end == stop else 0)
                    self._peaks, self._length = peaks, min(wanted, self.longest)
                    return end, trial
            self._length, failed = factor * (end - t), trial is None
            if self._length < 200 * np.spacing(t):
                break
        self._length = self.longest
        raise Stalled

    def _error(self, field: Field, trial: _Trial, peaks: np.ndarray, t: float, length: float) -> float:
        """How far the polynomials are from resolving their signals, as a share of what is allowed."""
        dynamics, rows = self.dynamics, field.plain(trial.points)
        scales = np.maximum(np.abs(rows).max(axis=1), 1e-4 * peaks)
        scales[: dynamics.unknowns] += 1e-4 * trial.noise[: dynamics.unknowns]
        # Rounding of the time shows in an input that is steep.
        scales[dynamics.unknowns :] += (
            np.ptp(rows[dynamics.unknowns :], axis=1) * 30 * math.ulp(t) / length / _ACCURACY
        )
        if length < _BRIEF * self.longest:
            # No polynomial resolves the foot of a root, but in so brief a step only the states matter.
            rows, scales = rows[: dynamics.states], scales[: dynamics.states]
        elif not dynamics.is_affine and (dynamics.delays or dynamics.elements):
            # The arguments of delays and elements may vary faster than the states that they depend on.
            branch = field.branches[0]
            probed = branch.evaluate(rows[:, -1:] + 1j * PROBE * np.diag(scales))[dynamics.states :]
            derived = trial.evaluated[0][dynamics.states :]
            sizes = np.abs(derived).max(axis=1) + np.abs(probed.imag).sum(axis=1) / PROBE
            sizes[len(dynamics.delays) :] += 1e-4 * trial.guard_sizes.max(initial=0)
            rows, scales = np.concatenate([rows, derived]), np.concatenate([scales, sizes])
        error = float((tail(rows) / (_ACCURACY * scales + 1e-300)).max(initial=0))
        # Shares come from differentiating, so in short steps they are noisy; the states then decide alone.
        if field.sliding and length > 1e-3 * self.longest:
            return max(error, float(tail(trial.points[field.shares]).max()) / 1e-6)
        return error

    def _solve(self, field: Field, t: float, x: np.ndarray, length: float, euler: bool) -> _Trial | None:
        """Newton's method for unknowns = base + mixing @ field(unknowns); for a share, the left side is 0."""
        n, shares, size = self.dynamics.states, field.shares, field.shares.stop
        points, base, mixing = self._equations(field, t, x, length)
        if euler and n:
            points[:n] += length * NODES * field.with_slopes(points)[0][:n, :1]
        own = (np.arange(size) < shares.start)[:, None] * 1.0
        diagonal, noise, change = np.diag(np.repeat(own, DEGREE)), np.zeros(0), np.zeros((size, DEGREE))
        for iteration in range(10 if size else 0):
            rights, slopes = field.with_slopes(points)
            residual = base + (mixing @ rights[:, :, None])[:, :, 0] - own * points[:size, 1:]
            coupling = mixing[:, :, None, 1:] * slopes[:, 1:, :size].transpose(0, 2, 1)[:, None]
            try:
                step = np.linalg.solve(diagonal - coupling.reshape(diagonal.shape), residual.ravel())
            except np.linalg.LinAlgError:
                return None
            gains = np.abs(slopes[:, 1:])
            if not np.isfinite(step).all() or not gains.max() < _OUT_OF_DOMAIN:
                return None
            earlier, change = change, step.reshape(size, DEGREE)
            if self.dynamics.radicands:
                change = _damped(change, earlier)
            points[:size, 1:] += change
            peaks, gains = np.abs(points).max(axis=1), gains.min(axis=1)
            noise = gains @ peaks
            noise[:n] *= length / (1 + length * gains.diagonal()[:n])
            limits = 1e-7 * peaks[:size] + 1e-13 * noise
            # At the foot of a root the changes may neither vanish nor matter, unless they grow.
            moves = np.abs(change).max(axis=1)
            limits[:n] += (1e-13 * self._peaks[:n]) * (moves <= np.abs(earlier).max(axis=1))[:n]
            if field.sliding:
                points[shares, 0] = points[shares, 1:] @ _BACK_TO_START
                limits[shares] = 1e-5 if iteration < 5 else np.inf
            if field.is_affine or (moves <= limits).all():
                break
            if iteration == 9:
                return None
        evaluated = [branch.evaluate(field.plain(points)) for branch in field.branches]
        return _Trial(
            points, noise, evaluated, field.guards(points, evaluated), field.guard_sizes(field.plain(points))
        )

    def _equations(
        self, field: Field, t: float, x: np.ndarray, length: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A first guess of the points, and `base` and `mixing` at all nodes but the first."""
        n, shares = self.dynamics.states, field.shares
        points = np.empty((shares.stop + len(self.waveforms), len(NODES)))
        mixing = np.zeros((shares.stop, DEGREE, len(NODES)))
        points[:n], mixing[:n, :, 1:] = x[:, None], length * RADAU
        points[shares], mixing[shares] = 0.5, _SINCE_START
        # The ends are moved a hair inwards, to the right side of any jump of an input.
        times, hair = t + length * NODES, min(8 * math.ulp(t + length), 1e-3 * length)
        times[0], times[-1] = t + hair, times[-1] - hair
        for row, waveform in enumerate(self.waveforms, start=shares.stop):
            points[row] = waveform(times)
        if self.dynamics.delays:
            points[n : shares.start], mixing[n : shares.start] = self.history.over(t, length)
        base = points[: shares.stop, 1:].copy()
        base[shares] = 0
        points[n : shares.start, 1:] += mixing[n : shares.start].sum(axis=2) * points[n : shares.start, :1]
        return points, base, mixing

    def _record(
        self, field: Field, t: float, end: float, points: np.ndarray, evaluated: list[np.ndarray]
    ) -> None:
        dynamics, plain, blend = self.dynamics, field.plain(points), field.blend(points)
        outputs = slice(dynamics.unknowns, dynamics.unknowns + len(dynamics.elements))
        samples = np.array([np.concatenate([plain, rows[outputs]]) for rows in evaluated])
        self.recorded.append(Steps(np.array([t]), samples[:, None], blend[:, None]))
        if dynamics.delays:
            sent = np.array([rows[dynamics.states : dynamics.unknowns] for rows in evaluated])
            self.history.record(end, (blend[:, None] * sent).sum(axis=0))


def _damped(change: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Newton's method jumps to and fro across the foot of a root. A secant lands between the jumps."""
    swings = change * earlier < -0.5 * earlier**2
    return np.where(swings, change * earlier / (earlier - change), change)
