"""Transfer functions between a model's signals, as formulas in s that may keep parameters as symbols."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from lyapkit.symbolic.affine import coefficients
from lyapkit.symbolic.blocks import LAPLACE
from lyapkit.symbolic.elements import DeadZone
from lyapkit.symbolic.errors import InputError, NotApplicable
from lyapkit.symbolic.expressions import symbol
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.writing import as_text


def cut(model: Model, signals: Sequence[str]) -> Model:
    """The model with these signals made inputs, so that what lies between them can be read off."""
    equations, inputs = [], [*model.inputs, *(name for name in signals if name not in model.inputs)]
    for text, equation in zip(model.equations, model.parsed(), strict=True):
        targets = [target.rstrip("'") for target in equation.targets]
        if set(targets).isdisjoint(signals):
            equations.append(text)
        else:
            inputs += [name for name in targets if name not in inputs]
    return replace(model, equations=tuple(equations), inputs=tuple(inputs))


def transfer_matrix(loop: Loop, sources: Sequence[str], targets: Sequence[str]) -> sp.Matrix:
    """Targets by sources, with no limit active. A delay T is the factor exp(-T s)."""
    loop = _upstream(loop, targets)
    if loop.switches:
        raise InputError(f"{loop.model.source}: {', '.join(targets)} must not depend on a where condition.")
    modes = [_resting_mode(loop, zone) for zone in loop.dead_zones]
    outputs = loop.cell(modes).outputs
    unknowns = [*loop.states, *(delay.output for delay in loop.delays)]
    rows = [*loop.rates, *(delay.argument for delay in loop.delays), *map(loop.signal, targets)]
    slopes = _slopes(loop, [row.xreplace(outputs) for row in rows], unknowns)
    chosen = [len(unknowns) + loop.inputs.index(loop.input(name)) for name in sources]
    z = {delay.time: sp.Dummy() for delay in loop.delays}
    # s x = rate for a state, and w / z = argument for a delayed signal.
    left = sp.diag(*[LAPLACE] * len(loop.states), *(1 / z[delay.time] for delay in loop.delays))
    n = len(unknowns)
    system = slopes[:, [*range(n), *chosen]]
    system[:n, :n] -= left
    exact = DomainMatrix.from_Matrix(system).to_field()
    G = exact[n:, n:]
    if n:
        G -= exact[n:, :n] * exact[:n, :].rref(method="GJ")[0][:, n:]
    return G.to_Matrix().xreplace({factor: sp.exp(-time * LAPLACE) for time, factor in z.items()})


def _upstream(loop: Loop, targets: Sequence[str]) -> Loop:
    """The part of the loop that the targets depend on."""
    rates = dict(zip(loop.states, loop.rates, strict=True))
    causes = rates | {element.output: element.argument for element in loop.elements}
    needed: set[sp.Symbol] = set()
    waiting = [name for target in targets for name in loop.signal(target).free_symbols]
    while waiting:
        if (name := waiting.pop()) in causes and name not in needed:
            needed.add(name)
            waiting += causes[name].free_symbols
    states = tuple(state for state in loop.states if state in needed)
    elements = tuple(element for element in loop.elements if element.output in needed)
    return replace(loop, states=states, rates=tuple(map(rates.__getitem__, states)), elements=elements)


def _origin(loop: Loop) -> Mapping[sp.Symbol, sp.Expr]:
    return dict.fromkeys([*loop.states, *loop.inputs, *(e.output for e in loop.elements)], sp.S.Zero)


def _resting_mode(loop: Loop, zone: DeadZone) -> int:
    """Between the limits; for the one-sided zones of min, max and abs, the side that holds the origin."""
    if zone.low.is_finite:
        return 0
    return int(bool(zone.value(1).xreplace(_origin(loop)).xreplace(loop.values) > 0))


def _slopes(loop: Loop, rows: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]) -> sp.Matrix:
    try:
        slopes = sp.Matrix(coefficients(rows, [*unknowns, *loop.inputs]))
    except NotApplicable as cause:
        raise InputError(f"{loop.model.source}: the plant must be linear, but {cause}.") from None
    # Polynomial arithmetic is quick only over the rationals.
    return slopes.replace(
        lambda e: e.is_number and not e.is_Rational, lambda e: sp.Rational(str(e.evalf(17)))
    )


def formula_text(G: sp.Expr) -> str:
    """A transfer function as model text."""
    return as_text(G.xreplace({LAPLACE: symbol("s")}))
