"""Loops that integrate while they saturate, such as x' = -sat(x), so that no V falls exponentially."""

import numpy as np
from flint import fmpq_mat

from lyapkit.symbolic.claims import Claim, Form, Product, Statement
from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.exact import Matrix, identity, is_rational, product, signals, zeros
from lyapkit.symbolic.methods.extension import Extended
from lyapkit.symbolic.methods.facts import among


def relaxed(claim: Claim, system: Extended) -> Claim:
    """Let the form that bounds -V' be zero on a subspace N, and positive off it.

    On N, x', e and w are zero, and each channel has q = 0 or, if the equilibrium is inside its limits, q = v.
    A real signal has q = v only where q = 0. As the loop with q = 0 has one equilibrium, it meets N only
    there. So V' is negative, and bounded away from zero on compact sets, everywhere else.
    """
    positive, falls, *conditions = claim.positive
    n, m, k, p = system.sizes
    if not all(map(is_rational, (system.rate, system.v, system.z, system.lengths))):
        raise NotApplicable("a marginal proof needs rational coefficients")
    rate, v, (_, q) = system.rate[:, : n + m], system.v[:, : n + m], signals(n, m)
    if _kernel(np.vstack([rate, q])).shape[1]:
        raise NotApplicable("the unsaturated loop has a pole at zero")

    def still(chosen: list[bool]) -> Matrix:
        return _kernel(np.vstack([rate, q - np.where(np.array(chosen)[:, None], v, 0)]))

    inside = [c.limits is not None and all([c.limits[0] < 0, c.limits[1] > 0]) for c in system.channels]
    alone = [inside[i] and still([j == i for j in range(m)]).shape[1] > 0 for i in range(m)]
    N = still(alone if any(alone) else inside)
    if not N.shape[1]:
        raise NotApplicable("the saturated loop has no pole at zero")
    # After (x, q, e, w), a piecewise-quadratic claim has the fed channels' q0, and then the rates of q0.
    own = N[n:][among(system.channels, lambda c: c.fed)]
    N = np.vstack([N, zeros(k + p, N.shape[1]), own, zeros(m, N.shape[1])])[: falls.form.size]
    others, count = _kernel(N.T), N.shape[1]
    whole = np.hstack([N, others])
    off = whole.copy()
    off[:, :count] = 0
    coupling = _substituted(falls.form, whole) - _substituted(falls.form, off)
    return Claim(
        (positive, Statement("V falls wherever the state moves", _substituted(falls.form, others)), *conditions),
        (Statement("V' has no term along the saturated loop's equilibria", coupling),),
    )


def _substituted(form: Form, basis: Matrix) -> Form:
    """The form at xi = basis @ eta, as a form in eta."""
    terms = [term for term in form.terms if isinstance(term, Product)]
    assert len(terms) == len(form.terms)
    moved = (Product(product(t.left, basis), t.unknown, product(t.right, basis)) for t in terms)
    return Form(basis.shape[1], tuple(moved))


def _kernel(matrix: Matrix) -> Matrix:
    """Columns that are a basis of the null space."""
    reduced, rank = fmpq_mat(*matrix.shape, matrix.ravel().tolist()).rref()
    rows = np.array(reduced.tolist(), dtype=object)[:rank]
    pivots = [int(np.flatnonzero(row)[0]) for row in rows]
    basis = identity(matrix.shape[1])
    basis[pivots] -= rows
    return np.delete(basis, pivots, axis=1)
