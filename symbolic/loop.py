"""The closed loop: state equations derived exactly from a model."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

import sympy as sp

from lyapkit.symbolic import limits
from lyapkit.symbolic.algebraic import eliminate
from lyapkit.symbolic.elements import DeadZone, Delay, Element, Switch
from lyapkit.symbolic.errors import InputError, NotApplicable, quoted, suggestion
from lyapkit.symbolic.expressions import Scope, symbol
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.network import build_network, rate_of


@dataclass(frozen=True)
class Cell:
    """The set in which each dead zone and switch keeps one mode, so that the loop is smooth there."""

    modes: tuple[int, ...]
    outputs: Mapping[sp.Symbol, sp.Expr]
    """The value of each dead zone and switch in the cell; substitute it with `xreplace`."""
    guards: tuple[sp.Expr, ...]
    """The closed cell is where all of these are nonnegative. It may be empty."""


@dataclass(frozen=True)
class Loop:
    """x' = rates, with every signal eliminated.

    Expressions hold states, inputs, elements' outputs, and the parameters that were kept symbolic.
    """

    model: Model
    states: tuple[sp.Symbol, ...]
    inputs: tuple[sp.Symbol, ...]
    rates: tuple[sp.Expr, ...]
    signals: Mapping[str, sp.Expr]
    """Every named state, input and signal."""
    elements: tuple[Element, ...]
    """In the order of evaluation. Only dead zones in one algebraic loop refer to later ones."""
    parameters: Mapping[str, sp.Basic]
    values: Mapping[sp.Symbol, sp.Expr]
    """The model's value for each parameter that was kept symbolic."""
    conditions: tuple[sp.Basic, ...]
    """What the derivation assumes of the symbolic parameters, such as a well-posed algebraic loop."""
    hidden_poles: tuple[str, ...] = ()
    """The places of blocks whose states have an unstable pole that the block itself has not."""

    @property
    def dead_zones(self) -> tuple[DeadZone, ...]:
        return tuple(element for element in self.elements if isinstance(element, DeadZone))

    @property
    def switches(self) -> tuple[Switch, ...]:
        return tuple(element for element in self.elements if isinstance(element, Switch))

    @property
    def delays(self) -> tuple[Delay, ...]:
        return tuple(element for element in self.elements if isinstance(element, Delay))

    @property
    def modal(self) -> tuple[DeadZone | Switch, ...]:
        """The elements that have modes, in the order of `Cell.modes`."""
        return tuple(element for element in self.elements if not isinstance(element, Delay))

    @property
    def zero_inputs(self) -> dict[sp.Symbol, sp.Expr]:
        """The substitution that sets every input to zero."""
        return dict.fromkeys(self.inputs, sp.S.Zero)

    @property
    def imbalances(self) -> list[sp.Expr]:
        """What vanishes at an equilibrium: each rate, and each delay's output less its argument."""
        return [*self.rates, *(delay.output - delay.argument for delay in self.delays)]

    def require_no_hidden_poles(self) -> None:
        for place in self.hidden_poles:
            raise NotApplicable(f"{place}: a block's delays cancel its pole, so it can only be simulated")

    def signal(self, name: str) -> sp.Expr:
        if name not in self.signals:
            raise InputError(
                f"{self.model.source}: {quoted(name)} is not a signal. {suggestion(name, self.signals)}"
            )
        return self.signals[name]

    def input(self, name: str) -> sp.Symbol:
        if name not in self.model.inputs:
            advice = (
                suggestion(name, self.model.inputs) if self.inputs else 'Add inputs = ["d"] to the model.'
            )
            raise InputError(f"{self.model.source}: {quoted(name)} is not an input. {advice}")
        return symbol(name)

    def scope(self, place: str) -> Scope:
        """For reading further text, such as a Lyapunov candidate, in the model's names."""
        rates = {rate_of(state).name: rate for state, rate in zip(self.states, self.rates, strict=True)}
        return Scope(place, {**self.parameters, **self.signals, **rates})

    def cell(self, modes: Sequence[int]) -> Cell:
        pairs = list(zip(self.modal, modes, strict=True))
        outputs: dict[sp.Symbol, sp.Expr] = {}
        for element, mode in pairs:
            q, value = element.output, element.value(mode).xreplace(outputs)
            if value.has(q):
                # Gaussian elimination of an algebraic loop; its pivots are ratios of positive minors.
                value = value.xreplace({q: sp.S.Zero}) / (1 - sp.expand(value.diff(q)))
            outputs = {other: known.xreplace({q: value}) for other, known in outputs.items()} | {q: value}
        guards = tuple(guard.xreplace(outputs) for element, mode in pairs for guard in element.guards(mode))
        return Cell(tuple(modes), outputs, guards)

    @property
    def cell_count(self) -> int:
        return prod(len(element.modes) for element in self.modal)

    def cells(self) -> Iterator[Cell]:
        """Every combination of modes, the unsaturated one first."""
        if self.cell_count > limits.CELLS:
            raise NotApplicable(
                f"the loop has {self.cell_count:,} cells; at most {limits.CELLS:,} are listed"
            )
        return map(self.cell, product(*(element.modes for element in self.modal)))


def lie(function: sp.Expr, states: Sequence[sp.Symbol], rates: Sequence[sp.Expr]) -> sp.Expr:
    """The derivative of a smooth function of the states along x' = rates."""
    return sp.Add(*(function.diff(x) * rate for x, rate in zip(states, rates, strict=True)))


def closed_loop(model: Model, symbolic: Collection[str] = ()) -> Loop:
    """Derive the closed loop. The parameters named in `symbolic` stay symbols; the rest take their values."""
    parameters = model.values(symbolic)
    numbers = model.values() if symbolic else parameters
    values = {symbol(name): numbers[name] for name in symbolic if not numbers[name].is_Matrix}
    network = build_network(model, parameters)
    eliminate(network, values)
    inputs = tuple(map(symbol, model.inputs))
    named = {name: value for name, value in network.definitions.items() if not name.name.endswith("'")}
    signals = named | {name: name for name in (*network.states, *inputs)}
    return Loop(
        model=model,
        states=tuple(network.states),
        inputs=inputs,
        rates=tuple(network.definitions[rate_of(state)] for state in network.states),
        signals={name.name: value for name, value in signals.items()},
        elements=tuple(network.elements),
        parameters=parameters,
        values=values,
        conditions=tuple(dict.fromkeys(c for c in network.conditions if c is not sp.true)),
        hidden_poles=tuple(network.hidden_poles),
    )
