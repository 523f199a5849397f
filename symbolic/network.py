"""A model's equations as a network of definitions, before any signal is eliminated."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import count

import sympy as sp

from lyapkit.symbolic import limits
from lyapkit.symbolic.blocks import LAPLACE, Block, realise
from lyapkit.symbolic.elements import DeadZone, Delay, Element, Switch
from lyapkit.symbolic.errors import InputError
from lyapkit.symbolic.expressions import (
    FUNCTIONS,
    Function,
    Scope,
    extremum_arguments,
    saturation_arguments,
    symbol,
)
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.syntax import Equation, Node


def rate_of(state: sp.Symbol) -> sp.Symbol:
    """The symbol x' that stands for the derivative of the state x."""
    return symbol(f"{state.name}'")


@dataclass
class Network:
    """Signals and rates defined by expressions, with blocks realised and non-smooth parts set aside."""

    states: list[sp.Symbol] = field(default_factory=list)
    definitions: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    elements: list[Element] = field(default_factory=list)
    conditions: list[sp.Basic] = field(default_factory=list)
    places: dict[sp.Symbol, str] = field(default_factory=dict)
    owners: dict[sp.Symbol, str] = field(default_factory=dict)
    """For each element's output, the name on the left of its equation."""
    hidden_poles: list[str] = field(default_factory=list)
    taken: set[str] = field(default_factory=set)

    def fresh(self, stem: str) -> sp.Symbol:
        name = next(name for number in count(1) if (name := f"{stem}_{number}") not in self.taken)
        self.taken.add(name)
        return symbol(name)


def build_network(model: Model, parameters: Mapping[str, sp.Basic]) -> Network:
    equations = model.parsed()
    defined = _defined_names(model, equations)
    names = {name: symbol(name) for name in defined} | dict(parameters)
    network = Network(taken=set(names))
    for equation in equations:
        if equation.targets[0].endswith("'"):
            network.states.append(symbol(equation.targets[0][:-1]))
            names[equation.targets[0]] = symbol(equation.targets[0])
    constants = {free for value in parameters.values() for free in value.free_symbols}
    for equation in equations:
        _EquationReader(network, equation, names, constants).define()
    if len(network.states) > limits.STATES:
        raise InputError(f"{model.source}: there are more than {limits.STATES} states.")
    return network


def _defined_names(model: Model, equations: list[Equation]) -> dict[str, str]:
    defined = dict.fromkeys(model.parameters, "a parameter")
    claims = [(name, f"{model.source}, inputs", "an input") for name in model.inputs]
    for number, equation in enumerate(equations, start=1):
        claims += [
            (name.rstrip("'"), equation.place, f"defined by equation {number}") for name in equation.targets
        ]
    for name, place, role in claims:
        if name in defined:
            raise InputError(f'{place}: "{name}" is already {defined[name]}. Rename or remove one of them.')
        defined[name] = role
    return defined


class _EquationReader:
    """Adds one equation to the network. Its methods give the model functions their meaning."""

    def __init__(
        self, network: Network, equation: Equation, names: Mapping[str, sp.Basic], constants: set[sp.Symbol]
    ) -> None:
        self.network, self.equation, self.constants = network, equation, constants
        self.owner = equation.targets[0].rstrip("'")
        own: dict[str, Function] = {
            "sat": lambda scope, call: self.limited(scope, call)[0],
            "deadzone": lambda scope, call: self.limited(scope, call)[1],
            "abs": self.absolute,
            "max": lambda scope, call: reduce(self.larger, extremum_arguments(scope, call)),
            "min": lambda scope, call: reduce(self.smaller, extremum_arguments(scope, call)),
            "where": self.where,
            "delay": self.delay,
            "tf": self.transfer_function,
            "ss": lambda scope, call: self.state_space(call, 1)[0],
        }
        self.scope = Scope(equation.place, names, {**FUNCTIONS, **own})

    def define(self) -> None:
        targets, right = self.equation.targets, self.equation.right
        if len(targets) > 1 and (right.kind, right.text) != ("call", "ss"):
            self.scope.fail("only ss(A, B, C, D, [inputs]) can define several signals at once.")
        values = self.state_space(right, len(targets)) if len(targets) > 1 else [self.scope.value(right)]
        for target, value in zip(targets, values, strict=True):
            self.assign(symbol(target), value)

    def assign(self, target: sp.Symbol, value: sp.Expr) -> None:
        self.network.definitions[target] = value
        self.network.places[target] = self.scope.place

    def is_constant(self, *expressions: sp.Basic) -> bool:
        return all(expression.free_symbols <= self.constants for expression in expressions)

    def add(self, element: Element, stem: str) -> sp.Symbol:
        """The element's output; an equal element that is already there is shared."""
        network = self.network
        for other in network.elements:
            if replace(other, output=element.output) == element:
                return other.output
        most = limits.SWITCHES if isinstance(element, Switch) else limits.DEAD_ZONES
        if sum(type(other) is type(element) for other in network.elements) >= most:
            kinds = {Switch: "where conditions", Delay: "delays", DeadZone: "saturations and dead zones"}
            self.scope.fail(f"the model has more than {most} {kinds[type(element)]}.")
        output = network.fresh(stem)
        network.elements.append(replace(element, output=output))
        network.places[output], network.owners[output] = self.scope.place, self.owner
        return output

    def positive_part(self, value: sp.Expr) -> sp.Expr:
        if value.is_number:
            return sp.Max(value, 0)
        if value.could_extract_minus_sign():
            return value + self.positive_part(-value)
        return self.add(DeadZone(None, value, -sp.oo, sp.S.Zero), "q")

    def larger(self, a: sp.Expr, b: sp.Expr) -> sp.Expr:
        return b + self.positive_part(a - b)

    def smaller(self, a: sp.Expr, b: sp.Expr) -> sp.Expr:
        return a - self.positive_part(a - b)

    def absolute(self, scope: Scope, call: Node) -> sp.Expr:
        value = scope.value(scope.arguments(call, 1)[0])
        return 2 * self.positive_part(value) - value

    def limited(self, scope: Scope, call: Node) -> tuple[sp.Expr, sp.Expr]:
        """The saturated signal, and what the saturation cuts off."""
        signal, low, high = saturation_arguments(scope, call)
        if not self.is_constant(low, high) or all(part.is_number for part in (signal, low, high)):
            excess = signal - self.smaller(self.larger(signal, low), high)
        else:
            self.network.conditions.append(low < high)
            excess = self.add(DeadZone(None, signal, low, high), "q")
        return signal - excess, excess

    def where(self, scope: Scope, call: Node) -> sp.Expr:
        condition, then, otherwise = scope.arguments(call, 3)
        chosen = self.indicator(condition)
        if chosen in (0, 1):
            return scope.value(then if chosen else otherwise)
        return chosen * scope.value(then) + (1 - chosen) * scope.value(otherwise)

    def indicator(self, condition: Node) -> sp.Expr:
        """1 where the condition holds and 0 elsewhere, as a polynomial in switches."""
        if condition.kind == "and":
            return sp.Mul(*map(self.indicator, condition.children))
        if condition.kind == "or":
            return 1 - sp.Mul(*(1 - self.indicator(child) for child in condition.children))
        if condition.kind == "not":
            return 1 - self.indicator(condition.children[0])
        if condition.kind != "compare":
            self.scope.fail("where takes a condition first, as in where(x > 0, a, b).")
        left, right = map(self.scope.value, condition.children)
        gap, strict = left - right if ">" in condition.text else right - left, "=" not in condition.text
        if gap.is_number:
            return sp.Integer(bool(gap > 0 if strict else gap >= 0))
        if gap.could_extract_minus_sign():
            return 1 - self.add(Switch(None, -gap, not strict), "sigma")
        return self.add(Switch(None, gap, strict), "sigma")

    def delay(self, scope: Scope, call: Node) -> sp.Expr:
        return self.delayed(*map(scope.value, scope.arguments(call, 2)))

    def delayed(self, signal: sp.Expr, time: sp.Expr) -> sp.Expr:
        if not self.is_constant(time):
            self.scope.fail("a delay must be constant: a number or an expression in parameters.")
        if time.is_negative:
            self.scope.fail(f"the delay {time} is negative. In tf, a delay T is written exp(-T*s).")
        if time == 0 or signal.is_number:
            return signal
        self.network.conditions.append(time > 0)
        return self.add(Delay(None, signal, time), "delayed")

    def transfer_function(self, scope: Scope, call: Node) -> sp.Expr:
        formula, signal = scope.arguments(call, 2)
        G = Scope(scope.place, {**scope.names, "s": LAPLACE}).value(formula)
        if signals := sorted(map(str, G.free_symbols - self.constants - {LAPLACE})):
            scope.fail(f'tf(G, u) takes s and parameters in G, but "{signals[0]}" is a signal.')
        block, source = realise(G, scope.place), scope.value(signal)
        return self.connect(block, [self.delayed(source, time) for time in block.delays])[0]

    def state_space(self, call: Node, outputs: int) -> list[sp.Expr]:
        *given, listed = self.scope.arguments(call, 5)
        inputs = [self.scope.value(node) for node in (listed.children if listed.kind == "list" else [listed])]
        A, B, C, D = map(self.matrix, given)
        n, m = A.rows, len(inputs)
        B = B.T if B.shape == (1, n) and m == 1 else B
        D = sp.zeros(outputs, m) if D.shape == (1, 1) and D[0] == 0 else D
        for name, matrix, shape in (
            ("A", A, (n, n)),
            ("B", B, (n, m)),
            ("C", C, (outputs, n)),
            ("D", D, (outputs, m)),
        ):
            if matrix.shape != shape:
                self.scope.fail(
                    f"in ss, {name} is {matrix.rows} by {matrix.cols}, but {n} states, {m} inputs "
                    f"and {outputs} outputs need {shape[0]} by {shape[1]}."
                )
        return self.connect(Block(A, B, C, D, ()), inputs)

    def matrix(self, node: Node) -> sp.ImmutableMatrix:
        if node.kind == "name" and self.scope.lookup(node.text).is_Matrix:
            return self.scope.lookup(node.text)
        rows = [[node]]
        if node.kind == "list":
            nested = any(child.kind == "list" for child in node.children)
            rows = [list(row.children) for row in (node.children if nested else [node])]
        if not rows[0] or len({len(row) for row in rows}) > 1:
            self.scope.fail("a matrix is a list of rows of equal length, as in [[0, 1], [-2, -3]].")
        matrix = sp.ImmutableMatrix([[self.scope.value(entry) for entry in row] for row in rows])
        if not self.is_constant(matrix):
            self.scope.fail("the matrices of ss must be constant: numbers or expressions in parameters.")
        return matrix

    def connect(self, block: Block, inputs: list[sp.Expr]) -> list[sp.Expr]:
        """Add the block's states to the network and return its outputs."""
        states = [self.network.fresh(self.owner) for _ in range(block.A.rows)]
        self.network.states += states
        self.network.hidden_poles += [self.scope.place] * block.hides_pole
        self.network.conditions += [sp.Ne(divisor, 0) for divisor in block.nonzero]

        def rows(on_states: sp.Matrix, on_inputs: sp.Matrix) -> list[sp.Expr]:
            return [
                sp.Add(*(gain * signal for gain, signal in zip(a + b, states + inputs, strict=True) if gain))
                for a, b in zip(on_states.tolist(), on_inputs.tolist(), strict=True)
            ]

        for state, rate in zip(states, rows(block.A, block.B), strict=True):
            self.assign(rate_of(state), rate)
        return rows(block.C, block.D)
