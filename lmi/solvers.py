"""Semidefinite programs through cvxpy. Whatever comes back is only a proposal."""

import math
import threading
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import cvxpy as cp
import numpy as np
from scipy import sparse

from lyapkit.lmi.program import Pencil
from lyapkit.symbolic.errors import InputError, quoted, suggestion
from lyapkit.symbolic.exact import Floats

SOLVERS = ("clarabel", "scs")

# Clarabel factors a dense block with one row for each entry of an LMI; beyond this SCS is the only hope.
_LARGEST_FOR_CLARABEL = 110
_SMALL = 4_000
"""Nonzero coefficients. Parameters make a larger problem slow to compile."""
_PATTERNS = 64

_Affine = tuple[sparse.csr_array, Floats]
_this_thread = threading.local()


@dataclass(frozen=True)
class Solver:
    name: str | None = None
    """None chooses by size."""
    seconds: float = 120
    """The limit for one solve."""
    end: float = math.inf
    """The reading of `time.monotonic` after which nothing more is solved."""

    def __post_init__(self) -> None:
        if self.name is not None and self.name.lower() not in SOLVERS:
            raise InputError(f"{quoted(self.name)} is not a solver. {suggestion(self.name, SOLVERS)}")

    def options(self, largest: int) -> dict[str, object]:
        name = self.name.lower() if self.name else "clarabel" if largest <= _LARGEST_FOR_CLARABEL else "scs"
        seconds = max(min(self.seconds, self.end - time.monotonic()), 1e-3)
        if name == "clarabel":
            return {
                "solver": cp.CLARABEL,
                "time_limit": seconds,
                "max_iter": 100,
                "accept_unknown": True,
            }
        return {"solver": cp.SCS, "time_limit_secs": seconds, "eps": 1e-8, "max_iters": 50_000}


def solve(
    cost: Floats,
    positive: Sequence[Pencil],
    zero: Sequence[Pencil],
    above: _Affine,
    solver: Solver,
) -> Floats | None:
    """Minimise cost' y with each `positive` pencil semidefinite, each `zero` pencil zero and G y + h >= 0."""
    if time.monotonic() > solver.end:
        return None
    if not all(np.isfinite(p.slope.data).all() and np.isfinite(p.constant).all() for p in (*positive, *zero)):
        return None
    maps = [(p.slope, p.constant) for p in positive]
    for pencil in zero:
        upper = np.flatnonzero(np.triu(np.ones((pencil.size, pencil.size))))
        maps.append((pencil.slope[upper], pencil.constant[upper]))
    problem, y = _problem(cost, [*maps, above], tuple(pencil.size for pencil in positive))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem.solve(
                warm_start=False, **solver.options(max((pencil.size for pencil in positive), default=0))
            )
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        # A panic in Clarabel's Rust code is not an Exception.
        if isinstance(error, cp.SolverError) or type(error).__name__ == "PanicException":
            return None
        raise
    return y.value if y.value is not None and np.isfinite(y.value).all() else None


def _problem(cost: Floats, maps: Sequence[_Affine], sizes: tuple[int, ...]) -> tuple[cp.Problem, cp.Variable]:
    """The maps are the semidefinite matrices of these sizes, then the equalities, and last the inequalities.

    For a small problem, compiling takes cvxpy longer than solving. So a pattern that comes back, as in a
    sweep, is compiled once, with its numbers as parameters.
    """
    G, h = sparse.vstack([slope for slope, _ in maps], format="coo"), np.concatenate([c for _, c in maps])
    ends = np.cumsum([len(constant) for _, constant in maps]).tolist()
    compiled = vars(_this_thread).setdefault("compiled", {})
    pattern = G.nnz <= _SMALL and (sizes, *ends, len(cost), G.row.tobytes(), G.col.tobytes())
    if not pattern or pattern not in compiled:
        if len(compiled) > _PATTERNS:
            compiled.clear()
        compiled[pattern] = None
        y = cp.Variable(len(cost))
        return _stated(cost @ y, [slope @ y + c if len(c) else None for slope, c in maps], sizes), y
    if compiled[pattern] is None:
        y, numbers = cp.Variable(len(cost)), [cp.Parameter(len(each)) for each in (cost, G.data, h)]
        gather = sparse.csr_array((np.ones(G.nnz), (G.row, np.arange(G.nnz))), (len(h), G.nnz))
        whole = gather @ cp.multiply(numbers[1], y[G.col]) + numbers[2]
        parts = [whole[first:last] if last > first else None for first, last in pairwise([0, *ends])]
        compiled[pattern] = _stated(numbers[0] @ y, parts, sizes), y, numbers
    problem, y, numbers = compiled[pattern]
    for parameter, value in zip(numbers, (cost, G.data, h), strict=True):
        parameter.value = value
    # A failed solve would leave the previous answer in place.
    y.value = None
    return problem, y


def _stated(cost: cp.Expression, parts: Sequence[cp.Expression | None], sizes: Sequence[int]) -> cp.Problem:
    constraints = [cp.reshape(part, (n, n), order="F") >> 0 for part, n in zip(parts, sizes, strict=False)]
    constraints += [part == 0 for part in parts[len(sizes) : -1]]
    return cp.Problem(cp.Minimize(cost), constraints + ([] if parts[-1] is None else [parts[-1] >= 0]))
