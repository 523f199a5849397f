"""Shortening formulas for a reader, by writing them in the model's named signals."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import sympy as sp

from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.expressions import symbol
from lyapkit.symbolic.factoring import factored, is_zero
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.signs import Point
from lyapkit.symbolic.theorems.regions import Region, simplest

_SIGNALS = 8
_LONGEST = 300


def rewritten(value: sp.Expr, names: Point, states: Sequence[sp.Symbol]) -> sp.Expr:
    """The value with one state eliminated for each name whose meaning is linear in a state."""
    equations = [meaning - name for name, meaning in names.items() if name != meaning]
    while equations:
        equation, *equations = equations
        for x in (x for x in states if x not in names):
            if (slope := factored(equation.diff(x))) != 0 and not slope.has(x):
                change = {x: factored(x - equation / slope)}
                value, equations = value.xreplace(change), [each.xreplace(change) for each in equations]
                break
    tidy = factored if names else simplest
    return value.applyfunc(tidy) if value.is_Matrix else tidy(value)


def in_signals(value: sp.Expr, loop: Loop, with_inputs: bool = False) -> sp.Expr:
    """The shortest form in one or two of the signals that are affine in the states. Inputs are zero unless
    `with_inputs`."""
    quiet = {} if with_inputs else loop.zero_inputs
    outputs = [element.output for element in loop.elements]
    signals = [
        (symbol(name), meaning.xreplace(quiet))
        for name, meaning in loop.signals.items()
        if not meaning.is_Symbol and meaning.is_polynomial(*loop.states) and not meaning.has(*outputs)
    ][:_SIGNALS]
    if sp.count_ops(value) > _LONGEST:
        return value
    try:
        forms: list[tuple[sp.Expr, Point]] = [(simplest(value), {})]
        for _ in range(2):
            chosen = min(forms, key=lambda form: _length(form[0]))[1]
            tries = [{**chosen, name: meaning} for name, meaning in signals if name not in chosen]
            forms += [(rewritten(value, names, loop.states), names) for names in tries]
    except NotApplicable:
        return value
    # Solving u = k x for x must not bring in a division by k.
    best = min((form for form, _ in forms if _divisors(form) <= _divisors(forms[0][0])), key=_length)
    return _uncleared(best, loop)


def _split(value: sp.Expr, loop: Loop) -> tuple[sp.Expr, sp.Expr]:
    """The terms in parameters alone, and the others."""
    fixed, varying = value.as_independent(*(value.free_symbols - loop.values.keys()), as_Add=True)
    return fixed, varying


def _uncleared(value: sp.Expr, loop: Loop) -> sp.Expr:
    """Factoring clears denominators. This turns (10 v - 7)/10 back into v - 7/10."""
    number, product = value.as_coeff_Mul(rational=True)
    parts = []
    for part in sp.Mul.make_args(product):
        base, power = part.as_base_exp()
        size = _split(base, loop)[1].primitive()[0] if base.is_Add and power.is_Integer and power > 0 else 1
        if size > 1 and number.q % size**power == 0:
            number, part = number * size**power, (base / size) ** power
        parts.append(part)
    return value if sp.Mul(*parts) == product else sp.Mul(number, *parts)


def _divisors(formula: sp.Expr) -> set[sp.Symbol]:
    return set().union(*(power.base.free_symbols for power in formula.atoms(sp.Pow) if power.exp.is_negative))


def _length(formula: sp.Expr) -> int:
    return sum(part.is_Symbol for part in sp.preorder_traversal(formula))


def relation(condition: sp.Basic, loop: Loop, with_inputs: bool = False) -> sp.Basic:
    """The same condition in few signals, with what varies on the left and parameters on the right."""
    if not condition.is_Relational:
        return condition
    number, gap = in_signals(condition.lhs - condition.rhs, loop, with_inputs).as_coeff_Mul()
    gap *= sp.sign(number)
    right, left = _split(gap, loop)
    if left == 0:
        left, right = gap, left
    size, left = left.primitive()
    right /= size
    if left.could_extract_minus_sign():
        return condition.reversed.func(-left, right, evaluate=False)
    return condition.func(left, -right, evaluate=False)


def merged(regions: Sequence[Region]) -> Iterator[Region]:
    """One region for each cell in which all pieces of V fall alike."""
    for motion, group in groupby(regions, key=lambda region: region.motion):
        first, *others = group
        is_alike = all(is_zero(other.rate - first.rate) for other in others)
        yield from [replace(first, conditions=motion.conditions)] if is_alike else [first, *others]
