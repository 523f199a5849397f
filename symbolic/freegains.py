"""A saturated loop whose anti-windup gains are still to be chosen."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from lyapkit.symbolic.affine import coefficients
from lyapkit.symbolic.algebraic import eliminate
from lyapkit.symbolic.elements import DeadZone
from lyapkit.symbolic.errors import InputError, NotApplicable, quoted, suggestion
from lyapkit.symbolic.expressions import symbol
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.model import Model, Parameter
from lyapkit.symbolic.network import Network, build_network, rate_of
from lyapkit.symbolic.writing import as_text


@dataclass(frozen=True)
class FreeGain:
    """A parameter, or an entry of one, that scales what one saturation cuts off."""

    symbol: sp.Symbol
    channel: int
    divides: bool
    """It is the gain's reciprocal, as a tracking time is."""


@dataclass(frozen=True)
class OpenDesign:
    model: Model
    loop: Loop
    """With all gains zero. Each has an input in `fed` that stands for the gain times its dead zone."""
    fed: tuple[str, ...]
    gains: tuple[FreeGain, ...]
    parameters: Mapping[str, sp.Basic]
    """The free ones, as symbols or matrices of symbols."""

    def values(self, gains: Sequence[float], digits: int) -> dict[str, Any]:
        """The parameters as text, for these gains."""
        texts = {
            free.symbol: f"{(1 / gain if gain else 1e30) if free.divides else gain:.{digits}g}"
            for free, gain in zip(self.gains, gains, strict=True)
        }
        return {
            name: [[texts[entry] for entry in row] for row in value.tolist()]
            if value.is_Matrix
            else texts[value]
            for name, value in self.parameters.items()
        }


def with_gains(model: Model, targets: Sequence[str]) -> tuple[Model, list[str]]:
    """The model with a term gain * (sat(v) - v) for each target and saturation, and the gains' names."""
    network = build_network(model, model.values(model.parameters))
    places = {
        each.targets[0].rstrip("'"): k for k, each in enumerate(model.parsed()) if len(each.targets) == 1
    }
    excesses = [
        _excess(model, network, e) for e in network.elements if isinstance(e, DeadZone) and len(e.modes) == 3
    ]
    if not excesses:
        raise InputError(f"{model.source}: anti-windup needs a saturation, such as u = sat(v, -1, 1).")
    equations, added = list(model.equations), []
    for target in targets:
        if target not in places:
            raise InputError(
                f"{model.source}: {quoted(target)} has no equation of its own to add a gain to. "
                f"{suggestion(target, places)}"
            )
        for excess in excesses:
            added.append(network.fresh(f"aw_{target}").name)
            equations[places[target]] += f" - {added[-1]}*{excess}"
    parameters = {**model.parameters, **dict.fromkeys(added, Parameter("0"))}
    return replace(model, equations=tuple(equations), parameters=parameters), added


def _excess(model: Model, network: Network, zone: DeadZone) -> str:
    written = {*model.inputs, *model.parameters, *(t.rstrip("'") for e in model.parsed() for t in e.targets)}
    if any(name.name not in written for name in zone.argument.free_symbols):
        raise InputError(
            f"{network.places[zone.output]}: give the saturation's argument a name, as in v = ... and sat(v)."
        )
    limits = () if (zone.low, zone.high) == (-1, 1) else (zone.low, zone.high)
    return f"deadzone({', '.join(map(as_text, (zone.argument, *limits)))})"


def open_design(model: Model, free: Sequence[str]) -> OpenDesign:
    """Raises `InputError` unless the loop is affine in the free parameters, each times one dead zone."""
    numbers, parameters = model.values(), model.values(free)
    for name in free:
        if numbers[name].is_Matrix:
            parameters[name] = _symbols(name, *numbers[name].shape)
    present = {
        s: value
        for name in free
        for s, value in zip(_flat(parameters[name]), _flat(numbers[name]), strict=True)
    }
    network = build_network(model, parameters)
    zones = _cut_open(network, present)
    variables = [*network.states, *map(symbol, model.inputs), *(zone.output for zone in zones)]
    if any(end.has(*present) for zone in zones for end in (zone.low, zone.high)):
        raise InputError(f"{model.source}: a limit of a saturation cannot be a free gain.")

    table = sp.Matrix(coefficients(list(network.definitions.values()), variables))
    gains = tuple(_gain(model, table, each, list(present), len(zones)) for each in present)
    table = table.xreplace({each.symbol: 1 / each.symbol for each in gains if each.divides}).applyfunc(
        sp.cancel
    )
    fed = [network.fresh("a") for _ in gains]
    values = table.xreplace(dict.fromkeys(present, sp.S.Zero)) * sp.Matrix([*variables, 1])
    for gain, a in zip(gains, fed, strict=True):
        values += a * table[:, gain.channel - len(zones) - 1].diff(gain.symbol)
    defined = dict(zip(network.definitions, values, strict=True))
    inputs = (*map(symbol, model.inputs), *fed)
    loop = Loop(
        model=replace(model, inputs=tuple(each.name for each in inputs)),
        states=tuple(network.states),
        inputs=inputs,
        rates=tuple(defined[rate_of(state)] for state in network.states),
        signals={each.name: defined.get(each, each) for each in (*defined, *network.states, *inputs)},
        elements=tuple(replace(zone, argument=defined[zone.argument]) for zone in zones),
        parameters=numbers,
        values={},
        conditions=(),
    )
    return OpenDesign(
        model, loop, tuple(a.name for a in fed), gains, {name: parameters[name] for name in free}
    )


def _symbols(name: str, rows: int, columns: int) -> sp.ImmutableMatrix:
    return sp.ImmutableMatrix(rows, columns, lambda i, j: symbol(f"{name}[{i + 1}, {j + 1}]"))


def _flat(value: sp.Basic) -> Iterator[sp.Expr]:
    return iter(value if value.is_Matrix else [value])


def _cut_open(network: Network, present: Mapping[sp.Symbol, sp.Expr]) -> list[DeadZone]:
    """Eliminate the signals but leave the dead zones open, as solving for them is not linear in the gains.

    Returns the dead zones, each with a defined signal as its argument.
    """
    named = []
    for element in network.elements:
        if not isinstance(element, DeadZone):
            raise NotApplicable("synthesis covers loops with neither delays nor where(...)")
        v = network.fresh("v")
        network.definitions[v], network.places[v] = element.argument, network.places[element.output]
        named.append(replace(element, argument=v))
    network.elements = []
    eliminate(network, present)
    zones: dict[tuple[sp.Expr, ...], DeadZone] = {}
    for zone in named:
        twin = zones.setdefault((sp.expand(network.definitions[zone.argument]), zone.low, zone.high), zone)
        network.definitions = {
            k: e.xreplace({zone.output: twin.output}) for k, e in network.definitions.items()
        }
    return list(zones.values())


def _gain(model: Model, table: sp.Matrix, gain: sp.Symbol, everyone: Sequence[sp.Symbol], m: int) -> FreeGain:
    """`table` has a row for each signal and rate. Its last columns are the dead zones and the constant."""
    place = f"{model.source}: {quoted(gain)} cannot be a free gain, as it"
    for divides in (False, True):
        slopes = table.xreplace({gain: 1 / gain} if divides else {}).diff(gain).applyfunc(sp.cancel)
        if not slopes.has(gain):
            break
    channels = [k - (table.cols - m - 1) for k in range(table.cols) if any(slopes[:, k])]
    if not channels:
        raise InputError(f"{place} has no effect on the loop.")
    if not all(0 <= channel < m for channel in channels):
        raise InputError(f"{place} also acts while nothing saturates. It must multiply sat(v) - v only.")
    if slopes.has(*everyone):
        raise InputError(f"{place} does not enter linearly. Write each term as gain*(sat(v) - v).")
    if len(channels) > 1:
        raise InputError(f"{place} serves several saturations. Give each its own parameter.")
    return FreeGain(gain, channels[0], divides)
