"""The general path: Radau collocation, for nonlinear, delayed and sliding motion, stiff or not.

The unknowns of a step are, at each node: the states, the delayed signals, and for each surface that is
slid along, the share of time spent above it. The shares are whatever keeps the state on the surfaces.
Errors are judged against each signal's own size, so units do not matter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lyapkit.verify.dynamics import TOLERANCE, Dynamics
from lyapkit.verify.evaluation import PROBE
from lyapkit.verify.history import History
from lyapkit.verify.interpolants import (
    DEGREE,
    NODES,
    RADAU,
    TO_BERNSTEIN,
    first_exit,
    interpolate,
    tail,
    weights,
)
from lyapkit.verify.regimes import Exit, Regime
from lyapkit.verify.trajectory import Steps
from lyapkit.verify.waveforms import Waveform

_ACCURACY = 3e-9
_BACK_TO_START = weights(0.0, NODES[1:])


class Stalled(Exception):
    """No step is short enough: the solution blows up or leaves the domain of the equations."""


class _Field:
    """The equations of a regime. Its points are [states; delayed signals; shares; inputs]."""

    def __init__(self, dynamics: Dynamics, regime: Regime) -> None:
        self.dynamics, self.sliding = dynamics, regime.sliding
        self.branches = [dynamics.branch(modes) for modes in regime.corners]
        self.shares = slice(dynamics.unknowns, dynamics.unknowns + len(regime.sliding))
        self.is_affine = dynamics.is_affine and not regime.sliding
        first_argument = dynamics.unknowns + len(dynamics.elements)
        self._rows = [*range(dynamics.unknowns), *(first_argument + k for k in regime.sliding)]
        self.exits = [
            Exit(corner, guard.element, guard.target)
            for corner, branch in enumerate(self.branches)
            for guard in branch.guards
        ]
        self._watched = [k for k, exit in enumerate(self.exits) if exit.element not in regime.sliding]
        self.exits = [self.exits[k] for k in self._watched]
        self.exits += [Exit(0, element, side) for side in (-1, 1) for element in regime.sliding]

    def plain(self, points: np.ndarray) -> np.ndarray:
        return np.delete(points, self.shares, axis=0) if self.sliding else points

    def blend(self, points: np.ndarray) -> np.ndarray:
        """The weight of each corner."""
        blend = np.ones((len(self.branches), points.shape[1]), dtype=points.dtype)
        for element, share in zip(self.sliding, points[self.shares], strict=True):
            blend *= [share if branch.modes[element] > 0 else 1 - share for branch in self.branches]
        return blend

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Rates, delays' arguments, and the distances from the surfaces."""
        if not self.sliding:
            return self.branches[0].evaluate(points)[: self.dynamics.unknowns]
        plain = self.plain(points)
        corners = np.array([branch.evaluate(plain)[self._rows] for branch in self.branches])
        return corners[0] + (self.blend(points)[:, None] * (corners - corners[0])).sum(axis=0)

    def slopes(self, points: np.ndarray) -> np.ndarray:
        """Derivatives by row, node and variable."""
        size, count = points.shape
        if self.is_affine:
            return self.branches[0].matrix[: self.dynamics.unknowns, None, :-1]
        probed = points[:, :, None] + 1j * PROBE * np.eye(size)[:, None, :]
        return self(probed.reshape(size, -1)).imag.reshape(-1, count, size) / PROBE

    def guards(self, points: np.ndarray, evaluated: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The value of each exit's guard at the nodes, and the size of its terms."""
        plain, shares = self.plain(points), points[self.shares]
        values = np.concatenate([b.margins(rows) for b, rows in zip(self.branches, evaluated, strict=True)])
        sizes = np.concatenate([branch.sizes(plain) for branch in self.branches]).max(axis=1)
        if not self.sliding:
            return values, sizes
        # A share comes from differentiating the distance, so it is less accurate than a state.
        loose = np.full(2 * len(shares), 1e3)
        return np.vstack([values[self._watched], shares, 1 - shares]), np.r_[sizes[self._watched], loose]


class _Trial(NamedTuple):
    points: np.ndarray
    noise: np.ndarray
    """For each unknown, the size of the terms that make it, which sets its rounding error."""


class CollocationStepper:
    def __init__(
        self, dynamics: Dynamics, waveforms: Sequence[Waveform], history: History, longest: float
    ) -> None:
        self.dynamics, self.waveforms, self.history, self.longest = dynamics, waveforms, history, longest
        self.attempts, self._length = 0, longest
        self._peaks = np.zeros(dynamics.width)
        self._fields: dict[Regime, _Field] = {}
        self._steps: list[Steps] = []

    def inputs(self, t: float, length: float) -> np.ndarray:
        """The inputs at the nodes. The ends are moved a hair inwards, to the right side of any jump."""
        times = t + length * NODES
        hair = min(8 * np.spacing(times[-1]), 1e-3 * length)
        times[0], times[-1] = t + hair, times[-1] - hair
        return np.array([waveform(times) for waveform in self.waveforms]).reshape(-1, len(NODES))

    def advance(
        self, regime: Regime, t: float, x: np.ndarray, stop: float, slack: float
    ) -> tuple[float, np.ndarray, Exit | None]:
        """Take one step towards `stop`, cut short at the first exit."""
        if regime not in self._fields:
            self._fields[regime] = _Field(self.dynamics, regime)
        field = self._fields[regime]
        end, points, evaluated, values, sizes = self._accurate_step(field, t, x, stop)
        tolerances = TOLERANCE * slack * sizes
        suspects = np.flatnonzero((values @ TO_BERNSTEIN.T).min(axis=1) < -tolerances).tolist()
        exits = [(at, k) for k in suspects if (at := first_exit(values[k], tolerances[k])) is not None]
        exit = None
        if exits:
            fraction, k = min(exits)
            end, exit = t + fraction * (end - t), field.exits[k]
            points = interpolate(points, fraction * NODES)
            evaluated = [interpolate(rows, fraction * NODES) for rows in evaluated]
        if end > t:
            self._record(field, t, end, points, evaluated)
        return end, field.plain(points)[:, -1], exit

    def nearest_exit(self, regime: Regime, point: np.ndarray) -> Exit | None:
        """A guard that is all but broken, as where sqrt(max(x, 0)) cannot be followed past x = 0."""
        branch = self.dynamics.branch(regime.corners[0])
        margins = branch.margins(branch.evaluate(point[:, None]))[:, 0]
        for guard, margin, size in zip(
            branch.guards, margins, branch.sizes(self._peaks[:, None]), strict=True
        ):
            if margin <= 1e-9 * size[0]:
                return Exit(0, guard.element, guard.target)
        return None

    def recorded(self) -> list[Steps]:
        return self._steps

    def _accurate_step(
        self, field: _Field, t: float, x: np.ndarray, stop: float
    ) -> tuple[float, np.ndarray, list[np.ndarray], np.ndarray, np.ndarray]:
        unknowns, glimpsed = self.dynamics.unknowns, self._peaks
        reach = self.history.reach(t)
        stop = reach if reach < stop - 0.1 * (stop - t) else stop
        for _ in range(120):
            self.attempts += 1
            end = stop if t + 1.05 * self._length >= stop else t + min(self._length, (stop - t) / 2)
            trial = self._solve(field, t, x, end - t)
            error = np.inf
            if trial is not None:
                plain = field.plain(trial.points)
                evaluated = [branch.evaluate(plain) for branch in field.branches]
                values, sizes = field.guards(trial.points, evaluated)
                # A signal that starts as a high power of t is judged by what a longer trial reached.
                peaks = np.abs(plain).max(axis=1)
                scales = np.maximum(peaks, 1e-4 * glimpsed)
                scales[:unknowns] += 1e-4 * trial.noise[:unknowns]
                sent = evaluated[0][self.dynamics.states : unknowns]
                floors = (
                    field.guards(
                        np.insert(scales[:, None], [unknowns] * len(field.sliding), 0, 0),
                        [rows[:, :1] for rows in evaluated],
                    )[1]
                    if not field.is_affine or len(sizes)
                    else sizes
                )
                rows = np.concatenate([plain, values, sent])
                scales = np.concatenate(
                    [
                        scales,
                        np.fmax(sizes, np.minimum(floors, 1e6 * sizes)),
                        np.abs(sent).max(axis=1)
                        + scales[self.dynamics.states : unknowns]
                        + trial.noise[self.dynamics.states : unknowns],
                    ]
                )
                error = float((tail(rows) / (_ACCURACY * scales + 1e-300)).max(initial=0))
                glimpsed = np.maximum(glimpsed, peaks) if error < 1e6 else glimpsed
            factor = min(max(0.85 * (error + 1e-30) ** (-1 / DEGREE), 0.2), 5) if error < np.inf else 0.25
            if trial is not None and error <= 1:
                self._peaks = glimpsed
                wanted = factor * (end - t)
                self._length = min(max(wanted, self._length) if end == stop else wanted, self.longest)
                return end, trial.points, evaluated, values, sizes
            self._length = factor * (end - t)
            if self._length < 200 * np.spacing(t):
                break
        self._length = self.longest
        raise Stalled

    def _solve(self, field: _Field, t: float, x: np.ndarray, length: float) -> _Trial | None:
        """Newton's method for own * unknowns = base + mixing @ field(unknowns), at all nodes but the first."""
        n, shares = self.dynamics.states, field.shares
        size = shares.stop
        known, delay_mixing = self.history.over(t, length)
        base = np.concatenate(
            [x[:, None] + 0 * NODES, known, np.full((size - shares.start, len(NODES)), 0.5)]
        )
        points = np.concatenate([base, self.inputs(t, length)])
        points[n : shares.start] += delay_mixing.sum(axis=2) * known[:, :1]
        mixing = np.zeros((size, DEGREE, len(NODES)))
        mixing[:n, :, 1:], mixing[n : shares.start] = length * RADAU, delay_mixing[:, 1:]
        own = np.ones((size, 1))
        if field.sliding:
            own[shares], base[shares] = 0, 0
            mixing[shares] = np.eye(DEGREE, len(NODES), 1) - np.eye(1, len(NODES))
        diagonal = np.diag(np.repeat(own, DEGREE))
        for _ in range(10):
            rights, slopes = field(points), field.slopes(points[:, 1:])
            residual = base[:, 1:] + (mixing @ rights[:, :, None])[:, :, 0] - own * points[:size, 1:]
            coupling = mixing[:, :, None, 1:] * slopes[:, :, :size].transpose(0, 2, 1)[:, None]
            try:
                change = np.linalg.solve(diagonal - coupling.reshape(diagonal.shape), residual.ravel())
            except np.linalg.LinAlgError:
                return None
            if not np.isfinite(change).all():
                return None
            change = change.reshape(size, DEGREE)
            points[:size, 1:] += change
            points[shares, 0] = points[shares, 1:] @ _BACK_TO_START
            peaks, gains = np.abs(points).max(axis=1), np.abs(slopes).min(axis=1)
            noise = gains @ peaks
            noise[:n] *= length / (1 + length * gains.diagonal()[:n])
            limits = 1e-9 * peaks[:size] + 1e-13 * noise
            limits[shares] = 1e-5
            if field.is_affine or (np.abs(change).max(axis=1) <= limits).all():
                return _Trial(points, noise)
        return None

    def _record(
        self, field: _Field, t: float, end: float, points: np.ndarray, evaluated: list[np.ndarray]
    ) -> None:
        dynamics, plain, blend = self.dynamics, field.plain(points), field.blend(points)
        outputs = slice(dynamics.unknowns, dynamics.unknowns + len(dynamics.elements))
        samples = np.array([np.concatenate([plain, rows[outputs]]) for rows in evaluated])
        self._steps.append(Steps(np.array([t]), samples[:, None], blend[:, None]))
        if dynamics.delays:
            sent = np.array([rows[dynamics.states : dynamics.unknowns] for rows in evaluated])
            self.history.record(end, (blend[:, None] * sent).sum(axis=0))
