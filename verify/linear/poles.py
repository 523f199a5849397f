"""Exact evidence that a matrix has an eigenvalue outside the open left half plane."""

import numpy as np
from flint import acb_mat, fmpq_mat, fmpq_poly

from lyapkit.symbolic.exact import Matrix, floats, high_precision, is_rational


def unstable_pole(A: Matrix, strictly: bool) -> complex | None:
    """The rightmost eigenvalue, if it is certainly right of the axis or, unless `strictly`, exactly on it."""
    estimates = np.linalg.eigvals(floats(A))
    if (estimates.real < -1e-6 * abs(estimates).max(initial=0)).all():
        return None
    size, entries = len(A), A.ravel().tolist()
    if is_rational(A):
        return unstable_root(fmpq_mat(size, size, entries).charpoly(), strictly)
    with high_precision():
        return _rightmost(_enclosed_eigenvalues(acb_mat(size, size, entries)))


def unstable_root(polynomial: fmpq_poly, strictly: bool) -> complex | None:
    with high_precision():
        right = _rightmost([root for root, _ in polynomial.complex_roots()])
    if right is not None or strictly:
        return right
    # Roots that p(s) shares with p(-s) lie on the axis or come in pairs about it; no pair was found above.
    shared = polynomial.gcd(polynomial(fmpq_poly([0, -1])))
    on_axis = [root for root, _ in shared.complex_roots() if root.real.contains(0)]
    return complex(0, max(float(root.imag) for root in on_axis)) if on_axis else None


def _rightmost(roots: list) -> complex | None:
    right = [complex(root) for root in roots if root.real > 0]
    return max(right, key=lambda root: (root.real, root.imag), default=None)


def _enclosed_eigenvalues(A: acb_mat) -> list:
    try:
        return list(A.eig(multiple=True))
    except ValueError:
        return []


def pole_text(pole: complex) -> str:
    """Such as "a pole at +1" or "poles at 0.1 +- 2j"."""
    real = f"{pole.real:+.5g}" if pole.real else "0"
    if not pole.imag:
        return f"a pole at {real}"
    return f"poles at {real + ' ' if pole.real else ''}+-{' ' if pole.real else ''}{abs(pole.imag):.5g}j"
