"""Semidefinite programs through cvxpy. Whatever comes back is only a proposal."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from lyapkit.lmi.program import Pencil
from lyapkit.symbolic.errors import InputError, quoted, suggestion
from lyapkit.symbolic.exact import Floats

SOLVERS = ("clarabel", "scs")

# Clarabel factors a dense block with one row for each entry of an LMI; beyond this SCS is the only hope.
_LARGEST_FOR_CLARABEL = 110


@dataclass(frozen=True)
class Solver:
    name: str | None = None
    """None chooses by size."""
    seconds: float = 120
    """The limit for one solve."""

    def __post_init__(self) -> None:
        if self.name is not None and self.name.lower() not in SOLVERS:
            raise InputError(f"{quoted(self.name)} is not a solver. {suggestion(self.name, SOLVERS)}")

    def options(self, largest: int) -> dict[str, object]:
        name = self.name.lower() if self.name else "clarabel" if largest <= _LARGEST_FOR_CLARABEL else "scs"
        if name == "clarabel":
            return {
                "solver": cp.CLARABEL,
                "time_limit": self.seconds,
                "max_iter": 100,
                "accept_unknown": True,
            }
        return {"solver": cp.SCS, "time_limit_secs": self.seconds, "eps": 1e-8, "max_iters": 50_000}


def solve(
    cost: Floats,
    positive: Sequence[Pencil],
    zero: Sequence[Pencil],
    above: tuple[sparse.csr_array, Floats],
    solver: Solver,
) -> Floats | None:
    """Minimise cost' y with each `positive` pencil semidefinite, each `zero` pencil zero and G y + h >= 0."""
    if not all(np.isfinite(p.slope.data).all() and np.isfinite(p.constant).all() for p in (*positive, *zero)):
        return None
    y = cp.Variable(len(cost))
    constraints = [cp.reshape(p.slope @ y + p.constant, (p.size, p.size), order="F") >> 0 for p in positive]
    for pencil in zero:
        upper = np.flatnonzero(np.triu(np.ones((pencil.size, pencil.size))))
        constraints.append(pencil.slope[upper] @ y + pencil.constant[upper] == 0)
    if len(above[1]):
        constraints.append(above[0] @ y + above[1] >= 0)
    # A fresh problem each time, since a failed solve leaves an old problem's status and values in place.
    problem = cp.Problem(cp.Minimize(cost @ y), constraints)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem.solve(**solver.options(max((pencil.size for pencil in positive), default=0)))
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        # A panic in Clarabel's Rust code is not an Exception.
        if isinstance(error, cp.SolverError) or type(error).__name__ == "PanicException":
            return None
        raise
    return y.value if y.value is not None and np.isfinite(y.value).all() else None
