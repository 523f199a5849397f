"""A model's [theorem] table: hypotheses on the parameters, a domain, and a Lyapunov candidate."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from lyapkit.symbolic.errors import InputError, quoted
from lyapkit.symbolic.expressions import Scope, symbol
from lyapkit.symbolic.loop import Loop, closed_loop
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.modelfile import check_table, names, texts
from lyapkit.symbolic.syntax import Node, parse_expression
from lyapkit.symbolic.theorems.regions import tidied
from lyapkit.symbolic.theorems.setpoint import SetPoint, set_point
from lyapkit.symbolic.theorems.statements import Formulas, formulas, parse_statement, substituted


@dataclass(frozen=True)
class Theorem:
    """Where the `facts` hold, V shows that the equilibrium `rest` is asymptotically stable."""

    loop: Loop
    facts: tuple[sp.Basic, ...]
    """On the parameters that the loop keeps symbolic."""
    domain: tuple[sp.Rel, ...]
    """Each is `g > 0` or `g >= 0`. There are none for the whole state space."""
    rest: SetPoint
    V: sp.Expr
    """The candidate, less its value at the equilibrium."""
    level: sp.Expr | None

    @property
    def offsets(self) -> list[sp.Expr]:
        return [x - self.rest.point[x] for x in self.loop.states]

    @property
    def inside(self) -> tuple[sp.Basic, ...]:
        return (*self.facts, *self.domain)

    @property
    def away(self) -> tuple[sp.Basic, ...]:
        """In the domain, and not at the equilibrium."""
        return (*self.inside, sp.Or(*(sp.Ne(offset, 0) for offset in self.offsets)))

    @property
    def values(self) -> dict[sp.Symbol, sp.Expr]:
        return {**self.loop.values, **(self.rest.estimates or {})}


def theorem_table(model: Model) -> Mapping[str, Any]:
    place = f"{model.source}, [theorem]"
    if not model.tables.get("theorem"):
        raise InputError(
            f'{model.source}: there is no theorem to check. Add a [theorem] table with assume = ["k > 0"] '
            'and V = "x^2", or run lyapkit stability, which finds its own V.'
        )
    table = model.tables["theorem"]
    check_table("theorem", table, model.source)
    if "V" not in table and (idle := [key for key in ("domain", "level") if key in table]):
        raise InputError(f'{place}: {idle[0]} needs a Lyapunov candidate. Add V = "...".')
    for key in ("V", "level"):
        if not isinstance(table.get(key, ""), str):
            raise InputError(f"{place}, {key}: expected one expression in quotes.")
    return dict(table)


def statements(model: Model, key: str) -> dict[str, Node]:
    """The hypotheses (`assume`) or the domain's inequalities (`domain`), by their text."""
    place = f"{model.source}, [theorem], {key}"
    return {text: parse_statement(text, place) for text in texts(theorem_table(model).get(key, ()), place)}


def hypotheses(model: Model, symbolic: Collection[str]) -> dict[str, sp.Basic]:
    scope = Formulas(f"{model.source}, [theorem], assume", model.values(symbolic))
    unknown = {
        n.text for tree in statements(model, "assume").values() for n in tree.walk() if n.kind == "name"
    }
    if signals := sorted(
        (unknown - model.parameters.keys()) & {t.rstrip("'") for e in model.parsed() for t in e.targets}
    ):
        scope.fail(
            f'{quoted(signals[0])} is not a parameter. Conditions on states belong in domain = ["..."].'
        )
    return {text: scope.condition(node) for text, node in statements(model, "assume").items()}


def independent_parameters(model: Model) -> list[str]:
    """The scalar parameters that are not defined by others."""
    return [
        name
        for name, parameter in model.parameters.items()
        if isinstance(parameter.value, str)
        and not any(
            n.kind == "name" and n.text in model.parameters
            for n in parse_expression(parameter.value, name).walk()
        )
    ]


def quantified(model: Model) -> list[str]:
    """The parameters over which the theorem ranges: `for_all`, or else those that its hypotheses restrict."""
    table, free = theorem_table(model), independent_parameters(model)
    if "for_all" in table:
        listed = [model.parameter_name(name) for name in names(table["for_all"], f"{model.source}, for_all")]
        if derived := [name for name in listed if name not in free]:
            raise InputError(
                f"{model.source}, for_all: {derived[0]} is a matrix or is defined by other parameters."
            )
        return listed
    used = sp.Tuple(*hypotheses(model, free).values()).free_symbols
    return [name for name in free if symbol(name) in used]


def range_facts(model: Model, chosen: Collection[str]) -> list[sp.Basic]:
    ranges = {symbol(name): ends for name, ends in model.ranges().items() if name in chosen}
    return [bound for name, (low, high) in ranges.items() for bound in (name >= low, name <= high)]


def read_theorem(model: Model, free: Collection[str] = (), ranged: Collection[str] = ()) -> Theorem:
    """The theorem for every value of the `free` parameters that meets its hypotheses.

    The `ranged` parameters take every value in their ranges, and the others their own.
    """
    table, place, symbolic = theorem_table(model), f"{model.source}, [theorem]", [*free, *ranged]
    loop = tidied(closed_loop(model, symbolic))
    if not loop.states:
        raise InputError(f"{model.source}: the model has no states, so there is no stability to prove.")
    domain = read_domain(loop)
    rest = set_point(loop, domain)
    V = formulas_at(loop, rest, f"{place}, V").scalar(parse_expression(table["V"], f"{place}, V"))
    level = Scope(f"{place}, level", loop.parameters).read(table["level"]) if "level" in table else None
    if level is not None and not domain:
        raise InputError(f"{place}: a level needs a domain, inside which its level set is to lie.")
    facts = [*hypotheses(model, symbolic).values(), *range_facts(model, ranged)] if symbolic else []
    known = tuple(
        part for fact in (*facts, *rest.facts) for part in sp.And.make_args(fact) if part.free_symbols
    )
    return Theorem(loop, known, domain, rest, V - substituted(V, rest.point), level)


def formulas_at(loop: Loop, rest: SetPoint, place: str) -> Formulas:
    """The model's names, with `rest(v)` for the value of v at the equilibrium."""

    def at_rest(scope: Scope, call: Node) -> sp.Expr:
        return substituted(scope.value(scope.arguments(call, 1)[0]), rest.point)

    return formulas(loop, place, {"rest": at_rest})


def read_domain(loop: Loop) -> tuple[sp.Rel, ...]:
    if not loop.model.tables.get("theorem"):
        return ()
    scope, found = formulas(loop, f"{loop.model.source}, [theorem], domain"), []
    for text, node in statements(loop.model, "domain").items():
        for part in sp.ordered(sp.And.make_args(scope.condition(node))):
            if part is sp.true:
                continue
            if (
                not isinstance(part, sp.Lt | sp.Le | sp.Gt | sp.Ge)
                or not part.has(*loop.states)
                or part.has(sp.Piecewise)
            ):
                scope.fail(f"{quoted(text)} must be an inequality on the states, such as -pi < x < pi.")
            smaller = [part.lts.args[0], -part.lts.args[0]] if isinstance(part.lts, sp.Abs) else [part.lts]
            found += [
                sp.Rel(part.gts - each, 0, ">=" if "=" in part.rel_op else ">", evaluate=False)
                for each in smaller
            ]
    return tuple(found)
