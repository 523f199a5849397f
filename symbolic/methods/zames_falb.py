"""Zames-Falb multipliers: a slope restriction also ties a nonlinearity's present to its past."""

from dataclasses import replace

import numpy as np

from lyapkit.symbolic.claims import Claim, Form, Statement, quadratic, symmetric
from lyapkit.symbolic.exact import identity, product, signals, zeros
from lyapkit.symbolic.methods.extension import Extended
from lyapkit.symbolic.methods.facts import among, history, known, supply


def claim(system: Extended) -> Claim:
    """With p = v - q, the pair (p, q) is monotone. So for signals in L2, and any average H of the past,

        <q, p> >= 0,    <q, p - H p> >= 0,    <p, q - H q> >= 0,    <q, v'> = 0,

    and for an odd nonlinearity the same holds with -H. These stay true as q is scaled down to zero.
    If the loop with q = 0 is stable and, for some symmetric P of any sign,

        (x' P x + F)' + facts < gamma^2 |w|^2 - |z|^2,

    then the theorem of integral quadratic constraints gives stability and |z| <= gamma |w| in L2.
    """
    x, q, _, w = system.parts()
    n, size = x.shape
    channels, p = system.channels, system.v - q
    every, odd = among(channels, lambda c: True), among(channels, lambda c: c.is_odd)
    # For max(v, 0) the product q p is zero, but not once q is scaled down. So its multiplier keeps its sign.
    facts = known("L", q, p, every)
    for j, (Hq, Hp) in enumerate(zip(system.past_q, system.past_p, strict=True), start=1):
        facts += known(f"Zp{j}", q, p - Hp, every) + known(f"Zq{j}", p, q - Hq, every)
        facts += known(f"Op{j}", q, p + Hp, odd) + known(f"Oq{j}", p, q + Hq, odd)
    dv = product(system.v[:, :n], system.rate)
    facts += known("Popov", q, dv, ~every, zero=among(channels, lambda c: c.is_proper))
    _, F_rate, conditions = history(system, identity(size))
    bounded = supply(w, system.z) - 2 * quadratic(x, symmetric("P", n), system.rate) - F_rate - facts
    dissipates = Statement("the multipliers' inequality holds", bounded)
    return Claim((dissipates, *conditions, *_linear_part_is_stable(system)))


def _linear_part_is_stable(system: Extended) -> list[Statement]:
    """V0 = x' P0 x + F0 is positive and falls when q = 0 and w = 0."""
    n, m, k, p = system.sizes
    P = symmetric("P0", n)
    x, e = signals(n, k)
    xi = np.vstack([x, zeros(m, n + k), e, zeros(p, n + k)])
    _, F_rate, conditions = history(system, xi, "_0")
    falls: Form = -(2 * quadratic(x, P, product(system.rate, xi)) + F_rate)
    F, _, _ = history(system, xi[:, :n], "_0")
    V = quadratic(identity(n), P) + F
    statements = [Statement("V is positive", V), Statement("V falls", falls), *conditions]
    return [replace(each, label=f"without the nonlinearities, {each.label}") for each in statements]
