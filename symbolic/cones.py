"""Polyhedral cones in exact arithmetic, by the double description method.

A polyhedron is a cone in one more dimension: the last coordinate stands for the constant 1.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import fmpq

from lyapkit.symbolic.exact import Matrix, identity, product, row_reduced


@dataclass(frozen=True, eq=False)
class Cone:
    """The points at which no guard is negative. They are the sums of multiples of lines and rays."""

    guards: Matrix
    lines: Matrix
    rays: Matrix
    """No ray is a sum of the others, and only nonnegative multiples are taken."""

    @staticmethod
    def everything(size: int) -> "Cone":
        """The whole affine space: the constant coordinate is not negative."""
        axes = identity(size)
        return Cone(axes[-1:], axes[:-1], axes[-1:])

    def holds(self, point: Matrix) -> bool:
        return bool((self.guards @ point >= 0).all())

    def signs(self, plane: Matrix) -> tuple[int, ...]:
        """The signs that an affine function takes inside the cone, away from its boundary."""
        values = self.rays @ plane
        above, below = (values > 0).any(), (values < 0).any()
        return (1, 0, -1) if (above and below) or (self.lines @ plane).any() else (int(above) - int(below),)

    def cut(self, guard: Matrix) -> "Cone":
        """The part where the guard is not negative."""
        guards = np.vstack([self.guards, guard])
        along, values = self.lines @ guard, self.rays @ guard
        if along.any():
            k = np.flatnonzero(along)[0]
            ray = self.lines[k] / fmpq(along[k])
            lines = np.delete(self.lines - along[:, None] * ray, k, axis=0)
            return Cone(guards, lines, unit_rows(np.vstack([self.rays - values[:, None] * ray, ray])))
        if (values >= 0).all():
            return self
        crossings = [
            values[i] * self.rays[j] - values[j] * self.rays[i]
            for i in np.flatnonzero(values > 0).tolist()
            for j in np.flatnonzero(values < 0).tolist()
            if self._are_neighbours(i, j)
        ]
        return Cone(guards, self.lines, unit_rows(np.vstack([self.rays[values >= 0], *crossings])))

    def on(self, planes: Matrix) -> "Cone":
        """The part where all these functions are zero."""
        cone = self
        for plane in planes:
            cone = cone.cut(plane).cut(-plane)
        return cone

    @cached_property
    def facets(self) -> Matrix:
        """The guards without those that are implied by others or are zero throughout."""
        kept: list[int] = []
        touched = self._touching.T
        for k in np.argsort(-touched.sum(axis=1), kind="stable"):
            if not touched[k].all() and not any((touched[k] <= touched[other]).all() for other in kept):
                kept.append(k)
        return self.guards[sorted(kept)]

    @cached_property
    def span(self) -> Matrix:
        """A basis, as rows, of the least subspace that holds the cone."""
        return unit_rows(row_reduced(np.vstack([self.lines, self.rays])))

    @cached_property
    def _touching(self) -> np.ndarray:
        """By ray and guard."""
        return product(self.rays, self.guards.T) == 0

    def _are_neighbours(self, i: int, j: int) -> bool:
        """Two rays span an edge just when no third lies on all the guards that both lie on."""
        shared = self._touching[i] & self._touching[j]
        return bool(self._touching[:, shared].all(axis=1).sum() == 2)


def unit_rows(rows: Matrix) -> Matrix:
    """Each row divided by its largest entry in size."""
    sizes = [fmpq(max(map(abs, row)) or 1) for row in rows]
    return rows / np.array(sizes, dtype=object)[:, None]


def independent(rows: Matrix) -> list[int]:
    """The positions of the rows that are no combination of earlier ones."""
    return [int(np.flatnonzero(row)[0]) for row in row_reduced(rows.T)]
