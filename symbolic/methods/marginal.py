"""Loops that integrate while they saturate, such as x' = -sat(x), so that no V falls exponentially."""

import numpy as np

from lyapkit.symbolic.claims import Claim, Statement, whole
from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.exact import Matrix, identity, is_rational, row_reduced, signals, zeros
from lyapkit.symbolic.methods.extension import Extended
from lyapkit.symbolic.methods.facts import among

GROWTHS = ("quadratic", "linear")


def relaxed(claim: Claim, system: Extended, growth: str) -> Claim:
    """Let the form that bounds -V' be zero on the saturated loop's equilibria N, and positive off them.

    The true loop meets N only at its own equilibrium. So V' is negative, and bounded away from zero on
    compact sets, everywhere else.

    An input that winds the loop up needs a V of linear growth along N. Then V - q' M (v - q) is zero on N
    too, and with M > 0 the term q' M (v - q), which grows as the limit times |q|, keeps V unbounded.
    """
    positive, falls, *conditions = claim.positive
    n, m, k, p = system.sizes
    N = _equilibria(system)
    # After (x, q, e, w), a piecewise-quadratic claim has the fed channels' q0, and then the rates of q0.
    own = N[n:][among(system.channels, lambda c: c.fed)]
    lifted = np.vstack([N, zeros(k + p, N.shape[1]), own, zeros(m, N.shape[1])])[: falls.form.size]
    falls_off, falls_on = _split(falls, lifted)
    if growth == "quadratic":
        return Claim((positive, falls_off, *conditions), (falls_on,))
    M = next((unknown for unknown in claim.unknowns() if unknown.name == "M"), None)
    if M is None:
        raise NotApplicable("linear growth needs a piecewise-quadratic V")
    positive_off, positive_on = _split(positive, N)
    unbounded = Statement("V grows without bound", whole(M))
    return Claim((positive_off, falls_off, unbounded, *conditions), (positive_on, falls_on))


def _equilibria(system: Extended) -> Matrix:
    """A basis of the (x, q) with x' = 0 at which each channel has q = 0 or q = v.

    A channel may have q = v only if the equilibrium is inside its limits. Then a real signal has it only
    where q = 0, and the loop with q = 0 is checked to have one equilibrium.
    """
    n, m, _, _ = system.sizes
    if not all(map(is_rational, (system.rate, system.v, system.z, system.lengths))):
        raise NotApplicable("a loop that winds up is proved only for fixed, rational coefficients")
    rate, v, (_, q) = system.rate[:, : n + m], system.v[:, : n + m], signals(n, m)
    if not m or _kernel(np.vstack([rate, q])).shape[1]:
        raise NotApplicable("the unsaturated loop has a pole at zero")

    def still(chosen: list[bool]) -> Matrix:
        return _kernel(np.vstack([rate, q - np.where(np.array(chosen)[:, None], v, 0)]))

    inside = [channel.is_saturation for channel in system.channels]
    alone = [inside[i] and still([j == i for j in range(m)]).shape[1] > 0 for i in range(m)]
    N = still(alone if any(alone) else inside)
    if not N.shape[1]:
        raise NotApplicable("the loop integrates while it saturates, in a way that this method cannot follow")
    return N


def _split(statement: Statement, N: Matrix) -> tuple[Statement, Statement]:
    """The form on the complement of N, to be positive, and its terms that involve N, to be zero."""
    form, others = statement.form, _kernel(N.T)
    coupling = form.at(np.hstack([N, others])) - form.at(np.hstack([0 * N, others]))
    return (
        Statement(f"{statement.label}, off the saturated loop's equilibria", form.at(others)),
        Statement(f"{statement.label}, with equality on them", coupling),
    )


def _kernel(matrix: Matrix) -> Matrix:
    """Columns that are a basis of the null space."""
    rows = row_reduced(matrix)
    pivots = [int(np.flatnonzero(row)[0]) for row in rows]
    basis = identity(matrix.shape[1])
    basis[pivots] -= rows
    return np.delete(basis, pivots, axis=1)
