"""The result of a simulation: every signal as a polynomial on each step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from lyapkit.symbolic.errors import InputError, quoted, suggestion
from lyapkit.verify.simulator.evaluation import compiled, is_affine
from lyapkit.verify.simulator.interpolants import NODES, RUNNING_INTEGRAL, interpolate, tail, weights


class Ending(StrEnum):
    COMPLETE = "complete"
    DIVERGED = "diverged"
    """The state grew without bound."""
    UNDEFINED = "undefined"
    """The solution left the domain of the equations, as by the root of a negative number."""
    EXHAUSTED = "exhausted"
    """The budget of steps or switches ran out."""


class Steps(NamedTuple):
    """Steps as an integrator hands them in; see `Trajectory` for the arrays."""

    starts: np.ndarray
    samples: np.ndarray
    blend: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """A simulated response. Its samples are uneven, and a time is repeated where a signal jumps."""

    symbols: tuple[sp.Symbol, ...]
    """The states come first."""
    states: int
    gates: frozenset[sp.Symbol]
    """The outputs of the switches."""
    signals: Mapping[str, sp.Expr]
    parameters: Mapping[sp.Symbol, sp.Expr]
    edges: np.ndarray
    """The start of each step, and the end of the last."""
    samples: np.ndarray
    """By side, step, symbol and node. There are several sides only if the state slid along a surface."""
    blend: np.ndarray
    """The weight of each side, by side, step and node."""
    ending: Ending
    switches: int

    @property
    def diverged(self) -> bool:
        return self.ending is Ending.DIVERGED

    @property
    def exhausted(self) -> bool:
        """The run ended early, for a reason that says nothing about stability."""
        return self.ending in (Ending.EXHAUSTED, Ending.UNDEFINED)

    @property
    def slid(self) -> bool:
        return len(self.blend) > 1

    @cached_property
    def t(self) -> np.ndarray:
        return self._times(NODES)[self._shown]

    @cached_property
    def x(self) -> np.ndarray:
        """Samples by states."""
        return self.samples[0, :, : self.states].transpose(0, 2, 1)[self._shown]

    def signal(self, name: str) -> np.ndarray:
        return self.values(self.expression(name))

    def expression(self, name: str) -> sp.Expr:
        if name not in self.signals:
            raise InputError(f"{quoted(name)} is not a signal. {suggestion(name, self.signals)}")
        return self.signals[name]

    def values(self, expression: sp.Expr) -> np.ndarray:
        """An expression in states, inputs and elements' outputs at each sample; its mean while sliding."""
        return self.at_nodes(expression)[self._shown]

    def at(self, expression: sp.Expr, times: ArrayLike) -> np.ndarray:
        """The expression at any times within the simulation; at a jump, its value after it."""
        times = np.asarray(times, dtype=float)
        steps = (self.edges.searchsorted(times.ravel(), "right") - 1).clip(0, len(self.edges) - 2)
        lengths = np.maximum(np.diff(self.edges)[steps], 1e-300)
        theta = (times.ravel() - self.edges[steps]).clip(0, lengths) / lengths
        if is_affine(expression):
            values = self.at_nodes(expression)[steps]
            found = values[:, 0] + (weights(theta) * (values - values[:, :1])).sum(axis=1)
        else:
            found = self._within(steps, theta[:, None]).at_nodes(expression)
        return found.reshape(times.shape)

    def refined(self, expression: sp.Expr, points: int) -> tuple[np.ndarray, np.ndarray]:
        """Times and values at about this many points, shared equally among the steps."""
        steps = np.arange(len(self.edges) - 1)
        theta = np.linspace(0, 1, max(points // len(steps), 2 * len(NODES)))
        if is_affine(expression):
            values = interpolate(self.at_nodes(expression), theta)
        else:
            values = self._within(steps, theta).at_nodes(expression)
        return self._times(theta).ravel(), values.ravel()

    def energy(self, expression: sp.Expr) -> np.ndarray:
        """The integral of the expression's square from 0 to each sample."""
        with np.errstate(all="ignore"):
            if is_affine(expression):
                return self._running(self.at_nodes(expression) ** 2 @ RUNNING_INTEGRAL.T)
            return self.integral(expression**2)

    def integral(self, expression: sp.Expr) -> np.ndarray:
        """The integral of the expression from 0 to each sample."""
        with np.errstate(all="ignore"):
            values = self.at_nodes(expression)
            within = values @ RUNNING_INTEGRAL.T
            # The steps suit the states. A nonlinear function of them may need finer ones.
            rough = np.flatnonzero(tail(values) > 1e-6 * np.abs(values).mean())
            parts = 1
            while len(rough) and len(rough) * parts < 200_000 and parts <= 256:
                edges = np.interp(np.arange((len(NODES) - 1) * parts + 1) / parts, range(len(NODES)), NODES)
                theta = (edges[:-1, None] + np.diff(edges)[:, None] * NODES).ravel()
                fine = self._within(rough, theta).at_nodes(expression).reshape(len(rough), -1, len(NODES))
                sums = (fine @ RUNNING_INTEGRAL[-1] * np.diff(edges)).cumsum(axis=1)[:, parts - 1 :: parts]
                moved = np.abs(sums - within[rough, 1:]).max(axis=1) > 1e-7 * np.abs(values).mean()
                within[rough, 1:] = sums
                rough, parts = rough[moved], 4 * parts
            return self._running(within)

    def at_nodes(self, expression: sp.Expr) -> np.ndarray:
        """The expression by step and node."""
        expression = expression.xreplace(self.parameters)
        function = compiled(expression, {symbol: k for k, symbol in enumerate(self.symbols)}, self.gates)
        with np.errstate(all="ignore"):
            sides = function(self.samples.transpose(2, 0, 1, 3)) + np.zeros(self.blend.shape)
            return sides[0] + (self.blend * (sides - sides[0])).sum(axis=0) if self.slid else sides[0]

    def _times(self, theta: np.ndarray) -> np.ndarray:
        starts, ends = self.edges[:-1, None], self.edges[1:, None]
        times = np.minimum(starts + (ends - starts) * theta, ends)
        times[:, -1:] = ends
        return times

    def _within(self, steps: np.ndarray, theta: np.ndarray) -> "Trajectory":
        """Some steps with other nodes, fit only for `at_nodes`."""
        blend = interpolate(self.blend[:, steps, None], theta)[:, :, 0]
        return replace(self, samples=interpolate(self.samples[:, steps], theta), blend=blend)

    def _running(self, within: np.ndarray) -> np.ndarray:
        within = within * np.diff(self.edges)[:, None]
        within[:, 0] = 0
        within[1:] += within[:-1, -1:].cumsum(axis=0)
        return within[self._shown]

    @cached_property
    def _shown(self) -> np.ndarray:
        """The nodes that are samples: a step's first only if it differs from the previous step's last."""
        others = self.samples[:, :, self.states :]
        if self.slid:
            others = (self.blend[:, :, None] * others).sum(axis=0, keepdims=True)
        first, last = others[0, :, :, 0], others[0, :, :, -1]
        sizes = np.abs(others[0, :, :, len(NODES) // 2]).max(axis=0)
        shown = np.ones(self.blend.shape[1:], dtype=bool)
        shown[1:, 0] = (np.abs(first[1:] - last[:-1]) > 1e-7 * sizes).any(axis=1)
        return shown

    def __repr__(self) -> str:
        return f"<Trajectory to t = {self.edges[-1]:g}, {self.ending}, {self.switches} switches>"


def joined(parts: Sequence[Steps]) -> Steps:
    """All steps in the order of time, each with as many sides as the most that any has."""
    starts = np.concatenate([part.starts for part in parts])
    order = starts.argsort(kind="stable")
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    sides = max(len(part.blend) for part in parts)
    samples = np.empty((sides, len(starts), *parts[0].samples.shape[2:]))
    blend, first = np.zeros((sides, len(starts), len(NODES))), 0
    for part in parts:
        chosen, own = places[first : first + len(part.starts)], len(part.blend)
        samples[:own, chosen], samples[own:, chosen] = part.samples, part.samples[0]
        blend[:own, chosen] = part.blend
        first += len(part.starts)
    return Steps(starts[order], samples, blend)
