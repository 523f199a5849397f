"""Proposed proofs by cells. The caller checks them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from lyapkit.lmi.program import Program, compile_claim
from lyapkit.lmi.refinement import refinements
from lyapkit.lmi.rounding import stored_unknowns
from lyapkit.lmi.search import Point, interior, optimum
from lyapkit.lmi.solvers import Solver
from lyapkit.symbolic.claims import Claim
from lyapkit.symbolic.exact import Floats, Matrix, Number, decimals, floats, read_number
from lyapkit.symbolic.methods import cells
from lyapkit.symbolic.methods.cells import Ramps
from lyapkit.symbolic.methods.facts import GAIN
from lyapkit.symbolic.methods.frame import Frame, read_frame
from lyapkit.symbolic.partition import PiecewiseAffine, partition

_BACK_OFFS = (1.002, 1.01, 1.05, 1.3, 3)
_NOISE = 1e-9
"""A margin below this is the solver's tolerance."""


@dataclass(frozen=True, eq=False)
class Attempt:
    """One partition in one frame."""

    data: dict[str, Any]
    """The frame and the cuts, as a certificate stores them."""
    rest: Matrix
    ramps: Ramps
    solver: Solver

    @cached_property
    def frame(self) -> Frame:
        return read_frame(self.data, self.rest)

    @cached_property
    def program(self) -> Program:
        return _program(cells.claim(self.ramps, self.frame.z))

    def stability(self) -> dict[str, Any] | None:
        return self._proof(self.program, {}, None)

    def fastest(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Decay rates and their proofs, best first, by bisection on a logarithmic scale."""
        rates = (floats(cell.modes[0].rate)[:, :-1] for cell in self.ramps.partition.cells)
        high = 2.01 * float(self.frame.speed) * max(-linalg.eigvals(A).real.min() for A in rates)
        low, found = 0.0, []
        solves = 0 if cells.has_idle_directions(self.ramps) else 12 if self.program.length < 600 else 5
        while solves and high > 1.005 * low:
            rate = f"{math.sqrt(low * high) if low else high / 8:.4g}"
            claim = cells.claim(self.ramps, self.frame.z, read_number(rate, "rate") / self.frame.speed)
            if proof := self._proof(_program(claim), {}, None):
                low = float(rate)
                found.append((rate, proof))
            else:
                high = float(rate)
            solves -= 1
        return reversed(found)

    def gains(self, lower: float, below: float) -> Iterator[tuple[str, dict[str, Any]]]:
        """Bounds on the gain and their proofs, best first."""
        attempt = self
        for remaining in (2, 1, 0):
            y = optimum(attempt.program, GAIN, self.solver, near=_sizes(attempt.program, None))
            if y is None:
                return
            scaled = math.sqrt(max(y[attempt.program.position(GAIN)], 1e-8))
            gain = max(lower, scaled * float(attempt.frame.z / attempt.frame.w))
            if 1 / 3 < scaled < 3 or not remaining:
                break
            attempt = replace(self, data=self.data | {"z": f"{gain * float(self.frame.w):.3g}"})
        for upper in (f"{factor * gain:.6g}" for factor in _BACK_OFFS if factor * gain < below):
            fixed = {GAIN: attempt.frame.squared(read_number(upper, "gain"))}
            if proof := attempt._proof(attempt.program, fixed, y):
                yield upper, proof

    def _proof(
        self, program: Program, fixed: dict[str, Number], near: Floats | None
    ) -> dict[str, Any] | None:
        held = {name: float(value) for name, value in fixed.items()}
        point = interior(program, self.solver, held, _sizes(program, near))
        if point and abs(point.margin) < _NOISE:
            # A margin lost in the solver's tolerance may be found after scaling by this solution.
            point = interior(program, self.solver, held, _sizes(program, point.y))
        if not point or point.margin < _NOISE:
            return None
        return self.data | {"unknowns": stored_unknowns(program, _snapped(program, point), fixed)}


def attempts(
    system: PiecewiseAffine, rest: Matrix, units: Floats, lower: float, solver: Solver
) -> Iterator[Attempt]:
    """On ever finer partitions. `units` are typical deviations of the states, and `lower` of the gain."""
    data = _frame(system, rest, units, lower)
    for finer, cuts in refinements(partition(read_frame(data, rest).applied(system))):
        yield Attempt(
            data | {"cuts": [[str(entry) for entry in cut] for cut in cuts]}, rest, Ramps(finer), solver
        )


def _frame(system: PiecewiseAffine, rest: Matrix, units: Floats, gain: float) -> dict[str, Any]:
    """Units in which the rates, and what the inputs add to them, are of about size one."""
    n = len(rest)
    rates = np.array([floats(mode.rate) for mode in system.modes]) / units[:, None]
    poles = abs(np.linalg.eigvals(rates[:, :, :n] * units))
    moving = poles[poles > 1e-7 * poles.max()]
    push = abs(rates @ np.concatenate([floats(rest), np.zeros(system.sizes[1]), [1]])).max()
    speed = math.sqrt(moving.min() * moving.max()) if moving.size else push or 1
    w = speed / (abs(rates[:, :, n:-1]).max(initial=0) or speed)
    z = gain * w or max(abs(floats(mode.z)[:, :n] * units).max(initial=0) for mode in system.modes) or 1
    return {
        "T": decimals(np.diag(units), 2),
        **{key: f"{value:.2g}" for key, value in (("speed", speed), ("w", w), ("z", z))},
    }


def _program(claim: Claim) -> Program:
    """Without the unknowns that others can stand in for: many P give one V, which upsets the solver."""
    program = compile_claim(claim)
    free = np.setdiff1d(range(program.length), program.nonnegative())
    slopes = sparse.vstack([pencil.slope for pencil in (*program.positive, *program.zero)]).tocsc()[:, free]
    gram = (slopes.T @ slopes).toarray()
    norms = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    R, order = linalg.qr(gram / norms / norms[:, None], mode="r", pivoting=True)
    kept = np.ones(program.length)
    kept[free[order[abs(R.diagonal()) < 1e-12]]] = 0
    positive, zero = (
        tuple(replace(pencil, slope=pencil.slope @ sparse.diags_array(kept)) for pencil in pencils)
        for pencils in (program.positive, program.zero)
    )
    return replace(program, positive=positive, zero=zero)


def _sizes(program: Program, near: Floats | None) -> Floats:
    """A guess at the size of each unknown, by which the inequalities are scaled. None may be zero."""
    if near is None or not near.any():
        return np.ones(program.length)
    return abs(near) + 1e-2 * np.median(abs(near[near != 0]))


def _snapped(program: Program, point: Point) -> Floats:
    """Multipliers that the equalities force to zero come back as noise, which rounding must not correct."""
    y, signed = point.y.copy(), np.array(program.nonnegative(), dtype=int)
    if program.zero:
        y[signed[y[signed] < 1e-3 * point.margin]] = 0
    return y
