"""The circle criterion: a quadratic storage function and the sector fact."""

import numpy as np

from lyapkit.symbolic.claims import Claim, Statement, quadratic, symmetric
from lyapkit.symbolic.exact import identity, signals, zeros
from lyapkit.symbolic.methods.extension import Extended
from lyapkit.symbolic.methods.facts import history, sector, supply


def claim(system: Extended) -> Claim:
    """With V = x' P x + F, where F stores what is in the delays:

        V > 0,    V' + q' L (v - q) < gamma^2 |w|^2 - |z|^2.

    As q' L (v - q) >= 0, V falls when w = 0, and integrating from rest gives |z| <= gamma |w| in L2.
    """
    x, q, _, w = system.parts()
    n, size = x.shape
    P = symmetric("P", n)
    _, F_rate, conditions = history(system, identity(size))
    V_rate = 2 * quadratic(x, P, system.rate) + F_rate
    falls = supply(w, system.z) - V_rate - sector("L", system.channels, q, system.v)

    (x,) = signals(n)
    F, _, _ = history(system, np.vstack([x, zeros(size - n, n)]))
    V = quadratic(x, P) + F
    return Claim(
        (
            Statement("V is positive", V),
            Statement("V falls" + " faster than energy is supplied" * bool(len(w)), falls),
            *conditions,
        )
    )
