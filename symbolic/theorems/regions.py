"""Dividing the state space into regions in which both the motion and a given function are smooth."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import sympy as sp

from lyapkit.symbolic.elements import DeadZone, Switch
from lyapkit.symbolic.equilibria import membership
from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.factoring import factored
from lyapkit.symbolic.loop import Loop, lie
from lyapkit.symbolic.signs import definedness
from lyapkit.symbolic.theorems.prover import Prover

_MOST = 243
_KINKS = (sp.Abs, sp.Max, sp.Min, sp.Piecewise)

Piece = tuple[tuple[sp.Basic, ...], sp.Basic]
"""Conditions, and the smooth formula that holds under them."""


@dataclass(frozen=True)
class Motion:
    """x' = rates while the conditions hold."""

    conditions: tuple[sp.Basic, ...]
    rates: tuple[sp.Expr, ...]
    weights: tuple[sp.Symbol, ...] = ()
    """On a switching surface the rates blend those of the cells that meet there, with these weights."""


@dataclass(frozen=True)
class Region:
    motion: Motion
    conditions: tuple[sp.Basic, ...]
    """The motion's, and those that select the function's formula."""
    rate: sp.Expr
    """The function's derivative along the motion."""
    smooth: sp.Basic
    """The condition for the function's formula to have a gradient, without which `rate` means nothing."""


def has_gradient(function: sp.Expr, states: Sequence[sp.Symbol]) -> sp.Basic:
    """A zero rate can cancel an infinite slope in `lie`, so each slope is looked at by itself."""
    return definedness(sp.Tuple(*(function.diff(x) for x in states)))


def explicit(loop: Loop, expression: sp.Basic) -> sp.Basic:
    """The expression for zero inputs, with each dead zone and switch written out in the states."""
    outputs: dict[sp.Symbol, sp.Expr] = loop.zero_inputs
    modal = {element.output for element in loop.modal}
    for element in loop.modal if expression.has(*modal) else ():
        v = element.argument.xreplace(outputs)
        if v.has(*modal):
            outputs |= _by_cells(loop)
            break
        if isinstance(element, Switch):
            outputs[element.output] = sp.Piecewise((1, v > 0 if element.strict else v >= 0), (0, True))
        else:
            outputs[element.output] = dead_zone(v, element.low, element.high)
    return expression.xreplace(outputs)


def dead_zone(v: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    above = sp.Max(v - high, 0) if high != sp.oo else 0
    return above - (sp.Max(low - v, 0) if low != -sp.oo else sp.S.Zero)


def _by_cells(loop: Loop) -> dict[sp.Symbol, sp.Expr]:
    """Dead zones in one algebraic loop have a formula only cell by cell."""
    cells, quiet = list(loop.cells()), loop.zero_inputs
    tests = [*(sp.And(*membership(loop, cell)) for cell in cells[:-1]), sp.true]
    return {
        q: sp.Piecewise(*zip((cell.outputs[q] for cell in cells), tests, strict=True)).xreplace(quiet)
        for q in cells[0].outputs
    }


def pieces(expression: sp.Basic, facts: Sequence[sp.Basic], prover: Prover) -> list[Piece]:
    """Cases that do not overlap and cover all that the facts allow, with no abs, min, max or where left."""
    found: list[Piece] = []
    waiting: list[Piece] = [((), expression)]
    while waiting:
        conditions, formula = waiting.pop()
        bound = {x for integral in formula.atoms(sp.Integral) for x in integral.variables}
        kinks = [kink for kink in formula.atoms(*_KINKS) if not kink.free_symbols & bound]
        if not kinks:
            found.append((conditions, formula))
            continue
        kink = next(sp.ordered(kinks))
        cases = [case for case in _cases(kink) if prover.possible([*facts, *conditions, case[0]])]
        waiting += [
            ((*conditions, test) if len(cases) > 1 else conditions, formula.xreplace({kink: value}))
            for test, value in cases
        ]
        if len(found) + len(waiting) > _MOST:
            raise NotApplicable(f"a formula has more than {_MOST} pieces")
    return found


def _cases(kink: sp.Expr) -> list[tuple[sp.Basic, sp.Expr]]:
    *others, last = kink.args
    if isinstance(kink, sp.Piecewise):
        value, test = kink.args[0]
        return [(test, value), (~test, sp.Piecewise(*kink.args[1:]))]
    other = -last if isinstance(kink, sp.Abs) else kink.func(*others)
    wins = (
        last > 0 if isinstance(kink, sp.Abs) else last > other if isinstance(kink, sp.Max) else last < other
    )
    return [(wins, last), (~wins, other)]


def closure(condition: sp.Basic) -> sp.Basic:
    return _with_relations(condition, {sp.Lt: sp.Le, sp.Gt: sp.Ge})


def interior(condition: sp.Basic) -> sp.Basic:
    return _with_relations(condition, {sp.Le: sp.Lt, sp.Ge: sp.Gt})


def _with_relations(condition: sp.Basic, changes: dict[type, type]) -> sp.Basic:
    if condition.is_Relational:
        return changes.get(condition.func, condition.func)(*condition.args)
    plain = condition.to_nnf(simplify=False)
    return plain.func(*(_with_relations(part, changes) for part in plain.args)) if plain.args else plain


def motions(loop: Loop) -> Iterator[Motion]:
    """The motion in each cell for zero inputs, and Filippov's sliding motion on each switching surface."""
    if loop.delays:
        raise NotApplicable(
            "the loop has a delay, so no function of the present state is a Lyapunov function"
        )
    if any(element.argument.has(*(switch.output for switch in loop.switches)) for element in loop.modal):
        raise NotApplicable("the result of a where passes through a saturation or another condition")
    if 3 ** len(loop.switches) * loop.cell_count > _MOST * 2 ** len(loop.switches):
        raise NotApplicable(f"the loop has more than {_MOST} cells and switching surfaces")
    quiet = replace(
        loop,
        rates=tuple(rate.xreplace(loop.zero_inputs) for rate in loop.rates),
        elements=tuple(replace(e, argument=e.argument.xreplace(loop.zero_inputs)) for e in loop.elements),
    )
    choices = [
        [(mode,) for mode in e.modes] + ([] if isinstance(e, DeadZone) else [e.modes]) for e in loop.modal
    ]
    return (_motion(quiet, choice) for choice in product(*choices))


def _motion(loop: Loop, choice: Sequence[tuple[int, ...]]) -> Motion:
    """`choice` gives each element one mode, or both for a switch whose argument is zero."""
    corners = [loop.cell(modes) for modes in product(*choice)]
    fields = [sp.Matrix(loop.rates).xreplace(corner.outputs) for corner in corners]
    weights = tuple(sp.Dummy(f"lambda{k}", real=True) for k in range(1, len(corners)))
    shares = (1 - sum(weights, sp.S.Zero), *weights)
    rates = tuple(sum((share * field for share, field in zip(shares, fields, strict=True)), 0 * fields[0]))
    conditions: list[sp.Basic] = [share >= 0 for share in shares]
    for element, modes in zip(loop.modal, choice, strict=True):
        guards = [guard.xreplace(corners[0].outputs) for guard in element.guards(modes[0])]
        if len(modes) > 1:
            conditions += [sp.Eq(guards[0], 0), sp.Eq(lie(guards[0], loop.states, rates), 0)]
        else:
            conditions += [
                g >= 0 if isinstance(element, DeadZone) and not modes[0] else g > 0 for g in guards
            ]
    return Motion(tuple(each for each in conditions if each is not sp.true), rates, weights)


def simplest(expression: sp.Expr) -> sp.Expr:
    """Factored, if that is clearly shorter."""
    try:
        short = factored(expression)
    except NotApplicable:
        return expression
    return short if sp.count_ops(short) < 0.8 * sp.count_ops(expression) else expression


def tidied(loop: Loop) -> Loop:
    """The same loop with the parameters cancelled where they can be, as after solving an algebraic loop."""
    conditions = list(loop.conditions)

    def tidy(value: sp.Expr) -> sp.Expr:
        needed = definedness(value)
        if not needed.free_symbols <= loop.values.keys():
            return value
        conditions.extend(part for part in sp.ordered(sp.And.make_args(needed)) if part is not sp.true)
        return simplest(value)

    rates, signals = tuple(map(tidy, loop.rates)), {name: tidy(value) for name, value in loop.signals.items()}
    elements = tuple(replace(element, argument=tidy(element.argument)) for element in loop.elements)
    return replace(
        loop, rates=rates, signals=signals, elements=elements, conditions=tuple(dict.fromkeys(conditions))
    )


def regions(loop: Loop, function: sp.Expr, facts: Sequence[sp.Basic], prover: Prover) -> list[Region]:
    """The derivative of a continuous function along the loop, in each region that the facts allow.

    At almost every instant, a solution lies in one region and the function changes at that region's rate.
    """
    found = []
    for motion in motions(loop):
        if motion.conditions and not prover.possible([*facts, *motion.conditions]):
            continue
        for outer, formula in pieces(function, [*facts, *motion.conditions], prover):
            known = (*motion.conditions, *outer)
            # Differentiating an integral lays bare the kinks of its integrand.
            cases = pieces(lie(formula, loop.states, motion.rates), [*facts, *known], prover)
            smooth = has_gradient(formula, loop.states)
            found += [Region(motion, (*known, *inner), simplest(rate), smooth) for inner, rate in cases]
    return found
