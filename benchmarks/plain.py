"""The baseline: the piecewise-quadratic LMI written by hand in cvxpy, solved, and not checked.

Run as a script with a count, it sweeps the cooling loop's Tt from 1 to 6 in a plain loop.
"""

import sys
import warnings

import cvxpy as cp
import numpy as np

Matrices = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""A, Bq, Bw, Cv and Cz in x' = A x + Bq dz(v) + Bw w, v = Cv x and z = Cz x."""


def gain(system: Matrices, solver: str = cp.CLARABEL) -> tuple[float | None, str]:
    """The bound, and the status that the solver gives it."""
    A, Bq, Bw, Cv, Cz = system
    (n, m), p = Bq.shape, Bw.shape[1]
    x, q, dq, w = np.split(np.eye(n + 2 * m + p), [n, n + m, n + 2 * m])
    dx = A @ x + Bq @ q + Bw @ w
    P, gamma2 = cp.Variable((n + m, n + m), symmetric=True), cp.Variable()
    L, N1, N2 = cp.Variable(m, nonneg=True), cp.Variable(m), cp.Variable(m)
    half = (
        np.vstack([x, q]).T @ P @ np.vstack([dx, dq])
        + q.T @ cp.diag(L) @ (Cv @ x - q)
        + (dq.T @ cp.diag(N1) + q.T @ cp.diag(N2)) @ (Cv @ dx - dq)
    )
    falls = half + half.T + (Cz @ x).T @ (Cz @ x) - gamma2 * w.T @ w
    problem = cp.Problem(cp.Minimize(gamma2), [P >> 0, falls << 0])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem.solve(solver=solver)
    except cp.SolverError:
        return None, "error"
    return None if gamma2.value is None else float(np.sqrt(max(gamma2.value, 0))), problem.status


def cooling(Tt: float) -> Matrices:
    """The bundled loop with five states: two integrators, the shared lag, and the two slow lags."""
    I1, I2, a, b, c, q, d = np.eye(7)
    y = b + (0.14 - 0.017) * c
    u1 = 0.03 * y + I1
    u2, v = 0.05 * u1 + I2, u1 - q + d
    w = -7.8 * v - 1.1 * u2 + a
    lag = -1.1 * a - 7.8 * (0.036 - 1.1) * v - 1.1 * (1.9 - 1.1) * u2
    rates = np.array([0.03 * y - q / Tt, 0.05 / 30 * u1, lag, w - 0.016 * b, b - 0.017 * c])
    return rates[:, :5], rates[:, 5:6], rates[:, 6:], u1[None, :5], y[None, :5]


if __name__ == "__main__":
    print([gain(cooling(Tt))[0] for Tt in np.linspace(1, 6, int(sys.argv[1]))])
