"""Proposed proofs of stability or of a gain, best first. The caller checks them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from typing import Any

import numpy as np

from lyapkit.lmi.program import Program, compile_claim
from lyapkit.lmi.rounding import stored_unknowns
from lyapkit.lmi.scaling import STYLES, Style, coordinates
from lyapkit.lmi.search import interior, optimum
from lyapkit.lmi.solvers import Solver
from lyapkit.symbolic.claims import Claim
from lyapkit.symbolic.errors import InputError
from lyapkit.symbolic.exact import Floats, read_number
from lyapkit.symbolic.methods.extension import Coordinates, Extended
from lyapkit.symbolic.methods.facts import GAIN
from lyapkit.symbolic.methods.recipe import read_coordinates, scaled_gain_squared

_FIRST_TRY = 1.001
_BACK_OFFS = (1.001, 1.003, 1.01, 1.05, 1.3, 3)


@dataclass(frozen=True)
class Proposal:
    upper: str | None
    """The gain bound as a decimal; None for stability."""
    proof: dict[str, Any]


@dataclass(frozen=True)
class Problem:
    system: Extended
    """Chooses the coordinates."""
    claim: Callable[[Coordinates], Claim]
    solver: Solver


@dataclass(frozen=True)
class _Scaled:
    data: dict[str, Any]
    coordinates: Coordinates
    program: Program
    solver: Solver

    def at(self, bound: float | None, near: Floats | None, best: Callable[[], float]) -> Iterator[Proposal]:
        """Proposals with a margin for this gain, or for stability, until one lowers `best()`."""
        before = best()
        upper, fixed = None, {}
        if bound is not None:
            upper = f"{Context(6, ROUND_CEILING).create_decimal(repr(float(bound))).normalize():f}"
            fixed = {GAIN: scaled_gain_squared(read_number(upper, "bound"), self.coordinates)}
        for _ in range(2):
            point = interior(self.program, self.solver, {name: float(v) for name, v in fixed.items()}, near)
            if point and point.margin > 0:
                unknowns = stored_unknowns(self.program, point.y, fixed)
                yield Proposal(upper, {"coordinates": self.data, "unknowns": unknowns})
            # A margin lost in the solver's tolerance may be found after scaling by this solution.
            if not point or point.margin < -1e-6 or near is not None or best() < before:
                return
            near = point.y

    def least_gain(self) -> tuple[float, Floats] | None:
        y = optimum(self.program, GAIN, self.solver)
        if y is None:
            return None
        unit = float(self.coordinates.z / self.coordinates.w)
        return unit * math.sqrt(max(y[self.program.position(GAIN)], 1e-8)), y


def stability_proposals(problem: Problem) -> Iterator[Proposal]:
    for style in STYLES:
        if scaled := _scaled(problem, 1.0, style):
            yield from scaled.at(None, None, lambda: math.inf)


def gain_proposals(problem: Problem, lower: float, best: Callable[[], float]) -> Iterator[Proposal]:
    """Proposals below `best()`, the least bound that has passed so far. The true gain is at least `lower`.

    Some problems solve only in some coordinates, so others are tried until a bound is close to the optimum.
    """
    for style in STYLES:
        scaled = _scaled(problem, lower or 1.0, style)
        if scaled and lower and style == STYLES[0]:
            # The lower bound is often the answer, and then one solve is enough.
            yield from scaled.at(_FIRST_TRY * lower, None, best)
            if best() < _BACK_OFFS[1] * lower:
                return
        least = scaled.least_gain() if scaled else None
        if least and not 1 / 3 < least[0] / (lower or 1.0) < 3:
            scaled = _scaled(problem, least[0], style)
            least = scaled.least_gain() if scaled else None
        if not (scaled and least):
            continue
        gain, y = max(least[0], lower), least[1]
        for factor in _BACK_OFFS:
            if factor * gain < best() / _FIRST_TRY:
                yield from scaled.at(factor * gain, y, best)
        if best() < 1.001 * _BACK_OFFS[1] * gain:
            return


def _scaled(problem: Problem, gain: float, style: Style) -> _Scaled | None:
    try:
        with np.errstate(all="ignore"):
            data = coordinates(problem.system, gain, style)
        change = read_coordinates(data, problem.system)
    except ValueError:
        # The scaling broke down in floating point. Another style may not.
        return None
    try:
        claim = problem.claim(change)
    except InputError:
        # Rounding has made the change of coordinates singular.
        return None
    return _Scaled(data, change, compile_claim(claim), problem.solver)
