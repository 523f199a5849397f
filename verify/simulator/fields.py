"""The vector field of a regime: a branch's own, or Filippov's blend of several while the state slides."""

from functools import cached_property

import numpy as np

from lyapkit.verify.simulator.dynamics import Dynamics
from lyapkit.verify.simulator.evaluation import PROBE
from lyapkit.verify.simulator.interpolants import NODES
from lyapkit.verify.simulator.regimes import Exit, Regime


class Field:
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

    def with_slopes(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values, and their derivatives by row, node and variable."""
        size, count = points.shape
        if self.is_affine:
            return self(points), self._slopes
        probed = points[:, :, None] + self._probes
        probed = self(probed.reshape(size, -1)).reshape(-1, count, size)
        return probed[:, :, 0].real, probed.imag / PROBE

    @cached_property
    def _slopes(self) -> np.ndarray:
        return self.branches[0].matrix[: self.dynamics.unknowns, None, :-1].repeat(len(NODES), axis=1)

    @cached_property
    def _probes(self) -> np.ndarray:
        return 1j * PROBE * np.eye(self.dynamics.width + len(self.sliding))[:, None, :]

    def guards(self, points: np.ndarray, evaluated: list[np.ndarray]) -> np.ndarray:
        """The value of each exit's guard at the nodes."""
        values = np.concatenate([b.margins(rows) for b, rows in zip(self.branches, evaluated, strict=True)])
        shares = points[self.shares]
        return np.vstack([values[self._watched], shares, 1 - shares]) if self.sliding else values

    def guard_sizes(self, plain: np.ndarray) -> np.ndarray:
        """The largest size of each guard's terms."""
        sizes = np.concatenate([branch.sizes(plain) for branch in self.branches]).max(axis=1)
        # A share comes from differentiating the distance, so it is less accurate than a state.
        return np.r_[sizes[self._watched], [1e3] * 2 * len(self.sliding)] if self.sliding else sizes
