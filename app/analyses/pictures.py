"""The figures that a derivation can ask for: a phase portrait, a root locus and a time response."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import sympy as sp

from lyapkit.analyses.rests import find_rests
from lyapkit.analyses.simulate import simulate
from lyapkit.output.wording import estimate
from lyapkit.symbolic.errors import InputError
from lyapkit.symbolic.exact import Floats
from lyapkit.symbolic.loop import Loop, closed_loop
from lyapkit.symbolic.modelfile import check_keys, texts
from lyapkit.symbolic.theorems.chains import Step
from lyapkit.symbolic.theorems.hurwitz import characteristic, linearised
from lyapkit.symbolic.theorems.regions import explicit
from lyapkit.symbolic.theorems.setpoint import set_point
from lyapkit.symbolic.theorems.steps import Desk
from lyapkit.symbolic.theorems.theorem import read_domain
from lyapkit.verify.descent import numeric
from lyapkit.verify.simulator.simulation import Budget, integrate_many

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Picture = Callable[[], "Figure"]
PICTURES = ("portrait", "locus", "response")

_STYLES: tuple[Literal["dashed", "dotted"], ...] = ("dashed", "dotted")
_BUDGET = Budget(steps=30_000, implicit_steps=3_000, switches=1_000)


def picture(desk: Desk, step: Step) -> Picture:
    """The step's keys are checked at once; the drawing waits until it is needed."""
    return {"portrait": _portrait, "locus": _locus, "response": _response}[step.kind](desk, step)


def _numbers(desk: Desk, given: Any, count: int, place: str) -> tuple[float, ...]:
    is_list = isinstance(given, list) and len(given) == count and all(isinstance(each, str) for each in given)
    values = [desk.read(text, place).xreplace(desk.loop.values) for text in given] if is_list else []
    if not values or not all(value.is_number and value.is_real for value in values):
        raise InputError(f"{place}: expected {'a number' if count == 1 else f'a list of {count} numbers'}.")
    return tuple(map(estimate, values))


def _interval(desk: Desk, given: Any, place: str) -> tuple[float, float]:
    low, high = _numbers(desk, given, 2, place)
    if not low < high:
        raise InputError(f"{place}: the lower end must come first.")
    return low, high


def _until(desk: Desk, step: Step) -> float:
    return _numbers(desk, [step.text("until", "10")], 1, f"{step.place}, until")[0]


@dataclass(frozen=True)
class _Portrait:
    loop: Loop
    window: Sequence[tuple[float, float]]
    V: sp.Expr | None
    region: sp.Basic
    starts: Sequence[Sequence[float]]
    until: float

    def __call__(self) -> "Figure":
        from matplotlib.lines import Line2D

        from lyapkit.output.figures import panels, plain
        from lyapkit.output.phases import excess, frame, level_sets, mesh, shade

        figure, (ax,) = panels(None)
        loop, grid = self.loop, mesh(self.window, 161)
        handles: list[object] = []
        if self.region is not sp.true:
            handles.append(shade(ax, grid, excess(self.region, loop.states)(grid), "region"))
        if self.V is not None:
            handles.append(level_sets(ax, grid, numeric(self.V, loop.states)(grid)))
        for x, rate, style in zip(loop.states, loop.rates, _STYLES, strict=True):
            values = numeric(explicit(loop, rate), loop.states)(grid)
            if np.nanmin(values) < 0 < np.nanmax(values):
                ax.contour(*grid, values, [0], colors="k", linewidths=0.9, linestyles=style)
                handles.append(
                    Line2D([], [], color="k", linewidth=0.9, linestyle=style, label=plain(f"{x}' = 0"))
                )
        for run in integrate_many(loop, self.until, [(None, start) for start in self.starts], _BUDGET):
            ax.plot(*run.x.T, color="C0", linewidth=1.2, marker="o", markevery=[0], markersize=3)
        box = [b for x, ends in zip(loop.states, self.window, strict=True) for b in _bounds(x, *ends)]
        for rest in find_rests(loop, box, 5).points:
            face = "C3" if rest.kind == "stable" else "white"
            ax.plot(*map(estimate, rest.point.values()), "o", color="C3", markerfacecolor=face, zorder=5)
        frame(ax, loop.states, self.window, handles)
        return figure


def _bounds(x: sp.Symbol, low: float, high: float) -> list[sp.Basic]:
    return [x >= sp.Rational(str(low)), x <= sp.Rational(str(high))]


def _portrait(desk: Desk, step: Step) -> Picture:
    loop, table, place = closed_loop(desk.chain.model), step.table["portrait"], f"{step.place}, portrait"
    names = [x.name for x in loop.states]
    if len(names) != 2 or loop.delays:
        raise InputError(f"{place}: a portrait needs a loop with two states and no delay.")
    check_keys(table, names, place)
    window = [_interval(desk, table.get(name), f"{place}, {name}") for name in names]
    V = desk.read(step.text("V"), step.place).xreplace(desk.loop.values) if "V" in step.table else None
    region = sp.And(*(desk.condition(text, step.place) for text in step.texts("region"))).xreplace(
        desk.loop.values
    )
    if not sp.Tuple(V or 0, region).free_symbols <= set(loop.states):
        raise InputError(f"{step.place}: V and region cannot hold a free variable.")
    if not isinstance(listed := step.table.get("starts", []), list):
        raise InputError(f"{step.place}, starts: expected a list of states, as in [[1, 0], [0, 2]].")
    starts = [_numbers(desk, each, 2, f"{step.place}, starts") for each in listed]
    return _Portrait(loop, window, V, region, starts, _until(desk, step))


def _locus(desk: Desk, step: Step) -> Picture:
    model = desk.chain.model
    loop = closed_loop(model, [model.parameter_name(step.text("locus"))])
    if not loop.values:
        raise InputError(f"{step.place}: a locus needs a scalar parameter.")
    low, high = _interval(desk, step.table.get("range"), f"{step.place}, range")
    rest, s = set_point(loop, read_domain(loop)), sp.Dummy("s")
    A, _ = linearised(loop, {x: value.xreplace(rest.estimates or {}) for x, value in rest.point.items()})
    polynomial = characteristic(A, s)
    return partial(
        _draw_locus, [polynomial.coeff(s, k) for k in range(A.rows, -1, -1)], loop.values, low, high
    )


def _draw_locus(
    coefficients: Sequence[sp.Expr], given: Mapping[sp.Symbol, sp.Expr], low: float, high: float
) -> "Figure":
    from lyapkit.output.phases import plot_locus

    ((name, present),) = given.items()
    is_log = low > 0 and high > 20 * low
    values: Floats = np.append((np.geomspace if is_log else np.linspace)(low, high, 200), estimate(present))
    rows = np.array([numeric(each, [name])(values[None]) for each in coefficients]).T
    kept = np.isfinite(rows).all(axis=1)
    roots = np.array([np.roots(row) for row in rows[kept]], dtype=complex)
    return plot_locus(name.name, values[kept][:-1], roots[:-1], roots[-1], is_log)


def _response(desk: Desk, step: Step) -> Picture:
    tables = [step.table.get(key, {}) for key in ("inputs", "initial")]
    if not all(isinstance(t, Mapping) and all(isinstance(v, str) for v in t.values()) for t in tables):
        raise InputError(f'{step.place}: inputs and initial are tables, as in inputs = {{ d = "step(1)" }}.')
    outputs = texts(step.table["response"], f"{step.place}, response")
    return simulate(desk.chain.model, tables[0], tables[1], _until(desk, step), outputs).plot
