"""A piecewise-quadratic storage function, V = [x; q]' P [x; q], in one inequality for all cells."""

import numpy as np

from lyapkit.symbolic.claims import Claim, Statement, quadratic, symmetric
from lyapkit.symbolic.exact import product, signals, zeros
from lyapkit.symbolic.methods.extension import Extended
from lyapkit.symbolic.methods.facts import among, history, known, sector, supply


def claim(system: Extended) -> Claim:
    """Let q0 = phi(v0) be the nonlinearities' outputs with w and e left out, a function of x alone.

    With V = [x; q0]' P [x; q0] + F, where F stores what is in the delays:

        V - sector(q0, v0) > 0,    V' + facts < gamma^2 |w|^2 - |z|^2.

    The facts hold at almost every instant, each with a diagonal multiplier:

        q (v - q) >= 0,   q0 (v0 - q0) >= 0,   (q - q0) (v - v0 - q + q0) >= 0,
        q0' (v0' - q0') >= 0, and = 0 for a dead zone,
        q0 (v0' - q0') = 0 for a dead zone that is idle at the equilibrium.
    """
    n, m, k, p = system.sizes
    channels, fed = system.channels, among(system.channels, lambda c: c.fed)
    C, D = system.v[:, :n], system.v[:, n : n + m]
    P = symmetric("P", n + m)

    x, q, e, w, own, dq0 = signals(n, m, k, p, int(fed.sum()), m)
    xi = np.vstack([x, q, e, w])
    dx, v, z = (product(signal, xi) for signal in (system.rate, system.v, system.z))
    q0 = q.copy()
    q0[fed] = own
    v0, dv0 = product(C, x) + product(D, q0), product(C, dx) + product(D, dq0)
    every, none = np.ones(m, dtype=bool), np.zeros(m, dtype=bool)
    facts = (
        sector("L", channels, q, v)
        + known("L0", q0, v0 - q0, fed)
        + known("L1", q - q0, v - v0 - q + q0, fed)
        + known("N1", dq0, dv0 - dq0, every, zero=among(channels, lambda c: c.limits is not None))
        + known("N2", q0, dv0 - dq0, none, zero=among(channels, lambda c: c.is_centred))
    )
    _, F_rate, conditions = history(system, xi)
    V_rate = 2 * quadratic(np.vstack([x, q0]), P, np.vstack([dx, dq0])) + F_rate
    falls = supply(w, z) - V_rate - facts

    x, q0 = signals(n, m)
    F, _, _ = history(system, np.vstack([x, zeros(m + k + p, n + m)]))
    V = quadratic(np.vstack([x, q0]), P) + F
    positive = V - sector("M", channels, q0, product(C, x) + product(D, q0))
    return Claim(
        (
            Statement("V is positive", positive),
            Statement("V falls" + " faster than energy is supplied" * bool(len(w)), falls),
            *conditions,
        )
    )
