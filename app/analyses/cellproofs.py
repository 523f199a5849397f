"""Checked proofs by cells, for loops that are affine between the kinks and jumps of their equations."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from lyapkit.analyses.findings import TIGHT
from lyapkit.output.cells import cell_blocks, cell_summary
from lyapkit.output.document import Block
from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.exact import number, read_number
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.partition import PiecewiseAffine, piecewise_affine
from lyapkit.symbolic.polynomials import number_text
from lyapkit.verify.cellwise import CellStorage, check_cells, confirm_cells
from lyapkit.verify.certificates import Invalid
from lyapkit.verify.linear.operating import Point
from lyapkit.verify.searches.attained import NOTHING, Attained, Bench
from lyapkit.verify.searches.probing import probed_gain, resting_point
from lyapkit.verify.searches.scales import natural_scales

if TYPE_CHECKING:
    from lyapkit.lmi.cellwise import Attempt
    from lyapkit.lmi.solvers import Solver

_FEW_CELLS = 16
"""Below this, refinement goes on even if it gains nothing: the first cuts often only prepare for others."""


@dataclass(frozen=True)
class CellProof:
    certificate: Certificate
    upper: float | None
    decay_rate: float | None
    """V' <= -decay_rate V. None for a gain, and where the decay is not exponential."""
    rest: Mapping[sp.Symbol, sp.Expr]
    """The value of each state, input and element output at the equilibrium."""
    summary: str
    blocks: Sequence[Block]
    method: str = "cells"


@dataclass(frozen=True, eq=False)
class _Checked:
    storage: CellStorage
    proof: dict[str, Any]
    upper: str = "0"
    decay: str = "0"


def prove_by_cells(
    loop: Loop,
    inputs: Sequence[str],
    outputs: Sequence[str],
    solver: "Solver",
    lower: float = 0.0,
) -> CellProof | str:
    """A proof of global stability and, if a channel is named, of its L2 gain; or why none was found.

    The partition is refined until there is a proof, and for a gain until that is close to `lower`, stops
    improving, or the solver's time is up.
    """
    from lyapkit.lmi.cellwise import attempts

    try:
        system, rest = piecewise_affine(loop, inputs, outputs), resting_point(loop)
        if not all(rest[state].is_Rational for state in loop.states):
            raise NotApplicable("the equilibrium is not rational")
        point = np.array([number(rest[state]) for state in loop.states], dtype=object)
        ever_finer = attempts(system, point, natural_scales(loop, rest).units, lower, solver)
        best, cells = _refined(system, ever_finer, lower, solver.end)
    except NotApplicable as error:
        return str(error)
    if best is None:
        return f"no piecewise-quadratic V was found on {cells} cell{'s' * (cells > 1)}"
    confirm_cells(Bench(loop, inputs, outputs, rest), best.storage, float(best.upper), float(best.decay))
    return _cell_proof(loop, inputs, outputs, rest, best)


def attained_gain(loop: Loop, inputs: Sequence[str], outputs: Sequence[str]) -> Attained:
    """A ratio of norms that a simulation from rest reaches, with its input; zero if there is no rest."""
    if loop.states:
        with suppress(NotApplicable):
            rest = resting_point(loop)
            if not _chatters(loop, outputs, rest):
                return probed_gain(Bench(loop, inputs, outputs, rest), natural_scales(loop, rest))
    return NOTHING


def _chatters(loop: Loop, outputs: Sequence[str], rest: Point) -> bool:
    """The loop rests on a jump that an output shares, so that output has no one value to be measured from."""
    jumping = {switch.output for switch in loop.switches}
    for element in loop.elements:
        if element.argument.free_symbols & jumping:
            jumping.add(element.output)
    is_stuck = any(rate.xreplace(rest).is_Rational and rate.xreplace(rest) != 0 for rate in loop.rates)
    return is_stuck and any(loop.signal(name).free_symbols & jumping for name in outputs)


def _refined(
    system: PiecewiseAffine, attempts: Iterator["Attempt"], lower: float, end: float
) -> tuple[_Checked | None, int]:
    """The best proof, and the most cells that were tried."""
    best, bound, cells = None, np.inf, 0
    for attempt in attempts:
        cells = len(attempt.ramps.partition.cells)
        is_gain = system.sizes[1] > 0
        found = _gain(system, attempt, lower, bound / TIGHT) if is_gain else _stability(system, attempt)
        if found:
            best, bound = found, float(found.upper)
        is_stale = not found and cells >= _FEW_CELLS
        if (best and (bound <= TIGHT * lower or is_stale)) or time.monotonic() > end:
            break
    return best, cells


def _stability(system: PiecewiseAffine, attempt: "Attempt") -> _Checked | None:
    if not (proof := attempt.stability()):
        return None
    rates = [*attempt.fastest(), ("0", proof)]
    return next(_passing(system, attempt, (("0", rate, each) for rate, each in rates)), None)


def _gain(system: PiecewiseAffine, attempt: "Attempt", lower: float, below: float) -> _Checked | None:
    return next(_passing(system, attempt, ((g, "0", each) for g, each in attempt.gains(lower, below))), None)


def _passing(
    system: PiecewiseAffine, attempt: "Attempt", proposals: Iterator[tuple[str, str, dict[str, Any]]]
) -> Iterator[_Checked]:
    for upper, decay, proof in proposals:
        with suppress(Invalid):
            bounds = read_number(upper, "gain"), read_number(decay, "decay rate")
            yield _Checked(check_cells(system, attempt.rest, proof, *bounds), proof, upper, decay)


def _cell_proof(
    loop: Loop, inputs: Sequence[str], outputs: Sequence[str], rest: Point, found: _Checked
) -> CellProof:
    claim: dict[str, Any] = {
        "kind": "cells",
        "equilibrium": {x.name: number_text(rest[x]) for x in loop.states},
    }
    upper, decay = float(found.upper) or None, float(found.decay) or None
    if upper:
        claim |= {"from": list(inputs), "to": list(outputs), "upper": found.upper}
    if decay:
        claim["decay_rate"] = found.decay
    return CellProof(
        Certificate(loop.model, claim, found.proof),
        upper,
        decay,
        rest,
        cell_summary(found.storage, decay),
        cell_blocks(loop, inputs, found.storage, upper, decay),
    )
