"""Input signals for simulations."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from lyapkit.symbolic.errors import InputError
from lyapkit.symbolic.expressions import FUNCTIONS, Scope, symbol
from lyapkit.symbolic.syntax import Node
from lyapkit.verify.simulator.evaluation import compiled, number
from lyapkit.verify.simulator.interpolants import NODES, tail, weights

TIME = symbol("t")
_SCAN = 1 << 16
"""A formula is searched for kinks and narrow features at this many instants."""


@dataclass(frozen=True, eq=False)
class Waveform:
    """A signal for t >= 0: straight pieces, plus sinusoids, plus any other formula in t.

    From `times[k]` on, the straight part is `levels[k] + slopes[k] * (t - times[k])`; `times[0]` is 0.
    """

    times: np.ndarray
    levels: np.ndarray
    slopes: np.ndarray
    sinusoids: tuple[tuple[float, float, float], ...] = ()
    """Amplitude, angular frequency and phase."""
    formula: sp.Expr | None = None

    def __call__(self, t: ArrayLike) -> np.ndarray:
        """The values at these times; at a jump, the value after it."""
        t = np.asarray(t, dtype=float)
        total = self.straight(t)[0]
        for amplitude, frequency, phase in self.sinusoids:
            total = total + amplitude * np.sin(frequency * t + phase)
        return total if self.formula is None else total + _sampled(self.formula, t)

    def straight(self, t: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The value and the slope of the straight part."""
        piece = np.maximum(self.times.searchsorted(t, "right") - 1, 0)
        return self.levels[piece] + self.slopes[piece] * (t - self.times[piece]), self.slopes[piece]

    @cached_property
    def has_ramps(self) -> bool:
        return bool(self.slopes.any())

    @cached_property
    def last_change(self) -> float:
        """The last jump or kink that is written at a fixed time."""
        lines = [] if self.formula is None else [_line(border) for border in _borders(self.formula)]
        return max([float(self.times[-1]), *(-line[0] / line[1] for line in lines if line and line[1])])

    def is_constant_after(self, t: float) -> bool:
        return self.last_change < t and not (self.slopes[-1] or self.sinusoids or self.formula is not None)

    def size(self, until: float) -> float:
        """About the largest magnitude up to this time."""
        size = np.abs(self.levels).max() + sum(abs(term[0]) for term in self.sinusoids)
        if self.has_ramps or self.formula is not None:
            values = np.abs(self(np.r_[np.linspace(0, until, 1000), self.times[self.times < until]]))
            size = max(size, values[np.isfinite(values)].max(initial=0))
        return float(size)

    def breaks(self, until: float) -> list[float]:
        """The instants between 0 and `until` at which the signal or its slope may jump."""
        found = self.times.tolist()
        if self.formula is not None:
            found += [root for border in _borders(self.formula) for root in _zeros(border, until)]
        return sorted({time for time in found if 0 < time < until})

    def mesh(self, until: float) -> list[float]:
        """Further instants to stop at, so that no narrow feature of the formula is stepped over."""
        if self.formula is None:
            return []
        grid = (np.arange(_SCAN) + 0.5) * until / _SCAN
        scanned = _sampled(self.formula, grid)
        size = np.abs(scanned[np.isfinite(scanned)]).max(initial=0)
        ends = [0.0, *self.breaks(until), until]
        pending, found = list(zip(ends, ends[1:], strict=False)), []
        while pending:
            start, end = pending.pop()
            inside = slice(*grid.searchsorted([start, end]))
            values = _sampled(self.formula, start + (end - start) * NODES.clip(1e-9, 1 - 1e-9))
            misses = weights((grid[inside] - start) / (end - start)) @ values - scanned[inside]
            if len(misses) > 1 and max(np.abs(misses).max(), tail(values)) > 1e-5 * size:
                found.append((start + end) / 2)
                pending += [(start, found[-1]), (found[-1], end)]
        return sorted(found)


def held(times: Sequence[float] | np.ndarray, values: Sequence[float] | np.ndarray) -> Waveform:
    """`values[k]` from `times[k]` until the next time; zero before the first, and the last for ever."""
    starts, levels = np.asarray(times, dtype=float), np.asarray(values, dtype=float)
    if starts.ndim != 1 or starts.shape != levels.shape or not np.isfinite([starts, levels]).all():
        raise InputError("A held signal needs one finite value for each time.")
    if (np.diff(starts) < 0).any():
        raise InputError("The times of a held signal must be in rising order.")
    past = int(starts.searchsorted(0, "right"))
    levels = np.concatenate([[0.0], levels])[past:]
    return Waveform(np.concatenate([[0.0], starts[past:]]), levels, np.zeros_like(levels))


ZERO = held([], [])


class _Step(sp.Function):
    """The unit step that comes at the time of its argument."""

    is_real = True
    is_number = False


def read_waveform(text: str, place: str = "input", names: dict[str, sp.Basic] | None = None) -> Waveform:
    """A formula in `t` and `names`, which may use step(t0), pulse(t0, t1) and ramp(t0)."""
    functions = {**FUNCTIONS, "step": _step, "pulse": _pulse, "ramp": _ramp}
    expression = Scope(place, {**(names or {}), TIME.name: TIME}, functions).read(text)
    lines, sinusoids, others = [(0.0, 0.0, 0.0)], [], []
    for term in _terms(expression):
        gain, shape = term.as_independent(TIME, _Step, as_Add=False)
        steps = [factor for factor in sp.Mul.make_args(shape) if isinstance(factor, _Step)]
        if line := _line(shape / sp.Mul(*steps)):
            start = max([0.0, *(number(step.args[0]) for step in steps)])
            lines.append((start, number(gain) * (line[0] + line[1] * start), number(gain) * line[1]))
        elif isinstance(shape, sp.sin | sp.cos) and (line := _line(shape.args[0])):
            sinusoids.append((number(gain), line[1], line[0] + isinstance(shape, sp.cos) * np.pi / 2))
        else:
            others.append(_by_cases(term))
    if not np.isfinite([*lines, *sinusoids]).all():
        raise InputError(f"{place}: a number is too large to simulate with.")
    starts, jumps, slopes = np.array(lines).T
    times = np.unique(starts)
    since = times[:, None] - starts
    levels = ((since >= 0) * (jumps + slopes * since)).sum(axis=1)
    formula = sp.Add(*others) if others else None
    return Waveform(times, levels, (since >= 0) @ slopes, tuple(sinusoids), formula)


def _instants(scope: Scope, call: Node, count: int) -> list[sp.Expr]:
    instants = [scope.value(node) for node in scope.arguments(call, count)]
    if any(instant.has(TIME, _Step) for instant in instants):
        scope.fail(f"{call.text} takes the time at which it happens: write step(2), not step(t - 2).")
    return instants


def _step(scope: Scope, call: Node) -> sp.Expr:
    return _Step(*_instants(scope, call, 1))


def _pulse(scope: Scope, call: Node) -> sp.Expr:
    start, end = _instants(scope, call, 2)
    if end <= start:
        scope.fail("pulse takes the times of its start and its end, in that order, as in pulse(2, 2.5).")
    return _Step(start) - _Step(end)


def _ramp(scope: Scope, call: Node) -> sp.Expr:
    (start,) = _instants(scope, call, 1)
    return (TIME - start) * _Step(start)


def _terms(expression: sp.Expr) -> Iterator[sp.Expr]:
    """The terms of a sum, with constant factors multiplied in."""
    for term in sp.Add.make_args(expression):
        gain, shape = term.as_independent(TIME, _Step, as_Add=False)
        yield from (gain * inner for inner in _terms(shape)) if shape.is_Add else [term]


def _by_cases(term: sp.Expr) -> sp.Expr:
    """The term between each of its steps and the next, so that what a step shuts off is never evaluated."""
    steps = sorted(term.atoms(_Step), key=lambda step: number(step.args[0]))
    ends = [*(step.args[0] > TIME for step in steps), True]
    cases = (
        term.xreplace({s: sp.Integer(k < taken) for k, s in enumerate(steps)}) for taken in range(len(ends))
    )
    return sp.Piecewise(*zip(cases, ends, strict=True))


def _line(expression: sp.Expr) -> tuple[float, float] | None:
    """a and b, if the expression is a + b t."""
    if expression.has(_Step) or not expression.is_polynomial(TIME):
        return None
    slope = expression.diff(TIME)
    return (number(expression.subs(TIME, 0)), number(slope)) if slope.is_number else None


def _sampled(formula: sp.Expr, t: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return compiled(formula, {TIME: 0})([t]) + np.zeros_like(t)


def _borders(formula: sp.Expr) -> set[sp.Expr]:
    """Expressions that change sign wherever the formula changes its case."""
    borders = {relation.lhs - relation.rhs for relation in formula.atoms(sp.core.relational.Relational)}
    borders |= {size.args[0] for size in formula.atoms(sp.Abs)}
    return borders | {a - b for best in formula.atoms(sp.Min, sp.Max) for a, b in combinations(best.args, 2)}


def _zeros(border: sp.Expr, until: float) -> list[float]:
    if line := _line(border):
        return [-line[0] / line[1]] if line[1] else []
    inner = [root for other in _borders(border) for root in _zeros(other, until) if 0 < root < until]
    grid = np.union1d(np.linspace(0, until, _SCAN), inner)
    positive = _sampled(border, grid) > 0
    changes = np.flatnonzero(positive[1:] != positive[:-1])
    low, high = grid[changes], grid[changes + 1]
    for _ in range(60):
        middle = (low + high) / 2
        same = (_sampled(border, middle) > 0) == positive[changes]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return list(high.tolist())
