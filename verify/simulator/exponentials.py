"""The fast path: a piecewise-affine loop moves by matrix exponentials between its switches.

The inputs are made by extra states, so that z' = M z in each mode. The steps after a switch depend on
M alone: short while fast modes last, then doubling. They are tabulated once, a block at a time, and
one product with z then shows in which step of a block a guard may first break.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from lyapkit.verify.simulator.dynamics import TOLERANCE, Branch, Dynamics, Modes
from lyapkit.verify.simulator.evaluation import largest
from lyapkit.verify.simulator.interpolants import (
    DEGREE,
    NODES,
    ORDERS,
    TO_BERNSTEIN,
    TO_POWERS,
    first_exit,
    interpolate,
)
from lyapkit.verify.simulator.regimes import Exit
from lyapkit.verify.simulator.trajectory import Steps
from lyapkit.verify.simulator.waveforms import Waveform

Shape = tuple[tuple[bool, tuple[float, ...]], ...]
"""For each input, whether it has ramps, and the frequencies of its sinusoids."""

_TERMS = np.arange(1, 25)
_TAYLOR = NODES[:, None] ** _TERMS / np.cumprod(_TERMS.astype(float))


class _Block(NamedTuple):
    """Consecutive steps, as matrices that multiply z at the start of the first."""

    levels: list[int]
    offsets: list[float]
    """The start of each step, and the end of the last."""
    transitions: np.ndarray
    hulls: np.ndarray
    """Bernstein coefficients of the guards, by step, guard and order. The first order is left out."""


class Flow:
    """z' = M z in one mode, where z = [x; the states that make the inputs; 1]."""

    def __init__(self, branch: Branch, shape: Shape, longest: float) -> None:
        dynamics, self.branch = branch.dynamics, branch
        M, self.to_point = _generator(dynamics.states, shape)
        rows = branch.matrix @ self.to_point
        M[: dynamics.states] = rows[: dynamics.states]
        self.to_samples = np.vstack([self.to_point[:-1], rows[dynamics.states :][: len(branch.modes)]])
        self.sizes = branch.size_matrix @ np.abs(self.to_point)
        self.lengths, self.changes, self._allowed = _ladder(M, longest)
        guards = branch.guard_matrix @ self.to_point
        values = (guards + guards @ self.changes).transpose(0, 2, 1, 3)
        self.guards = np.vstack([TO_BERNSTEIN, TO_POWERS]) @ values
        self._hulls = self.guards[:, :, 1 : len(NODES)].copy()
        self._blocks: list[_Block] = []
        self._steady, self._level, self._elapsed = False, 0, 0.0

    def block(self, number: int) -> _Block:
        while number >= len(self._blocks) and not self._steady:
            self._blocks.append(self._next_block())
        return self._blocks[min(number, len(self._blocks) - 1)]

    def _next_block(self) -> _Block:
        size = self.changes.shape[-1]
        levels, transitions = [], [np.eye(size)]
        whole = self.changes[:, -1] + transitions[0]
        for _ in range(32 if size <= 24 else 8):
            while self._elapsed >= self._allowed[self._level + 1]:
                self._level += 1
            levels.append(self._level)
            transitions.append(whole[self._level].dot(transitions[-1]))
            self._elapsed += self.lengths[self._level]
        self._steady = self._allowed[levels[0] + 1] == math.inf
        stack = np.array(transitions)
        hulls = self._hulls.reshape(len(self.lengths), -1, size)[levels] @ stack[:-1]
        offsets = [0.0, *accumulate(self.lengths[level] for level in levels)]
        return _Block(levels, offsets, stack, hulls.reshape(-1, size))


def _generator(states: int, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """The inputs' part of M, and the matrix that turns z into [point; 1]."""
    size = states + sum(1 + ramps + 2 * len(frequencies) for ramps, frequencies in shape) + 1
    M, to_point = np.zeros((size, size)), np.zeros((states + len(shape) + 1, size))
    to_point[:states, :states], to_point[-1, -1] = np.eye(states), 1
    k = states
    for row, (ramps, frequencies) in enumerate(shape, start=states):
        to_point[row, k], M[k, k + 1] = 1, ramps
        k += 1 + ramps
        for frequency in frequencies:
            to_point[row, k], M[k, k + 1], M[k + 1, k] = 1, frequency, -frequency
            k += 2
    return M, to_point


def _ladder(M: np.ndarray, longest: float) -> tuple[list[float], np.ndarray, list[float]]:
    """Doubling step lengths h, expm(M h theta) - I at the nodes, and when after a switch each h may be used.

    Unlike a Pade approximant, a Taylor series is indifferent to the states' units. Squaring the
    difference from I keeps the slow modes of a stiff loop accurate.
    """
    poles, spread = np.linalg.eigvals([M, np.abs(M)])
    halvings = math.ceil(math.log2(max(1.0, longest * np.abs(spread).max())))
    lengths = longest / 2.0 ** np.arange(halvings, -1, -1)
    # A mode may outrun the step by as much as it has decayed: the error is (|pole| h)^9 times its size.
    excess = np.log(np.maximum(lengths[:, None] * np.abs(poles), 1))
    waits = np.where(excess > 0, 10 * excess / np.maximum(-poles.real, 0), 0).max(axis=1)
    allowed = np.abs(waits)
    first, last = max(int((allowed == 0).sum()) - 1, 0), max(int(np.isfinite(allowed).sum()), 1)
    powers = [M * lengths[0]]
    for _ in _TERMS[1:]:
        powers.append(powers[-1].dot(powers[0]))
    changes = [(_TAYLOR @ np.reshape(powers, (len(powers), -1))).reshape(-1, *M.shape)]
    for _ in range(1, last):
        changes.append(2 * changes[-1] + changes[-1] @ changes[-1])
    return lengths[first:last].tolist(), np.array(changes[first:]), [*allowed[first:last].tolist(), math.inf]


class Flows:
    """The flows of one loop, shared by all runs whose inputs have the same shape."""

    def __init__(self, dynamics: Dynamics, longest: float) -> None:
        def flow(modes: Modes, shape: Shape) -> Flow:
            return Flow(dynamics.branch(modes), shape, longest)

        self.get = lru_cache(maxsize=256 if dynamics.states <= 24 else 48)(flow)


class _Stretch(NamedTuple):
    """The first steps of a block; of the last one, only `fraction` was taken."""

    time: float
    block: _Block
    z: np.ndarray
    steps: int
    fraction: float


class ExponentialStepper:
    def __init__(self, flows: Flows, waveforms: Sequence[Waveform], bound: float) -> None:
        self.flows, self.waveforms, self.bound = flows, waveforms, bound
        self.shape = tuple((w.has_ramps, tuple(term[1] for term in w.sinusoids)) for w in waveforms)
        self.steps = 0
        self._z = np.zeros(0)
        self._stretches: dict[Flow, list[_Stretch]] = {}
        self._finished: list[Steps] = []

    def place(self, t: float, x: np.ndarray) -> None:
        """Go on from this state, with the inputs as they are just after t."""
        z = x.tolist()
        for waveform in self.waveforms:
            z += waveform.straight(t)[: 1 + waveform.has_ramps]
            for amplitude, frequency, phase in waveform.sinusoids:
                angle = frequency * t + phase
                z += [amplitude * math.sin(angle), amplitude * math.cos(angle)]
        self._z = np.array([*z, 1.0])

    def advance(
        self, modes: Modes, t: float, stop: float, slack: float, allowance: int
    ) -> tuple[float, np.ndarray, Exit | None]:
        """Move to `stop` or the first exit, or until the bound or the allowance of steps is passed."""
        flow = self.flows.get(modes, self.shape)
        if flow not in self._stretches and len(self._stretches) > 40:
            self._finished = self.recorded()
        stretches, number, exit = self._stretches.setdefault(flow, []), 0, None
        while True:
            block, z = flow.block(number), self._z
            step = max(min(bisect_left(block.offsets, stop - t), len(block.levels)) - 1, 0)
            fraction = min((stop - t - block.offsets[step]) / flow.lengths[block.levels[step]], 1.0)
            end = min(stop, t + block.offsets[-1])
            found = _first_break(flow, block, z, step + 1, slack)
            if found and found[:2] < (step, fraction):
                step, fraction, exit = found
                end = min(stop, t + block.offsets[step] + fraction * flow.lengths[block.levels[step]])
            if step or fraction:
                stretches.append(_Stretch(t, block, z, step + 1, fraction))
                z = block.transitions[step].dot(z)
                share = ((2 * fraction - 1) ** ORDERS).dot(TO_POWERS)
                self._z = z + share.dot(flow.changes[block.levels[step]].dot(z))
            t, number, self.steps = end, number + 1, self.steps + step + 1
            if exit or t >= stop or self.steps > allowance or not largest(self._z) < self.bound:
                return t, flow.to_point[:-1].dot(self._z), exit

    def recorded(self) -> list[Steps]:
        found = [_expanded(flow, stretches) for flow, stretches in self._stretches.items() if stretches]
        self._stretches = {}
        return self._finished + found


def _first_break(
    flow: Flow, block: _Block, z: np.ndarray, steps: int, slack: float
) -> tuple[int, float, Exit] | None:
    """The step in which a guard first breaks, the fraction of it, and the exit."""
    guards = flow.branch.guards
    if not guards:
        return None
    width, count = len(guards) * DEGREE, len(NODES)
    suspect, position = block.hulls[: steps * width].dot(z) < 0, 0
    while position < len(suspect):
        position += int(suspect[position:].argmax())
        if not suspect[position]:
            return None
        step, exits = position // width, []
        ends = block.transitions[step : step + 2].dot(z)
        sizes = flow.sizes.dot(np.abs(ends).T).tolist()
        for k, both in enumerate(flow.guards[block.levels[step]].dot(ends[0]).tolist()):
            tolerance = TOLERANCE * slack * sum(sizes[k])
            if (fraction := first_exit(both[:count], both[count:], tolerance)) is not None:
                exits.append((fraction, k))
        if exits:
            fraction, k = min(exits)
            return step, fraction, Exit(0, guards[k].element, guards[k].target)
        position = (step + 1) * width
    return None


def _expanded(flow: Flow, stretches: list[_Stretch]) -> Steps:
    """Every signal at the nodes of every step."""
    starts = np.concatenate([s.block.transitions[: s.steps].dot(s.z) for s in stretches])
    levels = np.array([level for s in stretches for level in s.block.levels[: s.steps]])
    counts = [s.steps for s in stretches]
    times = np.array([s.time + offset for s in stretches for offset in s.block.offsets[: s.steps]])
    tables = (flow.to_samples + flow.to_samples @ flow.changes).transpose(0, 3, 2, 1)
    samples: np.ndarray = np.empty((len(starts), len(flow.to_samples) * len(NODES)))
    for level in np.unique(levels):
        chosen = np.flatnonzero(levels == level)
        samples[chosen] = starts[chosen] @ tables[level].reshape(starts.shape[1], -1)
    samples = samples.reshape(len(starts), -1, len(NODES))
    cut, fractions = np.cumsum(counts) - 1, np.array([s.fraction for s in stretches])
    samples[cut] = interpolate(samples[cut], fractions[:, None] * NODES)
    return Steps(times, samples[None], np.ones((1, len(times), len(NODES))))
