"""Finding the unknowns of a claim: an optimum on the boundary, or a point well inside what is feasible."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lyapkit.lmi.program import Pencil, Program
from lyapkit.lmi.solvers import Solver, solve
from lyapkit.symbolic.exact import Floats


@dataclass(frozen=True)
class Point:
    y: Floats
    margin: float
    """The least eigenvalue of the scaled inequalities. Only a positive one is worth checking."""


def optimum(program: Program, name: str, solver: Solver, near: Floats | None = None) -> Floats | None:
    """The y that minimises the scalar unknown `name`. It lies on the boundary: it is no proof.

    `near` is an earlier solution, by which the inequalities are scaled.
    """
    cost = np.zeros(program.length)
    cost[program.position(name)] = 1
    return solve(cost, _scaled(program, near), program.zero, _signs(program, program.length), solver)


def interior(
    program: Program, solver: Solver, fixed: Mapping[str, float] | None = None, near: Floats | None = None
) -> Point | None:
    """The point of largest margin, with the scalar unknowns in `fixed` held at those values."""
    n = program.length
    held = np.zeros(n)
    free = np.ones(n + 1)
    for name, value in (fixed or {}).items():
        held[program.position(name)], free[program.position(name)] = value, 0
    scaled = _scaled(program, near)
    keep = sparse.eye_array(n, n + 1, format="csr") @ sparse.diags_array(free)

    def lifted(pencil: Pencil, with_margin: bool) -> Pencil:
        """The pencil in (y, margin), less margin times the identity."""
        rows = np.arange(pencil.size * with_margin) * (pencil.size + 1)
        shift = sparse.csr_array((np.ones(len(rows)), (rows, np.full(len(rows), n))), (pencil.size**2, n + 1))
        return Pencil(pencil.size, pencil.at(held).ravel(), pencil.slope @ keep - shift)

    positive = [lifted(pencil, True) for pencil in scaled]
    zero = [lifted(pencil, False) for pencil in program.zero]
    signs, offsets = _signs(program, n + 1)
    cap, room = _cap(positive, homogeneous=not any(pencil.constant.any() for pencil in positive + zero))
    above = sparse.vstack([signs, cap], format="csr"), np.concatenate([offsets, room])
    found = solve(-np.eye(1, n + 1, n)[0], positive, zero, above, solver)
    if found is None:
        return None
    y = held + found[:n] * free[:n]
    y[program.nonnegative()] = np.maximum(y[program.nonnegative()], 0)
    return Point(y, min((np.linalg.eigvalsh(pencil.at(y))[0] for pencil in scaled), default=1.0))


def _scaled(program: Program, near: Floats | None) -> list[Pencil]:
    typical = program.typical()
    guess = typical if near is None else abs(near) + 1e-3 * typical * np.median(abs(near[typical > 0]))
    return [pencil.equilibrated(guess) for pencil in program.positive]


def _signs(program: Program, length: int) -> tuple[sparse.csr_array, Floats]:
    columns = program.nonnegative()
    return sparse.eye_array(length, format="csr")[columns], np.zeros(len(columns))


def _cap(positive: Sequence[Pencil], homogeneous: bool) -> tuple[sparse.csr_array, Floats]:
    """Keep the problem bounded: margin <= 1, and a unit mean eigenvalue if any multiple of y would do."""
    length = positive[0].slope.shape[1] if positive else 1
    rows = [-np.eye(1, length, length - 1)[0]]
    if homogeneous and positive:
        trace = np.sum([pencil.slope[:: pencil.size + 1].sum(axis=0) for pencil in positive], axis=0)
        trace[-1] = 0
        rows.append(-trace / sum(pencil.size for pencil in positive))
    return sparse.csr_array(np.array(rows)), np.ones(len(rows))
