"""Linear loops that a Lur'e loop turns into: for small signals, for large ones, or at any fixed slopes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp
from flint import acb, acb_mat, arb, fmpq_mat

from lyapkit.symbolic.exact import (
    Floats,
    Matrix,
    floats,
    high_precision,
    identity,
    inverse,
    is_rational,
    number,
    product,
)
from lyapkit.symbolic.lure import Lure


@dataclass(frozen=True, eq=False)
class Frozen:
    """x' = A x + B (delayed, b, w) and (u, v, z) = C x + D (delayed, b, w), where q = slopes * v + b."""

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    delays: Matrix
    channels: int

    @cached_property
    def floats(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        return floats(self.A), floats(self.B), floats(self.C), floats(self.D), floats(self.delays)

    def response(self, frequencies: Floats) -> np.ndarray:
        """The frequency response from (b, w) to (v, z), by frequency, with the delays closed exactly."""
        A, B, C, D, delays = self.floats
        s, k = 1j * frequencies[:, None, None], len(delays)
        lag = np.exp(-s * delays[:, None])
        M = np.block(
            [[s * np.eye(len(A)) - A, 0 * s - B[:, :k]], [-lag * C[:k], np.eye(k) - lag * D[:k, :k]]]
        )
        driven = np.concatenate([0 * s + B[:, k:], lag * D[:k, k:]], axis=1)
        return np.hstack([C[k:], D[k:, :k]]) @ np.linalg.solve(M, driven) + D[k:, k:]

    @cached_property
    def poles(self) -> np.ndarray:
        """In floating point, with each delay as a second-order lag. They only suggest scales of time."""
        A, B, C, D, delays = self.floats
        k, rate = len(delays), 2 / delays[:, None]
        zero, one = np.zeros((k, k)), np.eye(k)
        rows = [
            [A, np.zeros((len(A), k)), B[:, :k]],
            [rate * C[:k], -rate * one, rate * D[:k, :k]],
            [np.zeros((k, len(A))), rate * one, zero - rate * one],
        ]
        return np.linalg.eigvals(np.block(rows))

    @property
    def slowest(self) -> float:
        """About the longest time constant."""
        rates = abs(self.poles.real)
        rates = rates[rates > 1e-10 * abs(self.poles).max(initial=0)]
        return float(1 / rates.min()) if len(rates) else 1 / (float(abs(self.poles).max(initial=0)) or 1.0)

    @property
    def integrates(self) -> bool:
        """It has a pole at exactly zero."""
        k = len(self.delays)
        static = np.block([[self.A, self.B[:, :k]], [self.C[:k], self.D[:k, :k] - identity(k)]])
        return is_rational(static) and fmpq_mat(*static.shape, static.ravel().tolist()).det() == 0

    def gains(self, frequencies: Floats) -> Floats:
        """From w to z, at each frequency."""
        m = self.channels
        return np.linalg.svd(self.response(frequencies)[:, m:, m:], compute_uv=False)[:, 0]

    def peak(self) -> tuple[float, np.ndarray]:
        """The frequency, and the complex direction of w, at which the gain from w to z is largest."""
        m, grid = self.channels, self.grid()
        values = self.gains(grid)
        padded = np.concatenate([[0], values, [0]])
        tops = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
        tops = tops[np.argsort(-values[tops], kind="stable")[:3]]
        low, high, rows = (
            grid[np.maximum(tops - 1, 0)],
            grid[np.minimum(tops + 1, len(grid) - 1)],
            range(len(tops)),
        )
        centre = grid[tops]
        for _ in range(6):
            fine = np.hstack([np.linspace(low, centre, 5)[:-1].T, np.linspace(centre, high, 5).T])
            values = self.gains(fine.ravel()).reshape(fine.shape)
            best = values.argmax(axis=1)
            low, centre, high = (fine[rows, (best + step).clip(0, 8)] for step in (-1, 0, 1))
        frequency = float(centre[values.max(axis=1).argmax()])
        direction = np.linalg.svd(self.response(np.array([frequency]))[0, m:, m:])[2][0].conj()
        return frequency, direction * np.exp(-1j * np.angle(direction[abs(direction).argmax()]))

    def grid(self) -> Floats:
        sizes = abs(self.poles[abs(self.poles) > 1e-13 * abs(self.poles).max(initial=0)])
        low, high = (sizes.min(), sizes.max()) if len(sizes) else (1.0, 1.0)
        # Resonances are narrow, so each gets a point; a hair off, so that none hits a pole on the axis.
        resonances = self.poles.imag[self.poles.imag > 0] * (1 + 1e-11)
        decades = np.log10(high / low) + 2
        middle = np.geomspace(low / 10.1, high * 10.1, int(decades * (80 if len(self.delays) else 12)))
        return np.unique(
            np.concatenate([low / np.array([1e4, 1e2]), middle, resonances, high * np.array([1e2, 1e4])])
        )

    def gain_at(self, frequency: float, direction: np.ndarray) -> float:
        """A rigorous lower bound on |z| / |w| for the sinusoid with this frequency and complex direction."""
        n, k, m = len(self.A), len(self.delays), self.channels
        with high_precision():
            s = acb(0, frequency)
            w = np.array([acb(value) for value in direction.tolist()], dtype=object)
            lag = np.array([(-s * h).exp() for h in self.delays], dtype=object)[:, None]
            rows = np.vstack([np.hstack([self.A, self.B]), lag * np.hstack([self.C, self.D])[:k]])
            M = np.diag(np.array([s] * n + [1] * k, dtype=object)) - rows[:, : n + k]
            driven = rows[:, n + k + m :] @ w
            inner = acb_mat(n + k, n + k, M.ravel().tolist()).solve(
                acb_mat(n + k, 1, driven.tolist()), nonstop=True
            )
            point = np.array([*inner.entries(), *[0] * m, *w], dtype=object)
            z = np.hstack([self.C, self.D])[k + m :] @ point
            ratio = arb(sum(abs(acb(e)) ** 2 for e in z) / sum(abs(e) ** 2 for e in w)).lower()
            return float(ratio.sqrt()) * (1 - 1e-15) if ratio > 0 else 0.0


def freeze(lure: Lure, slopes: Sequence[sp.Expr | int]) -> Frozen:
    n, m, k, _ = lure.sizes
    x, b, delayed, w = lure.parts()
    with high_precision():
        gains = np.array([number(sp.S(slope)) for slope in slopes], dtype=object)[:, None]
        others = lure.v.copy()
        others[:, n : n + m] = 0
        q = product(inverse(identity(m) - gains * lure.v[:, n : n + m]), gains * others + b)
        rows = product(np.vstack([lure.rate, lure.u, lure.v, lure.z]), np.vstack([x, q, delayed, w]))
    inputs = np.hstack([rows[:, n + m : n + m + k], rows[:, n : n + m], rows[:, n + m + k :]])
    return Frozen(rows[:n, :n], inputs[:n], rows[n:, :n], inputs[n:], lure.lengths[:, 0], m)


@dataclass(frozen=True, eq=False)
class Extremes:
    """The loop for small and for large signals; None where it does not become linear."""

    small: Frozen | None
    large: Frozen | None
    idle: Frozen
    """The loop with q = 0, which always exists."""


def extremes(lure: Lure) -> Extremes:
    near, far = [c.near_slope for c in lure.channels], [c.far_slope for c in lure.channels]
    idle = freeze(lure, [0] * len(near))
    small = None if None in near else freeze(lure, near) if any(near) else idle
    return Extremes(small, freeze(lure, far) if far and None not in far else None, idle)


def thresholds(lure: Lure) -> tuple[Floats, Floats]:
    """For each channel, the sizes of v at which it starts, and stops, changing its slope."""
    corners = [
        [abs(float(end)) for end in c.limits or (1,) if abs(end) not in (0, sp.oo)] or [1]
        for c in lure.channels
    ]
    return np.array([min(each) for each in corners], float), np.array([max(each) for each in corners], float)
