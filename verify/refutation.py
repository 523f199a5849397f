"""Instability that shows in the loop's poles, for small signals or for large ones."""

import numpy as np
from scipy import linalg

from lyapkit.symbolic.exact import Floats
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.lure import Lure
from lyapkit.verify.frozen import Extremes, Frozen, thresholds
from lyapkit.verify.poles import pole_text, unstable_pole
from lyapkit.verify.simulation import Budget, integrate
from lyapkit.verify.witness import Witness

_BUDGET = Budget(steps=30_000, implicit_steps=2_000, switches=1_000)


def resting_state(loop: Loop, lure: Lure) -> Floats:
    return np.array([float(lure.rest[state]) for state in loop.states])


def refute_by_poles(loop: Loop, lure: Lure, linear: Extremes) -> Witness | None:
    """A witness that the equilibrium is not globally asymptotically stable, or None.

    Near the equilibrium a loop of dead zones is exactly linear, so a pole on the axis refutes too.
    Far from it the loop differs from a linear one by a bounded term b, so along the left eigenvector l
    of a pole s, |l x|' >= Re(s) |l x| - |l B b|, and a large enough start diverges.
    """
    is_smooth = any(channel.limits is None for channel in lure.channels)
    first, last = thresholds(lure)
    if linear.small and (pole := _pole(linear.small, strictly=is_smooth)) is not None:
        mode, _ = _mode(linear.small, pole)
        reach = abs(linear.small.floats[2][len(lure.delays) :][: len(first)] @ mode) / first
        start = 0.01 * mode.real / (reach.max(initial=0) or 0.01)
        subject = "for small signals the loop has" if lure.channels else "the loop has"
        return _witness(loop, lure, pole, start, f"{subject} {pole_text(pole)}")
    if linear.large and (pole := _pole(linear.large, strictly=True)) is not None:
        mode, left = _mode(linear.large, pole)
        push = abs(left @ linear.large.floats[1][:, len(lure.delays) :][:, : len(last)]) @ (2 * last)
        start = mode.real * 10 * (push / pole.real / abs(left @ mode.real) or 1)
        return _witness(
            loop, lure, pole, start, f"large signals diverge: the saturated loop has {pole_text(pole)}"
        )
    return None


def _pole(linear: Frozen, strictly: bool) -> complex | None:
    if len(linear.delays):
        return None
    return unstable_pole(linear.A, strictly)


def _mode(linear: Frozen, pole: complex) -> tuple[np.ndarray, np.ndarray]:
    """The right and left eigenvectors, the first turned so that its largest entry is one."""
    A, B, C, D, delays = linear.floats
    k, lag = len(delays), np.exp(-pole * delays)[:, None]
    if k:
        A = A + B[:, :k] @ np.linalg.lstsq(np.eye(k) - lag * D[:k, :k], lag * C[:k])[0]
    values, left, right = linalg.eig(A, left=True)
    nearest = abs(values - pole).argmin()
    return right[:, nearest] / right[abs(right[:, nearest]).argmax(), nearest], left[:, nearest].conj()


def _witness(loop: Loop, lure: Lure, pole: complex, offset: Floats, text: str) -> Witness:
    start = resting_state(loop, lure) + np.nan_to_num(offset, posinf=1e30, neginf=-1e30)
    until = min(5 / pole.real if pole.real else np.inf, 60 * np.pi / abs(pole) if pole else 10.0)
    return Witness(
        "pole",
        exact=not lure.delays,
        text=text,
        state=dict(zip(map(str, loop.states), start.tolist(), strict=True)),
        figures={"pole": [pole.real, pole.imag]},
        trajectory=integrate(loop, float(np.clip(until, 1e-90, 1e90)), initial=start, budget=_BUDGET),
    )
