"""Checking a model's theorem: its hypotheses at the given values, and that they imply its conclusion."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import sympy as sp

from lyapkit.analyses.running.deadline import best_within
from lyapkit.models.catalogue import ModelSource, read_model
from lyapkit.output.checked import Check
from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.errors import InputError, NotApplicable
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.ranges import required_ranges
from lyapkit.symbolic.rest import NoEquilibrium
from lyapkit.symbolic.theorems.hypotheses import Hypothesis, Span, admissible, independent_values, judged
from lyapkit.symbolic.theorems.lyapunov import Argument, argue
from lyapkit.symbolic.theorems.prover import Finding, Prover
from lyapkit.symbolic.theorems.theorem import independent_parameters, quantified, read_theorem, theorem_table
from lyapkit.symbolic.writing import as_text
from lyapkit.verify.descent import confirm, descents

_GENERAL_SECONDS = 5.0


def check(
    model: ModelSource, *, robust: bool = False, solver: str | None = None, timeout: float | None = None
) -> Check:
    """Check the model's [theorem] table.

    Each hypothesis is evaluated exactly, with `robust` for all values in the parameters' ranges. Then V must
    be positive definite, fall along every solution and be radially unbounded: first at these values, then
    for all values that meet the hypotheses. `solver` is for signs that need a sum of squares.
    """
    model = read_model(model)
    theorem_table(model)
    if solver:
        from lyapkit.lmi.solvers import Solver

        Solver(solver)
    ranged = tuple(required_ranges(model)) if robust else ()
    if derived := [name for name in ranged if name not in independent_parameters(model)]:
        raise InputError(
            f"{model.source}: {derived[0]} has a range but is defined by other parameters. "
            "Give it a number as its value, or put the range on those."
        )
    found, finished = best_within(timeout, partial(_stages, model, ranged, solver))
    return replace(Check(model, ranged) if found is None else found, timed_out=not finished)


def _stages(model: Model, ranged: tuple[str, ...], solver: str | None) -> Iterator[Check]:
    hypotheses = tuple(judged(model, ranged))
    result = Check(model, ranged, hypotheses)
    yield result
    yield (result := replace(result, admissible=_admissible(model, hypotheses, ranged)))
    if not all(each.holds for each in hypotheses):
        return
    if "V" not in theorem_table(model):
        from lyapkit.analyses.stabilities import stability

        search = stability(model, robust=bool(ranged), solver=solver)
        yield replace(result, search=search, certificate=search.certificate)
        return
    squares = _Squares(model, solver)
    try:
        argument = _argued(model, (), ranged, Prover(search=squares))
    except NotApplicable as error:
        holds = False if isinstance(error, NoEquilibrium) else None
        text = "the loop has an equilibrium" if holds is False else "Lyapunov's method applies"
        yield replace(result, obstacle=Finding(text, holds, note=str(error)))
        return
    yield (result := _certified(replace(result, argument=argument), squares.found))
    if argument.holds is not False and (free := quantified(model)):
        others = [name for name in ranged if name not in free]
        try:
            general = _argued(model, free, others, Prover(_GENERAL_SECONDS))
        except NotApplicable:
            general = None
        yield _certified(replace(result, general=general), squares.found)


@dataclass
class _Squares:
    """Searches for sums of squares, and keeps them for the certificate."""

    model: Model
    solver: str | None
    found: list[Any] = field(default_factory=list)

    def __call__(self, claim: sp.Basic, facts: Sequence[sp.Basic]) -> bool:
        from lyapkit.analyses.squares import prove_sign
        from lyapkit.lmi.solvers import Solver

        data = prove_sign(claim, facts, Solver(self.solver), read_theorem(self.model).rest.point)
        self.found += [data] if data else []
        return bool(data)


def _argued(model: Model, free: Sequence[str], ranged: Sequence[str], prover: Prover) -> Argument:
    """Parameter values at which a step fails or is in doubt refute the theorem only if, read afresh there,
    it is false. The formula for the equilibrium may hold only near the given values."""
    argument = argue(read_theorem(model, free, ranged), prover)
    *earlier, last = argument.findings
    values = {x: value for x, value in (last.witness or {}).items() if x in argument.theorem.loop.values}
    if last.holds or not values:
        return argument
    try:
        there = model.with_parameters({x.name: value for x, value in values.items()})
        again = argue(read_theorem(there), Prover(prover.seconds)).findings[-1]
    except NoEquilibrium:
        again = Finding("the loop has an equilibrium", False)
    except (InputError, NotApplicable):
        # The first finding is that the model has a meaning, which it lacks there.
        again = replace(last, holds=None) if earlier else last
    if again.holds is False:
        return replace(
            argument, findings=(*earlier, replace(again, witness=values | dict(again.witness or {})))
        )
    note = "the equilibrium may change its formula; give that in an [equilibrium] table" * (
        last.holds is False
    )
    return replace(argument, findings=(*earlier, Finding(last.text, None, note=note)))


def _admissible(
    model: Model, hypotheses: Sequence[Hypothesis], ranged: Sequence[str]
) -> dict[str, list[Span]]:
    """For each parameter in a failed hypothesis, or else in the theorem, where all the hypotheses hold."""
    failed = [each for each in hypotheses if each.holds is False]
    named = sp.Tuple(*(each.condition for each in failed or hypotheses)).free_symbols
    wanted = ranged or (independent_parameters if failed else quantified)(model)
    values, found = independent_values(model), {}
    for name in (name for name in values if name in named and name.name in wanted):
        whole = sp.And(*(each.condition for each in hypotheses if each.condition.has(name)))
        if spans := admissible(whole, name, values):
            found[name.name] = spans
    return found


def _certified(result: Check, squares: Sequence[Any]) -> Check:
    """With its certificate, once simulation has failed to contradict the proof."""
    proofs = result.proofs
    if not proofs:
        return replace(result, certificate=None)
    if not result.runs:
        result = replace(result, runs=tuple(descents(proofs[0].theorem, proofs[0].reach)))
        confirm(proofs[0].theorem, result.runs)
    tables = {key: table for key, table in result.model.tables.items() if key in ("theorem", "equilibrium")}
    conclusions = [_conclusion(each, quantified(result.model) * (each is result.general)) for each in proofs]
    claim = {"kind": "theorem", "ranges": list(result.ranged), "conclusions": conclusions}
    return replace(
        result,
        certificate=Certificate(
            replace(result.model, tables=tables), claim, {"squares": list(squares)} if squares else {}
        ),
    )


def _conclusion(argument: Argument, free: Sequence[str]) -> dict[str, Any]:
    assert argument.reach
    level = {} if argument.reach.level is None else {"level": as_text(argument.reach.level)}
    return {"for_all": list(free), "reach": argument.reach.kind, **level}
