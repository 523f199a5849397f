"""Telling divergence from a large transient.

Growth alone shows nothing: x' = x (y - 1), y' = -y is globally stable, yet x may grow by any factor.
It counts only if it follows one law over many decades, and nothing in the loop is left to change that law.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import sympy as sp

from lyapkit.symbolic.loop import Loop
from lyapkit.verify.searches.scales import Scales
from lyapkit.verify.simulator.evaluation import is_affine, number
from lyapkit.verify.simulator.simulation import Budget, Trajectory, integrate

_BLOCKS = 4
_ESCAPE_STAGES = 18
_FEWEST_STAGES = 10
"""Enough for polynomial equations whose slopes then outgrow the simulator's range."""


@dataclass(frozen=True)
class Growth:
    decades: float
    """Over which it was confirmed."""
    rate: float | None
    """The exponent, if the growth is exponential."""
    escapes: bool = False
    """The state is infinite after a finite time."""


def confirm_growth(loop: Loop, scales: Scales, start: np.ndarray, until: float) -> Growth | None:
    """How the state grows without bound from this start; None if that is not certain."""
    if not _is_linear_at_infinity(loop):
        return None if loop.delays else _escape(loop, scales, start, until)
    spread = float(scales.units.max() / scales.units.min())
    # A chain of n lags can imitate an exponential for up to n / 2 decades.
    for decades, lengthenings in ((8 + len(start) / 2, 8), (80 + len(start) / 2, 2)):
        budget = Budget(100_000, 4_000, 8_000, growth=min(10 ** (decades + 2) * spread, 1e200))
        for _ in range(lengthenings):
            run = integrate(loop, until, initial=start, budget=budget)
            passages = _passages(run, scales, decades)
            if passages is not None or run.exhausted or run.diverged:
                break
            if scales.peak(run, 0.5, 1) < 2 * scales.peak(run, 0, 0.1):
                return None
            until *= 12
        if passages is None or not _outgrows_kinks(loop, run, passages):
            return None
        if growth := _steady(run, scales, passages):
            return growth
        until = 12 * float(run.t[passages[-1]])
    return None


def _is_linear_at_infinity(loop: Loop) -> bool:
    """Piecewise affine, apart from bounded terms."""
    switches = {switch.output for switch in loop.switches}
    for right in (*loop.rates, *(element.argument for element in loop.elements)):
        numeric = right.xreplace(loop.values)
        bounded = {call: sp.Dummy() for call in numeric.atoms(sp.tanh, sp.sin, sp.cos) if not call.is_number}
        if not is_affine(numeric.xreplace(bounded), switches):
            return False
    return True


def _passages(run: Trajectory, scales: Scales, decades: float) -> np.ndarray | None:
    """The samples at which the size first passes evenly spaced levels, if it grows by so many decades."""
    sizes = np.maximum.accumulate(np.nan_to_num(scales.size(run.x), nan=0, posinf=0))
    levels = 10 * max(sizes[0], 1) * np.logspace(0, decades, _BLOCKS + 1)
    return sizes.searchsorted(levels) if sizes[-1] >= levels[-1] else None


def _steady(run: Trajectory, scales: Scales, passages: np.ndarray) -> Growth | None:
    """Growth by the same factor in each swing, or at a constant rate in a direction that has settled."""
    deviations, times = scales.deviation(run.x), np.diff(run.t[passages])
    sizes = np.abs(deviations[passages]).max(axis=1)
    decades = float(np.log10(sizes[-1] / sizes[0]))
    rate = float(np.log(sizes[-1] / sizes[0]) / times.sum()) if _even(times) else None
    if not (times.min() > 0 and scales.resolves(np.log(sizes[-1] / sizes[-2]) / times[-1])):
        return None
    late = np.abs(deviations[passages[-2] : passages[-1] + 1]).max(axis=0)
    leading = deviations[:, late > 1e-6 * late.max()]
    reversals = np.cumsum(leading[1:] * np.sign(leading[:-1]) < 0, axis=0)[np.maximum(passages - 1, 0)]
    for swings in np.diff(reversals, axis=0).T:
        # A stable chain of n integrators swings up to n times on its way home.
        if swings.min() and swings.sum() > min(len(scales.rest) + 1, 11) and _even(swings + 2):
            return Growth(decades, rate)
    before, after = leading[passages[-2:]] / sizes[-2:, None]
    return Growth(decades, rate) if rate and np.allclose(before, after, rtol=1e-8, atol=0) else None


def _even(counts: np.ndarray) -> bool:
    return bool(0 < counts.max() <= 1.5 * counts.min())


def _outgrows_kinks(loop: Loop, run: Trajectory, passages: np.ndarray) -> bool:
    """Whether no limit lies still ahead, and no switch waits for a signal that is not growing."""
    early, late = slice(0, passages[1] + 1), slice(passages[-2], passages[-1] + 1)
    for argument, limit, jumps in _kinks(loop, run, passages[-1]):
        growing, others = 0.0, limit
        for term in sp.Add.make_args(sp.expand(argument.xreplace(loop.values))):
            values = np.abs(run.values(term))
            if values[late].max() > 10 * values[early].max():
                growing = max(growing, values[late].max())
            else:
                others = max(others, values[late].max())
        if (growing or jumps) and not growing > 100 * others:
            return False
        if jumps and np.abs(run.values(argument)[late]).max() < 1e-6 * growing:
            return False
    return True


def _kinks(loop: Loop, run: Trajectory, sample: int) -> Iterator[tuple[sp.Expr, float, bool]]:
    """Each nonlinearity's argument, how far from zero it still bends, and whether its output jumps."""
    for switch in loop.switches:
        if 0 < run.values(switch.output)[sample] < 1:
            # While the state slides, the argument is zero, and its rates on the two sides decide.
            rate = sum(switch.argument.diff(x) * f for x, f in zip(loop.states, loop.rates, strict=True))
            yield sp.S(rate).xreplace({s.output: sp.Rational(3, 7) for s in loop.switches}), 0.0, True
        else:
            yield switch.argument, 0.0, True
    for zone in loop.dead_zones:
        ends = [abs(number(end.xreplace(loop.values))) for end in (zone.low, zone.high) if end.is_finite]
        yield zone.argument, max(ends), False
    for right in (*loop.rates, *(element.argument for element in loop.elements)):
        yield from ((call.args[0], 1.0, False) for call in right.atoms(sp.Function))


def _escape(loop: Loop, scales: Scales, start: np.ndarray, until: float) -> Growth | None:
    """Finite escape: each hundredfold growth takes less than half as long as the one before."""
    x, before = start, np.inf
    budget = Budget(implicit_steps=300, switches=300, growth=1e4 * scales.units.max() / scales.units.min())
    is_polynomial = not loop.elements and all(rate.is_polynomial(*loop.states) for rate in loop.rates)
    for stage in range(_ESCAPE_STAGES):
        run = integrate(loop, until, initial=x, budget=budget)
        sizes = np.nan_to_num(scales.size(run.x), nan=0, posinf=0)
        passed = int(np.argmax(sizes > 100 * sizes[0]))
        if not passed and is_polynomial and stage >= _FEWEST_STAGES and run.ending == "undefined":
            break
        if not passed or (stage > 3 and not run.t[passed] < before / 2) or run.t[passed] < 1e-90:
            return None
        x, until = run.x[passed], 2 * float(run.t[passed])
        before = float(run.t[passed])
    if not _outgrows_kinks(loop, run, np.array([0, 0, passed, passed])):
        return None
    return Growth(float(np.log10(scales.size(x) / scales.size(start))), None, escapes=True)
