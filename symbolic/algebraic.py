"""Eliminating signals, and solving algebraic loops once they are known to have one solution."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import combinations, product

import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from lyapkit.symbolic import limits
from lyapkit.symbolic.elements import DeadZone, Delay, Element, Switch
from lyapkit.symbolic.errors import InputError
from lyapkit.symbolic.expressions import checked
from lyapkit.symbolic.network import Network

_REMEDY = "Lower its gain, or break it with a lag such as tf(1/(0.01*s + 1), ...)."


def eliminate(network: Network, values: Mapping[sp.Symbol, sp.Expr]) -> None:
    """Rewrite the network so that each definition holds only states, inputs and elements' outputs.

    Afterwards each element follows those that it depends on, unless they share an algebraic loop.
    `values` are those of the parameters that are still symbols.
    """
    solved: dict[sp.Symbol, sp.Expr] = {}
    for group, is_loop in _groups(network.definitions):
        rights = [checked(network.definitions[name].xreplace(solved), network.places[name]) for name in group]
        solved.update(
            zip(group, _solve_linear(network, group, rights, values) if is_loop else rights, strict=True)
        )
    network.definitions = {name: solved[name] for name in network.definitions}
    network.elements = [_substituted(element, solved, network) for element in network.elements]
    while _merge_one(network):
        pass
    _order_elements(network, values)


def _groups(definitions: Mapping[sp.Symbol, sp.Expr]) -> list[tuple[list[sp.Symbol], bool]]:
    """The names in the order of evaluation, grouped by algebraic loop."""
    names = list(definitions)
    index = {name: position for position, name in enumerate(names)}
    edges = sorted(
        (index[name], index[used])
        for name in names
        for used in definitions[name].free_symbols
        if used in index
    )
    components = strongly_connected_components((range(len(names)), edges))
    groups = [[names[position] for position in sorted(component)] for component in components]
    return [(group, len(group) > 1 or group[0] in definitions[group[0]].free_symbols) for group in groups]


def _refusal(network: Network, group: Iterable[sp.Symbol]) -> Callable[[str], InputError]:
    members = list(group)
    through = ", ".join(dict.fromkeys(network.owners.get(name, name.name) for name in members))
    start = f"{network.places[members[0]]}: the algebraic loop through {through}"
    return lambda cause: InputError(f"{start} {cause}. {_REMEDY}")


def _solve_linear(
    network: Network, group: list[sp.Symbol], rights: list[sp.Expr], values: Mapping[sp.Symbol, sp.Expr]
) -> list[sp.Expr]:
    """Solve y = J y + c, which has one solution exactly when det(I - J) is never zero."""
    refuse, right = _refusal(network, group), sp.Matrix(rights)
    J = right.jacobian(group).applyfunc(sp.expand)
    if J.has(*group):
        raise refuse("is not linear, so it cannot be shown to have exactly one solution")
    M = sp.eye(len(group)) - J
    determinant = sp.factor(M.det(method="domain-ge"))
    switches = [e.output for e in network.elements if isinstance(e, Switch) and determinant.has(e.output)]
    for modes in product((0, 1), repeat=len(switches)):
        case = determinant.xreplace(dict(zip(switches, map(sp.Integer, modes), strict=True)))
        at_values = case.xreplace(values)
        if not (at_values.is_positive or at_values.is_negative):
            certain = at_values.is_number
            raise refuse("has no unique solution" if certain else f"has no unique solution where {case} = 0")
        if case.free_symbols <= values.keys():
            network.conditions.append(sp.Ne(case, 0))
    inverse = M.inv(method="DM").applyfunc(sp.factor)
    return list(inverse * right.xreplace(dict.fromkeys(group, sp.S.Zero)))


def _substituted(element: Element, changes: Mapping[sp.Symbol, sp.Expr], network: Network) -> Element:
    return replace(
        element, argument=checked(element.argument.xreplace(changes), network.places[element.output])
    )


def _substitute(network: Network, changes: Mapping[sp.Symbol, sp.Expr]) -> None:
    network.definitions = {name: value.xreplace(changes) for name, value in network.definitions.items()}
    network.elements = [_substituted(element, changes, network) for element in network.elements]


def _merge_one(network: Network) -> bool:
    """Remove one element that elimination has shown to be a constant or the twin of another."""
    for position, element in enumerate(network.elements):
        value = _constant_value(element)
        for earlier in network.elements[:position]:
            if replace(earlier, output=element.output) == element:
                value = earlier.output
        if value is not None:
            del network.elements[position]
            _substitute(network, {element.output: value})
            return True
    return False


def _constant_value(element: Element) -> sp.Expr | None:
    value = element.argument
    if not value.is_number:
        return None
    if isinstance(element, Switch):
        return sp.Integer(bool(value > 0 if element.strict else value >= 0))
    if isinstance(element, Delay):
        return value
    if element.low.is_number and element.high.is_number:
        return value - sp.Min(sp.Max(value, element.low), element.high)
    return None


def _order_elements(network: Network, values: Mapping[sp.Symbol, sp.Expr]) -> None:
    # A delay's output is known from the past, so it closes no algebraic loop.
    present = {e.output: sp.S.Zero if isinstance(e, Delay) else e.argument for e in network.elements}
    groups = _groups(present)
    for group, is_loop in groups:
        if is_loop:
            _check_dead_zone_loop(network, group, values)
    by_output = {element.output: element for element in network.elements}
    network.elements = [by_output[output] for group, _ in groups for output in group]


def _check_dead_zone_loop(
    network: Network, group: list[sp.Symbol], values: Mapping[sp.Symbol, sp.Expr]
) -> None:
    """v = a + D dz(v) has one solution for each a just when all principal minors of I - D are positive."""
    refuse = _refusal(network, group)
    members = [element for output in group for element in network.elements if element.output == output]
    if not all(isinstance(element, DeadZone) for element in members):
        raise refuse("passes through the condition of a where, so it may have no solution or several")
    if len(group) > limits.LOOP_DEAD_ZONES:
        raise refuse(f"has more than {limits.LOOP_DEAD_ZONES} saturations")
    D = sp.Matrix([element.argument for element in members]).jacobian(group).applyfunc(sp.expand)
    if not D.free_symbols <= values.keys():
        raise refuse("has a gain that is not constant, so it cannot be shown to have exactly one solution")
    M = sp.eye(len(group)) - D
    for size in range(1, len(group) + 1):
        for rows in map(list, combinations(range(len(group)), size)):
            minor = sp.factor(M.extract(rows, rows).det(method="domain-ge"))
            if not minor.xreplace(values).is_positive:
                raise refuse("has no unique solution while it saturates")
            network.conditions.append(minor > 0)
    if len(group) == 1:
        # One dead zone can be made explicit: v = a + D dz(v) gives dz(v) = dz(a) / (1 - D).
        (q,) = group
        opened = replace(members[0], argument=members[0].argument.xreplace({q: sp.S.Zero}))
        network.elements[network.elements.index(members[0])] = opened
        _substitute(network, {q: q / M[0]})
