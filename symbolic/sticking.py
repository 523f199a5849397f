"""Equilibria on a switching surface, where the vector fields around it cancel, as under dry friction."""

import time
from collections.abc import Iterator

import sympy as sp

from lyapkit.symbolic.exact import Matrix, as_sympy
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.partition import Partition, Piece, partition, piecewise_affine
from lyapkit.symbolic.signs import Point
from lyapkit.symbolic.zeros import zeros


def sticking_points(loop: Loop, seconds: float) -> list[Point]:
    """Some states at which a convex combination of the fields in the adjacent cells is exactly zero.

    Raises `NotApplicable` unless the loop is piecewise affine.
    """
    end = time.monotonic() + seconds
    divided = partition(piecewise_affine(loop))
    found: list[Point] = []
    for seam in divided.seams:
        if time.monotonic() > end or len(found) > 1:
            break
        found += [point for point in _on_seam(loop, divided, seam, end) if point not in found]
    return found


def _on_seam(loop: Loop, divided: Partition, seam: Piece, end: float) -> Iterator[Point]:
    def values(rows: Matrix) -> sp.Matrix:
        return as_sympy(rows) * sp.Matrix([*loop.states, 1])

    around = dict.fromkeys(cell.modes[0] for cell in divided.cells if cell.face.cone.holds(seam.face.inside))
    shares = [sp.Dummy("share") for _ in around]
    rate = sp.Add(*(share * values(mode.rate) for share, mode in zip(shares, around, strict=True)))
    planes = values(divided.arrangement.planes)
    held = [plane for plane, sign in zip(planes, seam.face.signs, strict=True) if not sign]
    inside = [each >= 0 for each in (*values(seam.face.cone.facets), *shares)]
    equations = [*held, sum(shares) - 1, *rate]
    for zero in zeros(equations, [*loop.states, *shares], inside, end - time.monotonic()).found:
        if zero.exact:
            yield {state: zero.exact[state] for state in loop.states}
