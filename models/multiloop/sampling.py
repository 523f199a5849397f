"""Transfer matrices behind a zero-order hold: exact difference equations, for any dead time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp
from scipy.linalg import block_diag, expm

from lyapkit.symbolic.blocks import realise
from lyapkit.symbolic.errors import InputError
from lyapkit.symbolic.exact import Floats

LONGEST_LAG = 100_000
_RADIUS = 1 + 1e-8
"""Poles beyond this circle count as unstable. It passes just outside the integrators."""


@dataclass(frozen=True, eq=False)
class Sampled:
    """x[k+1] = A x[k] + B w[k] and y[k] = C x[k] + D w[k], where w[k] holds u[k - lags] of the `channels`."""

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    channels: np.ndarray
    lags: np.ndarray

    def response(self, z: np.ndarray) -> np.ndarray:
        """The transfer matrix of a square system at each z."""
        taps = self.D + self.C @ np.linalg.solve(
            z[:, None, None] * np.eye(len(self.A)) - self.A, self.B[None]
        )
        return taps * z[:, None, None] ** -self.lags @ np.eye(len(self.C))[self.channels]

    def runner(self, samples: int) -> Callable[[int, Floats], Floats]:
        """A function that takes k and u[k], for k = 0, 1, ..., and returns y[k]."""
        states, width, longest = len(self.A), len(self.C), int(self.lags.max())
        history = np.zeros((longest + samples, width))
        flat, taps = history.ravel(), (longest - self.lags) * width + self.channels
        system = np.block([[self.A, self.B], [self.C, self.D]])
        stacked = np.zeros(system.shape[1])

        def step(k: int, u: Floats) -> Floats:
            history[longest + k] = u
            stacked[states:] = flat[k * width :][taps]
            new = system @ stacked
            stacked[:states] = new[:states]
            return new[states:]

        return step


def sampled(G: sp.Matrix, h: sp.Expr, place: str, measured: bool = False) -> Sampled:
    """G with its input held for h. If `measured`, the output is the next sample's, read before u changes.

    A delay of m h + f lets u[k - m - 1] act for the first f of an interval and u[k - m] for the rest.
    """
    parts = [(i, j, realise(sp.S(G[i, j]), place)) for i in range(G.rows) for j in range(G.cols)]
    flows, inflows, outputs, direct, channels, lags = [], [], [], [], [], []
    for i, j, block in parts:
        A, B, C, D = (np.array(m, dtype=float).reshape(m.shape) for m in (block.A, block.B, block.C, block.D))
        flow, whole = _held(A, B, float(h))
        inflow, through = np.zeros((len(A), 2 * B.shape[1])), np.zeros((1, 2 * B.shape[1]))
        for k, delay in enumerate(block.delays):
            if not 0 <= delay <= LONGEST_LAG * h:
                raise InputError(
                    f"{place}: a delay must be from 0 to {LONGEST_LAG:,} samples, not {delay / h}."
                )
            lag = sp.floor(delay / h)
            late = _held(A, B, float((lag + 1) * h - delay))[1][:, k]
            inflow[:, 2 * k], inflow[:, 2 * k + 1] = late, whole[:, k] - late
            through[0, 2 * k + int(not measured and delay != lag * h)] = D[0, k]
            channels += [j, j]
            lags += [int(lag), int(lag) + 1]
        row = np.eye(G.rows)[:, [i]]
        flows.append(flow)
        inflows.append(inflow)
        outputs.append(row @ (C @ flow if measured else C))
        direct.append(row @ (through + C @ inflow if measured else through))
    _check_unshared(flows, place)
    A, B = block_diag(*flows), block_diag(*inflows)
    return Sampled(A, B, np.hstack(outputs), np.hstack(direct), np.array(channels), np.array(lags))


def _held(A: Floats, B: Floats, time: float) -> tuple[Floats, Floats]:
    """exp(A time), and the state that a unit input builds up in that time."""
    n, m = B.shape
    both = expm(np.block([[A, B], [np.zeros((m, n + m))]]) * time)
    return both[:n, :n], both[:n, n:]


def _check_unshared(flows: Sequence[Floats], place: str) -> None:
    """Each entry has its own states, so a shared unstable pole would become one that no feedback reaches."""
    seen: list[complex] = []
    for flow in flows:
        unstable = (
            [pole for pole in np.linalg.eigvals(flow) if abs(pole) > _RADIUS]
            if np.isfinite(flow).all()
            else None
        )
        if unstable is None or any(abs(pole - other) < 1e-9 for pole in unstable for other in seen):
            raise InputError(
                f"{place}: an unstable pole is too fast for the sample time, or is shared by several "
                "entries of the transfer matrix. Use lyapkit simulate on the continuous loop."
            )
        seen += unstable


def unstable_poles(blocks: Sequence[Sampled], loop: Callable[[np.ndarray], np.ndarray]) -> int:
    """How many poles of the closed loop lie outside the unit circle, by Nyquist's criterion.

    That is the number among the `blocks` less the turns of det(I + loop(z)) about zero.
    """

    def directions(angles: Floats) -> np.ndarray:
        pieces = map(loop, np.array_split(_RADIUS * np.exp(1j * angles), 1 + angles.size // 2_000))
        return np.concatenate([np.linalg.slogdet(np.eye(L.shape[1]) + L)[0] for L in pieces])

    poles = np.concatenate([np.linalg.eigvals(block.A) for block in blocks])
    longest = len(blocks[0].C) * sum(int(block.lags.max()) for block in blocks)
    grids = (
        np.linspace(0, np.pi, 4 * longest + 500),
        np.geomspace(1e-10, np.pi, 2_000),
        np.abs(np.angle(poles)),
    )
    angles = np.unique(np.concatenate(grids))
    found = directions(angles)
    for _ in range(40):
        turns = np.angle(found[1:] * found[:-1].conj())
        if not (coarse := np.flatnonzero(np.abs(turns) > np.pi / 4)).size:
            break
        middles = (angles[coarse] + angles[coarse + 1]) / 2
        angles, found = (
            np.insert(angles, coarse + 1, middles),
            np.insert(found, coarse + 1, directions(middles)),
        )
    return int(np.sum(np.abs(poles) > _RADIUS) - round(turns.sum() / np.pi))
