"""The search for a global proof or a witness, from cheap methods to costly ones."""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from lyapkit.analyses.findings import Finding, GivenProof, Question
from lyapkit.analyses.storages import Checked, StorageProof, find_storage, method_of, recipes, summary_of
from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.errors import Contradiction, NotApplicable
from lyapkit.symbolic.loop import Loop, closed_loop
from lyapkit.symbolic.lure import Lure, lure_form
from lyapkit.symbolic.methods.recipe import Recipe
from lyapkit.symbolic.rest import NoEquilibrium
from lyapkit.verify.attained import Bench, linear_limit, with_simulation
from lyapkit.verify.crosscheck import Trial, confirm, trials
from lyapkit.verify.frozen import extremes
from lyapkit.verify.refutation import refute_by_linearisation, refute_by_poles, unbounded_gain
from lyapkit.verify.witness import Witness

if TYPE_CHECKING:
    from lyapkit.lmi.solvers import Solver

NO_SOLUTION = "no solution of the inequalities was found"


def climb(question: Question) -> Iterator[Finding]:
    """Ever better findings. Each is complete in itself, so the search can be stopped at any time."""
    from lyapkit.lmi.solvers import Solver

    solver, loop = Solver(question.solver), closed_loop(question.model)
    found, end = Finding(), time.monotonic() + question.patience
    try:
        lure = lure_form(loop, question.inputs, question.outputs)
        steps = _LureSearch(question, loop, lure, solver).run()
        for found in steps:
            yield found
        if found.proof and not found.is_tight and any(channel.is_kink for channel in lure.channels):
            found = _tightened(question, loop, solver, found, end - time.monotonic())
    except NoEquilibrium as error:
        found = Finding(witness=Witness("no equilibrium", True, str(error)))
    except NotApplicable as error:
        found = found.failed("sector methods", str(error))
        if not found.proof:
            found = replace(found, witness=refute_by_linearisation(loop))
    yield found
    if not (found.proof or found.witness):
        yield from _other_methods(question, loop, solver, found)


def _tightened(question: Question, loop: Loop, solver: "Solver", found: Finding, seconds: float) -> Finding:
    """With abs, min or max, finer cells often lower a gain that the sector methods leave loose."""
    from lyapkit.analyses.cellproofs import prove_by_cells

    if seconds > 0 and question.allows("cells"):
        cells = prove_by_cells(loop, question.inputs, question.outputs, solver, found.attained.lower, seconds)
        if not isinstance(cells, str) and (cells.upper or 0) < (found.upper or 0):
            return consistent(replace(found, proof=cells, upper=cells.upper))
    return found


def claim_of(question: Question, upper: str | None) -> dict[str, Any]:
    if upper is None:
        return {"kind": "stability"}
    return {"kind": "gain", "from": list(question.inputs), "to": list(question.outputs), "upper": upper}


class _LureSearch:
    """For a linear system closed around saturations, dead zones and delays."""

    def __init__(self, question: Question, loop: Loop, lure: Lure, solver: "Solver") -> None:
        self.question, self.loop, self.lure, self.solver = question, loop, lure, solver
        self.end = time.monotonic() + question.patience
        self.linear = extremes(lure)
        self.bench = Bench(loop, question.inputs, question.outputs, lure.rest)
        self.found = Finding()
        self.probed: list[Trial] = []

    def run(self) -> Iterator[Finding]:
        witness = refute_by_poles(self.loop, self.lure, self.linear)
        if witness := witness or unbounded_gain(self.lure, self.linear):
            yield Finding(witness=witness)
            return
        if self.question.inputs:
            self._bound_from_below()
        yield self.found
        if self.question.method in ("cells", "sos"):
            return
        searched = not self.question.simulate
        for recipe in recipes(self.lure, self.linear, self.question.method):
            yield self._attempt(recipe)
            if self._is_open() and self.found.proof and not searched:
                searched = True
                yield self._search_inputs()
            if not self._is_open():
                return

    def _is_open(self) -> bool:
        return not self.found.is_tight and time.monotonic() < self.end

    def _bound_from_below(self) -> None:
        attained = linear_limit(self.lure, self.linear)
        if attained.probe and self.question.simulate:
            run = self.bench.drive(attained.probe)
            attained, self.probed = with_simulation(attained, run), [Trial(run, from_rest=True)]
        self.found = replace(self.found, attained=attained)

    def _attempt(self, recipe: Recipe) -> Finding:
        lower, below = self.found.attained.lower, self.found.upper or math.inf
        try:
            checked, reason = find_storage(self.lure, recipe, self.solver, lower, below), NO_SOLUTION
        except NotApplicable as error:
            checked, reason = None, str(error)
        if checked is None:
            self.found = self.found.failed(method_of(recipe, self.lure), reason)
            return self.found
        upper = None if checked.upper is None else float(checked.upper)
        if self.question.simulate:
            self._confirm(checked, upper)
        certificate = Certificate(self.loop.model, claim_of(self.question, checked.upper), checked.proof)
        proof = StorageProof(method_of(recipe, self.lure), certificate, summary_of(recipe, self.lure))
        self.found = consistent(replace(self.found, proof=proof, upper=upper))
        return self.found

    def _confirm(self, checked: Checked, upper: float | None) -> None:
        for trial in [*self.probed, *trials(self.bench, self.lure, self.linear.idle, checked.storage)]:
            confirm(self.bench, self.lure, checked.storage, upper, trial)

    def _search_inputs(self) -> Finding:
        from lyapkit.verify.worst_case import worst_input

        if worse := worst_input(self.bench, self.lure, self.linear.idle, self.found.attained.lower):
            self.found = consistent(replace(self.found, attained=worse))
        return self.found


def consistent(found: Finding) -> Finding:
    """The finding itself, unless an input attains more than was proved possible."""
    if found.upper is not None and found.attained.lower > found.upper:
        raise Contradiction(f"a gain was proved below {found.upper}, but {found.attained.lower} is attained")
    return found


def _other_methods(question: Question, loop: Loop, solver: "Solver", found: Finding) -> Iterator[Finding]:
    """The model's own V, the search for a counterexample, and cell-by-cell and polynomial proofs."""
    from lyapkit.analyses.cellproofs import attained_gain, prove_by_cells
    from lyapkit.analyses.polynomial_stability import prove_by_squares
    from lyapkit.verify.counterexamples import find_counterexample

    if "V" in question.model.tables.get("theorem", {}) and not (question.inputs or question.method):
        own = _by_theorem(question)
        yield (found := found.failed("theorem", own) if isinstance(own, str) else replace(found, proof=own))
        if found.proof:
            return
    with suppress(NotApplicable):
        if witness := find_counterexample(loop):
            yield replace(found, witness=witness)
            return
    found = found.failed("counterexamples", "simulations from far and near found none")
    inputs, outputs = question.inputs, question.outputs
    if inputs and not found.attained.lower:
        found = replace(found, attained=attained_gain(loop, inputs, outputs))
    yield found
    if question.allows("cells") and (loop.modal or question.method):
        cells = prove_by_cells(loop, inputs, outputs, solver, found.attained.lower, question.patience)
        if not isinstance(cells, str):
            yield consistent(replace(found, proof=cells, upper=cells.upper))
            return
        yield (found := found.failed("cells", cells))
    if question.allows("sos") and not inputs and (not loop.elements or question.method):
        squares = prove_by_squares(loop, solver)
        yield found.failed("sos", squares) if isinstance(squares, str) else replace(found, proof=squares)


def _by_theorem(question: Question) -> GivenProof | str:
    from lyapkit.analyses.theorems import check

    result = check(question.model, solver=question.solver)
    if result.certificate and any(each.reach and each.reach.kind == "global" for each in result.proofs):
        return GivenProof("theorem", result.certificate, "the V of the model's [theorem]", result.blocks())
    return f"lyapkit check says {result.verdict}: {result.headline()}"
