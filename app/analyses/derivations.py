"""What follows from a model by algebra: its closed loop, equilibria, cells and dV/dt."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import sympy as sp

from lyapkit.analyses.conditions import Conditions, FrequencyConditions, routh_hurwitz
from lyapkit.analyses.rests import find_rests
from lyapkit.analyses.running.deadline import best_within
from lyapkit.models.catalogue import ModelSource, read_model
from lyapkit.output.derived import Combined, Derived, Unfinished
from lyapkit.output.result import Result
from lyapkit.symbolic.errors import InputError, NotApplicable
from lyapkit.symbolic.loop import Loop, closed_loop
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.modelfile import names
from lyapkit.symbolic.syntax import parse_expression
from lyapkit.symbolic.theorems.naming import merged
from lyapkit.symbolic.theorems.prover import Prover
from lyapkit.symbolic.theorems.regions import regions, simplest, tidied
from lyapkit.symbolic.theorems.sectors import sector_criteria
from lyapkit.symbolic.theorems.setpoint import set_point
from lyapkit.symbolic.theorems.statements import formulas
from lyapkit.symbolic.theorems.theorem import formulas_at, read_domain, statements, theorem_table

_LATE = "the time ran out"
_SECONDS = 3.0
_SYMBOLIC_STATES = 12


def derive(
    model: ModelSource,
    conditions: str | Sequence[str] = (),
    *,
    lyapunov: str | None = None,
    frequency: bool = False,
    steps: bool = False,
    timeout: float | None = None,
) -> Result:
    """The closed loop with symbolic parameters, its equilibria and cells, and dV/dt.

    V is `lyapunov`, or else the theorem's. With `conditions`, the result is instead the Routh-Hurwitz
    conditions on those parameters; with `frequency`, the circle and Popov criteria as well;
    and with `steps`, the verdict on each step of the model's [[derivation]] tables.
    """
    model = read_model(model)
    chosen = [model.parameter_name(name) for name in names(conditions, "conditions")]
    if matrices := [name for name in chosen if not isinstance(model.parameters[name].value, str)]:
        raise InputError(f"conditions: {matrices[0]} is a matrix. Give its entries names of their own.")
    if bool(chosen or frequency) + bool(lyapunov) + steps > 1:
        raise InputError(
            "Ask for one thing at a time: conditions or frequency, a Lyapunov function, or steps."
        )
    if steps:
        from lyapkit.analyses.steps import check_steps

        return check_steps(model, timeout)
    if chosen or frequency:
        kinds = [Conditions.KEYS] * bool(chosen) + [FrequencyConditions.KEYS] * frequency
        done = best_within(timeout, partial(_conditions, model, chosen, frequency))[0] or ()
        parts = [*done, *(Unfinished(_LATE, keys, timed_out=True) for keys in kinds[len(done) :])]
        return Combined((parts[0], parts[1])) if len(parts) == 2 else parts[0]
    found, finished = best_within(timeout, partial(_derived, model, lyapunov))
    if found is not None and not finished:
        return replace(found, notes=(*found.notes, "stopped at the time limit"), timed_out=True)
    return Unfinished(_LATE, Derived.KEYS, timed_out=True) if found is None else found


def _conditions(model: Model, chosen: Sequence[str], frequency: bool) -> Iterator[tuple[Result, ...]]:
    loop = closed_loop(model, chosen)
    if not loop.states:
        raise InputError(f"{model.source}: the model has no states, so it has no stability conditions.")
    done: tuple[Result, ...] = ()
    if chosen:
        try:
            done = (routh_hurwitz(loop),)
        except NotApplicable as error:
            done = (Unfinished(str(error), Conditions.KEYS),)
        yield done
    if frequency:
        try:
            yield (*done, FrequencyConditions(sector_criteria(loop)))
        except NotApplicable as error:
            yield (*done, Unfinished(str(error), FrequencyConditions.KEYS))


def _derived(model: Model, V: str | None) -> Iterator[Derived]:
    given = closed_loop(model)
    yield (result := Derived(_symbolic(given)))
    if V is None and model.tables.get("theorem"):
        V = theorem_table(model).get("V")
    try:
        if V is not None:
            result = _with_rates(result, V, given)
    except NotApplicable as error:
        result = replace(result, notes=(f"no dV/dt: {error}",))
    yield result
    try:
        rests = find_rests(given, read_domain(given), _SECONDS)
        domain = tuple(statements(model, "domain")) if rests.in_domain else ()
        yield replace(result, rests=replace(rests, domain=domain))
    except NotApplicable as error:
        yield replace(result, notes=(*result.notes, f"no equilibria: {error}"))


def _symbolic(given: Loop) -> Loop:
    """With every scalar parameter as a symbol, unless the model needs their values, as for an exponent."""
    if len(given.states) <= _SYMBOLIC_STATES:
        with suppress(InputError, NotApplicable):
            return tidied(closed_loop(given.model, list(given.model.parameters)))
    return given


def _with_rates(result: Derived, V: str, given: Loop) -> Derived:
    loop, place = result.loop, f"{result.loop.model.source}, V"
    tree = parse_expression(V, place)
    needs_rest = any((node.kind, node.text) == ("call", "rest") for node in tree.walk())
    loop = given if needs_rest else loop
    domain = read_domain(loop)
    scope = formulas_at(loop, set_point(loop, domain), place) if needs_rest else formulas(loop, place)
    function: sp.Expr = scope.scalar(tree)
    loop = replace(loop, rates=tuple(map(simplest, loop.rates)))
    found = regions(loop, function, [*loop.conditions, *domain], Prover(_SECONDS))
    return replace(result, V=V, function=function, regions=tuple(merged(found)))
