"""A loop's natural sizes and pace, so that a search does not depend on the user's units."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp

from lyapkit.symbolic.elements import DeadZone, Delay
from lyapkit.symbolic.loop import Loop
from lyapkit.verify.simulator.dynamics import Dynamics
from lyapkit.verify.simulator.evaluation import PROBE, number
from lyapkit.verify.simulator.trajectory import Trajectory

_Term = tuple[float, dict[sp.Symbol, float]]
"""The logarithm of a coefficient's size, and the power of each symbol."""

_PACE = sp.Dummy("pace")


@dataclass(frozen=True, eq=False)
class Scales:
    rest: np.ndarray
    units: np.ndarray
    """A deviation of each state at which the nonlinearities begin to matter."""
    poles: tuple[np.ndarray, ...]
    """The sizes of the poles at a few states, near and far, with the delays cut open."""
    fastest: float
    slowest: float
    """Of the modes that are not integrators."""

    def resolves(self, rate: float) -> bool:
        """Whether motion this slow is real. Rounding moves a k-fold pole at zero by 1e-16^(1/k)."""
        k = max(int((poles < 3 * rate).sum()) for poles in self.poles)
        return min(rate / self.fastest, 1) ** max(k, 1) > 1e-13

    def deviation(self, x: np.ndarray) -> np.ndarray:
        return (x - self.rest) / self.units

    def size(self, x: np.ndarray) -> np.ndarray:
        return np.abs(self.deviation(x)).max(axis=-1)

    def peak(self, run: Trajectory, start: float, end: float) -> float:
        """The largest size between two fractions of the run's length."""
        first, last = run.t.searchsorted([start * run.t[-1], end * run.t[-1]])
        return float(self.size(run.x[max(first - 1, 0) : last + 1]).max())


def natural_scales(loop: Loop, rest: Mapping[sp.Symbol, sp.Expr]) -> Scales:
    """The units in which all terms of each equation are nearest to equal, by least squares on logarithms."""
    centre = np.array([number(sp.S(rest.get(state, 0))) for state in loop.states])
    balances = list(_balances(loop))
    symbols = list(dict.fromkeys([_PACE, *loop.states, *(s for _, powers in balances for s in powers)]))
    powers = np.array([[term.get(s, 0.0) for s in symbols] for _, term in balances]).reshape(-1, len(symbols))
    logs = np.linalg.lstsq(powers, -np.array([size for size, _ in balances]), rcond=None)[0]
    pace, *units = np.exp(logs[: 1 + len(centre)].clip(-150, 150))
    dynamics = Dynamics(loop)
    poles = tuple(_poles(dynamics, centre, np.array(units)))
    rates = np.concatenate([*poles, 1 / np.array(dynamics.delays)])
    rates = rates[rates > 1e-7 * rates.max()] if rates.max() > 1e-5 * pace else np.array([pace])
    return Scales(centre, np.array(units), poles, rates.max(), rates.min())


def _balances(loop: Loop) -> Iterator[_Term]:
    """Ratios that should be near one: each term against what it helps to make."""
    fixed = {**loop.values, **loop.zero_inputs}
    switches = {switch.output: sp.Rational(3, 7) for switch in loop.switches}
    equations = [({x: 1, _PACE: 1}, rate) for x, rate in zip(loop.states, loop.rates, strict=True)]
    equations += [({element.output: 1}, element.argument) for element in loop.elements]
    for element in loop.elements:
        if isinstance(element, DeadZone):
            equations += [({element.output: 1}, e) for e in (element.low, element.high) if e.is_finite]
        if isinstance(element, Delay):
            equations.append(({_PACE: 1}, 1 / element.time))
    for _, right in list(equations):
        equations += [({}, call.args[0]) for call in sorted(right.atoms(sp.Function), key=str)]
    for left, right in equations:
        for size, powers in _terms(right.xreplace(fixed | switches)):
            yield size, {s: powers.get(s, 0) - left.get(s, 0) for s in (*powers, *left)}


def _terms(expression: sp.Expr) -> list[_Term]:
    """The monomials of an expression. A call counts as one, and a sum under a power as its first term."""
    if expression.is_number:
        size = abs(number(expression))
        return [(math.log(size), {})] if 0 < size < math.inf else []
    if expression.is_Symbol:
        return [(0.0, {expression: 1.0})]
    if expression.is_Add:
        return [term for part in expression.args for term in _terms(part)]
    if expression.is_Pow and expression.exp.is_number:
        k, base = number(expression.exp), _terms(expression.base)[: None if expression.exp > 0 else 1]
        return [(k * size, {s: k * p for s, p in powers.items()}) for size, powers in base]
    terms: list[_Term] = [(0.0, {})]
    for factor in expression.args if expression.is_Mul else ():
        terms = [
            (a + b, {s: left.get(s, 0) + right.get(s, 0) for s in (*left, *right)})
            for a, left in terms[:200]
            for b, right in _terms(factor)
        ]
    return terms


def _poles(dynamics: Dynamics, rest: np.ndarray, units: np.ndarray) -> Iterator[np.ndarray]:
    n, far = len(rest), 1e4 if dynamics.is_affine else 0.3
    for offset in np.random.default_rng(0).normal(size=(5, n)) * np.array([[1e-6, 1e-6, far, far, far]]).T:
        point = np.concatenate([rest + units * offset, np.zeros(dynamics.width - n)])
        with np.errstate(all="ignore"):
            probes = point[:, None] + 1j * PROBE * np.eye(dynamics.width, n) * units
            slopes = (
                dynamics.branch(dynamics.settle(point)).evaluate(probes)[:n].imag / PROBE / units[:, None]
            )
        yield np.abs(np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0)))
