"""What is known of the nonlinearities and delays, as forms with unknown multipliers."""

from collections.abc import Callable, Sequence

import numpy as np

from lyapkit.symbolic.claims import Form, Statement, Unknown, diagonal, quadratic, symmetric, whole
from lyapkit.symbolic.exact import Matrix, product
from lyapkit.symbolic.lure import Channel
from lyapkit.symbolic.methods.extension import Extended

GAIN = "gamma2"
"""The name of the unknown that stands for the squared gain."""


def among(channels: Sequence[Channel], wanted: Callable[[Channel], bool]) -> np.ndarray:
    return np.array([wanted(channel) for channel in channels], dtype=bool)


def known(name: str, a: Matrix, b: Matrix, nonnegative: np.ndarray, zero: np.ndarray | None = None) -> Form:
    """A nonnegative form, given the rows in which a * b >= 0 and those in which a * b = 0."""
    zero = np.zeros(len(a), dtype=bool) if zero is None else zero
    signed = nonnegative & ~zero
    return quadratic(a[signed], diagonal(name, int(signed.sum())), b[signed]) + quadratic(
        a[zero], diagonal(f"{name}_free", int(zero.sum()), nonnegative=False), b[zero]
    )


def sector(name: str, channels: Sequence[Channel], q: Matrix, v: Matrix) -> Form:
    """q (v - q) >= 0, since q / v lies between 0 and 1."""
    return known(name, q, v - q, np.ones(len(q), dtype=bool), among(channels, lambda c: c.is_kink))


def supply(w: Matrix, z: Matrix) -> Form:
    """gamma^2 |w|^2 - |z|^2."""
    return quadratic(w, Unknown(GAIN, len(w), len(w), "scalar", nonnegative=True)) - quadratic(z, None)


def history(system: Extended, onto: Matrix, suffix: str = "") -> tuple[Form, Form, list[Statement]]:
    """Bounds on F = h * integral of u(t - r h)' (S + (1 - r) R) u(t - r h) dr, for S, R > 0.

    By Bessel's inequality, with M_k the moments:

        F >= h sum (2 k + 1) M_k' S M_k,
        F' <= u' (S + R) u - delayed' S delayed - sum (2 k + 1) M_k' R M_k.

    Returns both bounds, as forms in the variable that `onto` maps to xi, and the conditions on S and R.
    Signals with the same delay share one S and one R.
    """
    value, rate, conditions = Form(onto.shape[1]), Form(onto.shape[1]), []
    for index, h in enumerate(dict.fromkeys(system.delays), start=1):
        rows = [row for row, other in enumerate(system.delays) if other == h]
        S, R = (symmetric(f"{letter}{index}{suffix}", len(rows)) for letter in "SR")
        u, delayed, *moments = (product(s[rows], onto) for s in (system.u, system.delayed, *system.moments))
        rate += quadratic(u, S) + quadratic(u, R) - quadratic(delayed, S)
        for k, moment in enumerate(moments):
            value += quadratic(moment, S) * ((2 * k + 1) * system.lengths[rows[0]])
            rate -= quadratic(moment, R) * (2 * k + 1)
        conditions += [Statement(f"{X.name} is positive definite", whole(X)) for X in (S, R)]
    return value, rate, conditions
