"""Checking each step of a model's [[derivation]] tables."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from lyapkit.analyses.pictures import PICTURES, picture
from lyapkit.analyses.rests import find_rests
from lyapkit.analyses.running.deadline import best_within
from lyapkit.analyses.theorems import check
from lyapkit.output.chains import Done, Steps
from lyapkit.symbolic.errors import InputError, NotApplicable
from lyapkit.symbolic.loop import closed_loop
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.signs import SECONDS
from lyapkit.symbolic.syntax import Node
from lyapkit.symbolic.theorems.chains import Step, read_chains
from lyapkit.symbolic.theorems.prover import Finding, Prover
from lyapkit.symbolic.theorems.steps import ALGEBRA, Desk, Outcome, carry_out


def check_steps(model: Model, timeout: float | None = None) -> Steps:
    """Work through the model's derivations. Each step is checked by itself."""
    if not any(chain.steps for chain in read_chains(model)):
        raise InputError(
            f"{model.source}: there are no steps to check. Add [[derivation]], "
            'then [[derivation.step]] with claim = "x\' = -k*x".'
        )
    found, finished = best_within(timeout, partial(_worked, model))
    return replace(Steps() if found is None else found, timed_out=not finished)


def _worked(model: Model) -> Iterator[Steps]:
    definitions: dict[str, Node] = {}
    result = Steps()
    for chain in read_chains(model):
        desk, earlier, done = Desk(chain, definitions), result.chains, []
        for step in chain.steps:
            try:
                done.append(_done(desk, step))
            except NotApplicable as error:
                done.append(Done(Outcome(step, Finding("", None, note=str(error)))))
            yield (result := Steps((*earlier, (chain, tuple(done)))))


def _done(desk: Desk, step: Step) -> Done:
    if step.kind in ALGEBRA:
        return Done(carry_out(desk, step, Prover()))
    if step.kind in PICTURES:
        return Done(Outcome(step), picture=picture(desk, step))
    if step.kind == "remark":
        return Done(Outcome(step))
    if step.table[step.kind] is not True:
        raise InputError(f"{step.place}: write {step.kind} = true.")
    if step.kind == "equilibria":
        domain = [each.xreplace(desk.loop.values) for each in desk.facts(step) if each.has(*desk.loop.states)]
        return Done(Outcome(step), rests=find_rests(closed_loop(desk.chain.model), domain, SECONDS))
    result = check(desk.chain.model)
    holds = True if result.verdict == "proved" else False if result.verdict == "refuted" else None
    return Done(Outcome(step, Finding("", holds, "check", note=result.headline())), check=result)
