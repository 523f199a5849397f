"""The past of a loop's delayed signals, and the instants at which their jumps and kinks come back."""

from bisect import bisect_left, bisect_right

import numpy as np

from lyapkit.verify.simulator.dynamics import Dynamics
from lyapkit.verify.simulator.evaluation import PROBE
from lyapkit.verify.simulator.interpolants import NODES, weights

_ORDERS = 4
"""Jumps in derivatives beyond this order are left to the control of the step length."""


class History:
    def __init__(self, dynamics: Dynamics, initial: np.ndarray, resolution: float) -> None:
        self.delays, self.resolution = dynamics.delays, resolution
        self.before = _at_rest(dynamics, initial) if self.delays else np.zeros(0)
        self._edges = [0.0]
        self._values: list[np.ndarray] = []
        self._echoes: dict[float, dict[int, int]] = {}
        delays = dynamics.loop.delays
        sources = [dynamics.sources_of(delay.argument) for delay in delays]
        # A jump that passes through a state on its way from one delay to the next is smoothed.
        self._smoothing = [[int(delay.output not in found) for found in sources] for delay in delays]

    def record(self, end: float, arguments: np.ndarray) -> None:
        """Add a step, with the delays' arguments at its nodes."""
        self._edges.append(end)
        self._values.append(arguments)

    def over(self, t: float, length: float) -> tuple[np.ndarray, np.ndarray]:
        """Delayed signals at the nodes of a step: known + mixing @ (their arguments at the same nodes).

        The second term, which leaves out the first node, is needed where the step is longer than the delay.
        """
        known = np.zeros((len(self.delays), len(NODES)))
        mixing = np.zeros((*known.shape, len(NODES)))
        margin = min(self.resolution, 1e-3 * length)
        for k, delay in enumerate(self.delays):
            times = t - delay + length * NODES
            # Each end of the step looks up the side of a jump that lies within the step.
            inside = times.clip(times[0] + margin, times[-1] - margin).tolist()
            steps = [bisect_right(self._edges, time) - 1 for time in inside]
            for step in set(steps):
                nodes = slice(bisect_left(steps, step), bisect_right(steps, step))
                if step < 0:
                    known[k, nodes] = self.before[k]
                elif step == len(self._values):
                    mixing[k, nodes] = weights((times[nodes] - t) / length)
                else:
                    start, end = self._edges[step : step + 2]
                    values, theta = self._values[step][k], (times[nodes] - start) / (end - start)
                    known[k, nodes] = values[0] + weights(theta.clip(0, 1)) @ (values - values[0])
        return known, mixing[:, 1:]

    def reach(self, t: float) -> float:
        """How far a step may go: over a few recorded steps at most, so that it misses no brief feature."""
        ends = [np.inf]
        for delay in self.delays:
            last = bisect_right(self._edges, t - delay + self.resolution) + 3
            if last < len(self._edges):
                ends.append(self._edges[last] + delay)
        return min(ends)

    def disturb(self, t: float, order: int) -> None:
        """Note that any signal's derivative of this order may have jumped at t."""
        for k in range(len(self.delays)):
            self._expect(t, k, order)

    def next_echo(self) -> float:
        return min(self._echoes, default=np.inf)

    def pass_echoes(self, t: float) -> bool:
        """Send on the jumps and kinks that arrive at t, and say whether a signal itself may jump."""
        arrived = [time for time in self._echoes if time <= t + self.resolution]
        echoes = [echo for time in arrived for echo in self._echoes.pop(time).items()]
        for source, order in echoes:
            for k, smoothing in enumerate(self._smoothing[source]):
                self._expect(t, k, order + smoothing)
        return any(order == 0 for _, order in echoes)

    def _expect(self, t: float, k: int, order: int) -> None:
        if order <= _ORDERS and self.delays[k] > self.resolution:
            orders = self._echoes.setdefault(t + self.delays[k], {})
            orders[k] = min(order, orders.get(k, order))


def _at_rest(dynamics: Dynamics, initial: np.ndarray) -> np.ndarray:
    """Delayed signals that equal their arguments at the initial state with zero inputs (Newton's method)."""
    rows, count = slice(dynamics.states, dynamics.unknowns), len(dynamics.delays)
    point = np.concatenate([initial, np.zeros(dynamics.width - dynamics.states)])
    probes = 1j * PROBE * np.eye(dynamics.width, count + 1, -dynamics.states)
    probes[:, -1] = 0
    for _ in range(20 + count):
        probed = dynamics.branch(dynamics.settle(point)).evaluate(point[:, None] + probes)[rows]
        gap, slopes = probed[:, -1].real - point[rows], probed[:, :-1].imag / PROBE
        if not np.isfinite(probed).all() or (np.abs(gap) <= 1e-14 * np.abs(point[rows])).all():
            break
        try:
            point[rows] += np.linalg.solve(np.eye(count) - slopes, gap)
        except np.linalg.LinAlgError:
            break
    return point[rows]
