"""Instability that shows in the loop's poles, for small signals or for large ones."""

from itertools import product

import numpy as np
from flint import fmpq_poly
from scipy import linalg

from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.exact import Floats, floats, is_rational, rationals
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.lure import Lure
from lyapkit.verify.linear.frozen import Extremes, Frozen, thresholds
from lyapkit.verify.linear.linearisation import Linear, characteristic
from lyapkit.verify.linear.operating import operating_point
from lyapkit.verify.linear.poles import pole_text, unstable_pole, unstable_root
from lyapkit.verify.linear.roots import spectrum
from lyapkit.verify.searches.scales import natural_scales
from lyapkit.verify.simulator.simulation import Budget, integrate
from lyapkit.verify.witness import Witness

_BUDGET = Budget(steps=30_000, implicit_steps=2_000, switches=1_000)


def refute_by_poles(loop: Loop, lure: Lure, linear: Extremes) -> Witness | None:
    """A witness that the equilibrium is not globally asymptotically stable, or None.

    Near the equilibrium a loop of dead zones is exactly linear, so a pole on the axis refutes too.
    Far from it the loop differs from a linear one by a bounded term b, so along the left eigenvector l
    of a pole s, |l x|' >= Re(s) |l x| - |l B b|, and a large enough start diverges.
    """
    is_smooth = any(channel.limits is None for channel in lure.channels)
    first, last = thresholds(lure)
    rest, exact = np.array([float(lure.rest[state]) for state in loop.states]), not lure.delays
    if linear.small and (pole := _pole(linear.small, strictly=is_smooth)) is not None:
        mode, _ = _mode(linear.small, pole)
        reach = abs(linear.small.floats[2][len(lure.delays) :][: len(first)] @ mode) / first
        start = 0.01 * mode.real / (reach.max(initial=0) or 0.01)
        subject = "for small signals the loop has" if lure.channels else "the loop has"
        return _witness(loop, pole, rest + start, f"{subject} {pole_text(pole)}", exact)
    if linear.large and (pole := _pole(linear.large, strictly=True)) is not None:
        mode, left = _mode(linear.large, pole)
        push = abs(left @ linear.large.floats[1][:, len(lure.delays) :][:, : len(last)]) @ (2 * last)
        start = mode.real * 10 * (push / pole.real / abs(left @ mode.real) or 1)
        text = f"large signals diverge: the saturated loop has {pole_text(pole)}"
        return _witness(loop, pole, rest + start, text, exact)
    return None


def unbounded_gain(lure: Lure, linear: Extremes) -> Witness | None:
    """A witness that the gain is infinite: large inputs drive the outputs through a pole on the axis."""
    large, (n, m, k, p) = linear.large, lure.sizes
    if not (p and large and not k and is_rational(np.block([[large.A, large.B], [large.C, large.D]]))):
        return None
    if unstable_pole(large.A, strictly=False) is None:
        return None
    for output, source in product(range(m, len(large.C)), range(m, m + p)):
        rows = np.block([[large.A, large.B[:, [source]]], [large.C[[output]], large.D[output, source]]])
        below, above = (minor.parts.get(0, fmpq_poly(0)) for minor in Linear(rows.tolist(), n, []).minors())
        if (pole := unstable_root(below // below.gcd(above), strictly=False)) is not None:
            text = f"large inputs reach the output through the saturated loop, which has {pole_text(pole)}"
            return Witness("unbounded gain", True, text, figures={"pole": [pole.real, pole.imag]})
    return None


def refute_by_linearisation(loop: Loop) -> Witness | None:
    """A witness that an equilibrium of a smooth loop is unstable, by Lyapunov's first method."""
    try:
        point = operating_point(loop)
        pole = spectrum(characteristic(loop, point)).rightmost
    except NotApplicable:
        return None
    # Irrational slopes are rounded, which can move a repeated pole off the axis by a root of the error.
    scales = natural_scales(loop, point)
    if pole is None or not 1e-6 * max(abs(pole), scales.fastest) < pole.real < np.inf:
        return None
    where = ", ".join(f"{state} = {value:.5g}" for state, value in zip(loop.states, scales.rest, strict=True))
    offset = 1e-3 * scales.units * np.random.default_rng(0).uniform(0.5, 1, len(scales.rest))
    text = f"the equilibrium {where} is unstable: its linearisation has {pole_text(pole)}"
    return _witness(loop, pole, scales.rest + offset, text, exact=False)


def _pole(linear: Frozen, strictly: bool) -> complex | None:
    k = len(linear.delays)
    if not k:
        return unstable_pole(linear.A, strictly)
    rows = np.block([[linear.A, linear.B[:, :k]], [linear.C[:k], linear.D[:k, :k]]])
    rows, delays = (each if is_rational(each) else rationals(floats(each)) for each in (rows, linear.delays))
    try:
        pole = spectrum(Linear(rows.tolist(), len(linear.A), delays.tolist()).minors()[0]).rightmost
    except NotApplicable:
        return None
    return pole if pole and 1e-8 * abs(pole) < pole.real else None


def _mode(linear: Frozen, pole: complex) -> tuple[np.ndarray, np.ndarray]:
    """The right and left eigenvectors, the first turned so that its largest entry is one."""
    A, B, C, D, delays = linear.floats
    k, lag = len(delays), np.exp(-pole * delays)[:, None]
    if k:
        A = A + B[:, :k] @ np.linalg.lstsq(np.eye(k) - lag * D[:k, :k], lag * C[:k])[0]
    values, left, right = linalg.eig(A, left=True)
    nearest = abs(values - pole).argmin()
    return right[:, nearest] / right[abs(right[:, nearest]).argmax(), nearest], left[:, nearest].conj()


def _witness(loop: Loop, pole: complex, start: Floats, text: str, exact: bool) -> Witness:
    start = np.nan_to_num(start, posinf=1e30, neginf=-1e30)
    until = min(8 / pole.real if pole.real else np.inf, 60 * np.pi / abs(pole) if pole else 10.0)
    return Witness(
        "pole",
        exact,
        text,
        state=dict(zip(map(str, loop.states), start.tolist(), strict=True)),
        figures={"pole": [pole.real, pole.imag]},
        trajectory=integrate(loop, float(np.clip(until, 1e-90, 1e90)), initial=start, budget=_BUDGET),
    )
