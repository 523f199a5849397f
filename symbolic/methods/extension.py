"""A Lur'e loop with the extra states that a proof may use, in the coordinates that suit the solver.

The extra states are functions of the loop's past. They approximate nothing and change no signal.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from lyapkit.symbolic.exact import Matrix, Number, inverse, product, signals, zeros
from lyapkit.symbolic.lure import Channel, Lure


@dataclass(frozen=True, eq=False)
class Extended:
    """Signals of xi = (x, q, e, w), where x includes the extra states and e completes `delayed`."""

    channels: tuple[Channel, ...]
    delays: tuple[sp.Expr, ...]
    lengths: Matrix
    """Of the delays, in the unit of time that `rate` refers to."""
    rate: Matrix
    v: Matrix
    z: Matrix
    u: Matrix
    delayed: Matrix
    moments: tuple[Matrix, ...]
    """moments[k] is the integral of L_k(r) u(t - r h) over 0 < r < 1, with L_k the Legendre polynomials."""
    past_q: tuple[Matrix, ...]
    """Averages of the past of q, each through a filter with a positive impulse response of area one."""
    past_p: tuple[Matrix, ...]
    """The same for p = v - q."""

    @property
    def sizes(self) -> tuple[int, int, int, int]:
        n, m, k = len(self.rate), len(self.v), len(self.u)
        return n, m, k, self.rate.shape[1] - n - m - k

    def parts(self) -> list[Matrix]:
        """The signals x, q, e and w."""
        return signals(*self.sizes)


@dataclass(frozen=True, eq=False)
class Coordinates:
    """old state = T new state and new time = speed * old time. The rest are the signals' positive units."""

    T: Matrix
    speed: Number
    q: Matrix
    u: Matrix
    w: Number
    z: Number


def extend(lure: Lure, order: int, filters: Sequence[Sequence[Number]]) -> Extended:
    """Add `order` Legendre moments of each delayed signal, and a chain of lags for each list of poles."""
    n, m, k, p = lure.sizes
    lags = sum(map(len, filters))
    x, *rest = signals(n, *[k] * order, *[m] * (2 * lags), m, k, p)
    moments, past_q, past_p = rest[:order], rest[order : order + lags], rest[order + lags : -3]
    q, e, w = rest[-3:]
    # Any e makes a valid variable. This one is small at low frequencies, which helps the scaling.
    delayed = e + sum((2 * j + 1) * moment for j, moment in enumerate(moments))
    original = np.vstack([x, q, delayed, w])
    rate, v, u, z = (product(rows, original) for rows in (lure.rate, lure.v, lure.u, lure.z))

    rates = [rate]
    lengths, per_delay = lure.lengths[:, 0], lure.lengths[:, 1:]
    for i in range(order):
        # By parts, with L_i(0) = (-1)^i, L_i(1) = 1 and L_i' = sum of (4 j + 2) L_j, j = i - 1, i - 3, ...
        lower = sum((2 * (2 * j + 1) * moments[j] for j in range(i - 1, -1, -2)), zeros(*u.shape))
        rates.append(per_delay * ((-1) ** i * u - delayed + lower))
    for source, averages in ((q, iter(past_q)), (v - q, iter(past_p))):
        for poles in filters:
            previous = source
            for pole, average in zip(poles, averages, strict=False):
                rates.append((previous - average) * pole)
                previous = average
    memory = map(tuple, (moments, past_q, past_p))
    return Extended(lure.channels, lure.delays, lengths, np.vstack(rates), v, z, u, delayed, *memory)


def rescale(system: Extended, to: Coordinates) -> Extended:
    """The same system in new coordinates. Its gain is the old one times to.w / to.z."""
    n, _, _, p = system.sizes
    units = np.concatenate([to.q, to.u, np.full(p, to.w, dtype=object)])

    def moved(signal: Matrix) -> Matrix:
        return np.hstack([product(signal[:, :n], to.T), signal[:, n:] * units])

    def in_q(signal: Matrix) -> Matrix:
        return moved(signal) / to.q[:, None]

    def in_u(signal: Matrix) -> Matrix:
        return moved(signal) / to.u[:, None]

    return replace(
        system,
        rate=product(inverse(to.T * to.speed), moved(system.rate)),
        v=in_q(system.v),
        z=moved(system.z) / to.z,
        u=in_u(system.u),
        delayed=in_u(system.delayed),
        moments=tuple(map(in_u, system.moments)),
        past_q=tuple(map(in_q, system.past_q)),
        past_p=tuple(map(in_q, system.past_p)),
        lengths=system.lengths * to.speed,
    )
