"""Simulation as a witness against a Lyapunov argument: V must not rise along the model's own solutions."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import sympy as sp
from scipy.integrate import quad

from lyapkit.symbolic.errors import Contradiction
from lyapkit.symbolic.exact import Floats
from lyapkit.symbolic.theorems.reach import Reach
from lyapkit.symbolic.theorems.theorem import Theorem
from lyapkit.verify.searches.scales import natural_scales
from lyapkit.verify.simulator.evaluation import compiled, compiled_size
from lyapkit.verify.simulator.simulation import LONGEST, Budget, integrate_many

_BUDGET = Budget(steps=20_000, implicit_steps=400, switches=200)
_DISTANCES = (0.1, 0.3, 1, 1, 3, 10)
_SAMPLES = 200
_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Descent:
    """One solution, thinned out."""

    t: Floats
    x: Floats
    """States by samples."""
    V: Floats


def numeric(expression: sp.Expr, symbols: Sequence[sp.Symbol]) -> Callable[[Floats], Floats]:
    """The expression as a function of an array with one row for each symbol. Integrals go by quadrature."""
    names = {integral: sp.Dummy(real=True) for integral in expression.atoms(sp.Integral)}
    areas = [_quadrature(integral, symbols) for integral in names]
    outer = compiled(expression.xreplace(names), _index([*symbols, *names.values()]))

    def function(x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(outer([*x, *(area(*x) for area in areas)]) + np.zeros(x.shape[1:]))

    return function


def _index(symbols: Sequence[sp.Symbol]) -> dict[sp.Symbol, int]:
    return {name: place for place, name in enumerate(symbols)}


def _quadrature(integral: sp.Integral, symbols: Sequence[sp.Symbol]) -> Callable[..., Floats]:
    ((t, start, end),) = integral.limits
    used = [name for name in symbols if name in integral.free_symbols]
    f, a, b = (compiled(part, _index([*used, t])) for part in (integral.function, start, end))

    @cache
    def area(*x: float) -> float:
        with warnings.catch_warnings(action="ignore"):
            point = np.array(x)
            return float(quad(lambda at: f(np.append(point, at)), a(point), b(point), epsabs=0)[0])

    return np.vectorize(lambda *x: area(*(x[symbols.index(name)] for name in used)), otypes=[float])


def descents(theorem: Theorem, reach: Reach | None) -> list[Descent]:
    """Solutions from near and far, for as long as they stay in the domain and below the level.

    There are none if the loop's pace is beyond the simulator's range.
    """
    loop, values = theorem.loop, theorem.values
    rest = {x: theorem.rest.point[x].xreplace(values) for x in loop.states}
    V = numeric(theorem.V.xreplace(values), loop.states)
    edges = [numeric(edge.lhs.xreplace(values), loop.states) for edge in theorem.domain]
    level = float(reach.level.xreplace(values)) if reach and reach.level is not None else np.inf

    def inside(x: Floats) -> Floats:
        return np.all([np.isfinite(x).all(axis=0), *(edge(x) > 0 for edge in edges)], axis=0)

    scales = natural_scales(loop, rest)
    if not 1 / LONGEST < (until := 8 / scales.slowest) < LONGEST:
        return []
    starts = _starts(scales.rest, scales.units, lambda x: bool(inside(x)[0] and V(x)[0] < level))
    found = []
    for run in integrate_many(loop, until, [(None, x) for x in starts], _BUDGET):
        kept = np.unique(np.linspace(0, len(run.t) - 1, _SAMPLES).astype(int))
        kept = kept[np.logical_and.accumulate(inside(run.x.T))[kept]]
        found.append(Descent(run.t[kept], run.x[kept].T, V(run.x[kept].T)))
    return found


def _starts(rest: Floats, units: Floats, is_allowed: Callable[[Floats], bool]) -> Iterator[Floats]:
    chance = np.random.default_rng(0)
    for number, distance in enumerate(_DISTANCES):
        step = distance * units * chance.uniform(0.3, 1, len(rest))
        step *= np.where(number >> np.arange(len(rest)) % 3 & 1, -1, 1)
        tries = (rest + step * 0.7**k for k in range(100))
        if (start := next((x for x in tries if is_allowed(x[:, None])), None)) is not None:
            yield start


def confirm(theorem: Theorem, found: Sequence[Descent]) -> None:
    """Raises `Contradiction` if V rises, or is negative, by more than rounding explains."""
    states = theorem.loop.states
    plain = theorem.V.xreplace(theorem.values).replace(sp.Integral, lambda *_: sp.S.Zero)
    size = compiled_size(plain, _index(states))
    for each in found:
        with np.errstate(all="ignore"):
            noise = _TOLERANCE * abs(each.V[0]) + 1e-9 * size([*each.x, *abs(each.x)])
            rise = np.maximum(each.V - np.fmin.accumulate(each.V), -each.V)
        if (rise > noise).any():
            start = ", ".join(f"{x} = {value:.6g}" for x, value in zip(states, each.x[:, 0], strict=True))
            raise Contradiction(f"V was proved to be positive and to fall, but from {start} it does not")
