"""The search for a global proof or a witness, from cheap methods to costly ones."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lyapkit.analyses.findings import Finding, GivenProof, Question
from lyapkit.analyses.storages import StorageProof, find_storage, method_of, recipes, summary_of
from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.errors import Contradiction, NotApplicable
from lyapkit.symbolic.loop import closed_loop
from lyapkit.symbolic.lure import Lure, lure_form
from lyapkit.symbolic.methods.recipe import Recipe
from lyapkit.symbolic.rest import NoEquilibrium
from lyapkit.verify.crosscheck import Trial, confirm, trials
from lyapkit.verify.linear.frozen import Extremes, extremes
from lyapkit.verify.searches.attained import Bench, linear_limit, with_simulation
from lyapkit.verify.searches.refutation import refute_by_linearisation, refute_by_poles, unbounded_gain
from lyapkit.verify.witness import Witness

NO_SOLUTION = "no solution of the inequalities was found"

_FEW_CELLS, _FEW_STATES = 27, 8
"""Only so small a loop is worth a proof by cells just to tighten a bound."""

_Step = Callable[[], Finding]


def climb(question: Question) -> Iterator[Finding]:
    """Ever better findings. Each is complete in itself, so the search can be stopped at any time."""
    search = _Search(question)
    try:
        for step in search.steps():
            with np.errstate(all="ignore"):
                search.found = consistent(step())
            yield search.found
            if search.found.witness or search.found.is_tight:
                return
    except NotApplicable as error:
        yield search.found.failed("search", str(error))
    except (np.linalg.LinAlgError, ArithmeticError):
        yield search.found.failed(
            "search", "floating point broke down; choose units in which numbers are nearer 1"
        )


def claim_of(question: Question, upper: str | None) -> dict[str, Any]:
    if upper is None:
        return {"kind": "stability"}
    return {"kind": "gain", "from": list(question.inputs), "to": list(question.outputs), "upper": upper}


def consistent(found: Finding) -> Finding:
    """The finding itself, unless an input attains more than was proved possible."""
    if found.upper is not None and found.attained.lower > found.upper:
        raise Contradiction(f"a gain was proved below {found.upper}, but {found.attained.lower} is attained")
    return found


class _Search:
    """Each step returns the finding so far with what it adds. Which step is next depends on that."""

    def __init__(self, question: Question) -> None:
        from lyapkit.lmi.solvers import Solver

        self.question, self.solver = question, Solver(question.solver)
        self.loop = closed_loop(question.model)
        self.end = time.monotonic() + question.patience
        self.found = Finding()
        self.probed: list[Trial] = []

    @property
    def has_time(self) -> bool:
        return time.monotonic() < self.end

    def steps(self) -> Iterator[_Step]:
        question, loop = self.question, self.loop
        try:
            loop.require_no_hidden_poles()
        except NotApplicable as error:
            yield partial(self.found.failed, "realisation", str(error))
            return
        try:
            lure = lure_form(loop, question.inputs, question.outputs)
        except NoEquilibrium as error:
            yield partial(Finding, witness=Witness("no equilibrium", True, str(error)))
        except NotApplicable as error:
            yield partial(self.found.failed, "sector methods", str(error))
            yield lambda: replace(self.found, witness=refute_by_linearisation(loop))
            yield from self._general_steps()
        else:
            yield from self._sector_steps(lure, extremes(lure))

    def _sector_steps(self, lure: Lure, linear: Extremes) -> Iterator[_Step]:
        """For a linear system closed around saturations, dead zones and delays."""
        yield partial(self._linear_extremes, lure, linear)
        plan = (
            []
            if self.question.method in ("cells", "sos")
            else list(recipes(lure, linear, self.question.method))
        )
        costly = [recipe for recipe in plan[1:] if sum(map(len, recipe.filters)) > 3]
        searched, before = not self.question.simulate, None
        for recipe in plan[: len(plan) - len(costly)]:
            before = self.found.upper
            if recipe is plan[0] or self.has_time:
                yield partial(self._storage, lure, linear, recipe, recipe is plan[0])
            if self.found.proof and not searched:
                searched = True
                yield partial(self._worse_input, lure, linear)
        # More lags are worth their cost only while lags still help.
        is_stale = before is not None and before == self.found.upper
        yield from self._general_steps()
        for recipe in () if is_stale else costly:
            if self.has_time:
                yield partial(self._storage, lure, linear, recipe, False)

    def _general_steps(self) -> Iterator[_Step]:
        question, loop = self.question, self.loop
        if not self.found.proof:
            if "V" in question.model.tables.get("theorem", {}) and not (question.inputs or question.method):
                yield self._own_theorem
            yield self._counterexample
            if question.inputs and not self.found.attained.lower:
                yield self._probed_gain
        is_small = loop.cell_count <= _FEW_CELLS and len(loop.states) <= _FEW_STATES
        is_wanted = not self.found.proof or (is_small and self.has_time)
        if question.allows("cells") and (loop.modal or question.method) and is_wanted:
            yield self._cells
        if question.allows("sos") and not question.inputs and (not loop.elements or question.method):
            yield self._squares

    def _bench(self, lure: Lure) -> Bench:
        return Bench(self.loop, self.question.inputs, self.question.outputs, lure.rest)

    def _linear_extremes(self, lure: Lure, linear: Extremes) -> Finding:
        witness = refute_by_poles(self.loop, lure, linear) or unbounded_gain(lure, linear)
        paces = [each.slowest for each in (linear.idle, linear.small, linear.large) if each]
        if not witness and not 1e-90 < min(paces) <= max(paces) < 1e90:
            raise NotApplicable("the loop is too fast or too slow to simulate; choose another unit of time")
        if witness or not self.question.inputs:
            return Finding(witness=witness)
        attained = linear_limit(lure, linear)
        if attained.probe and self.question.simulate:
            run = self._bench(lure).drive(attained.probe)
            attained, self.probed = with_simulation(attained, run), [Trial(run, from_rest=True)]
        return Finding(attained=attained)

    def _storage(self, lure: Lure, linear: Extremes, recipe: Recipe, is_first: bool) -> Finding:
        found, method = self.found, method_of(recipe, lure)
        solver = self.solver if is_first else replace(self.solver, end=self.end)
        try:
            checked = find_storage(lure, recipe, solver, found.attained.lower, found.upper or math.inf)
        except NotApplicable as error:
            return found.failed(method, str(error))
        if checked is None:
            return found.failed(
                method, NO_SOLUTION + " in the time allowed" * (not is_first and not self.has_time)
            )
        upper, bench = None if checked.upper is None else float(checked.upper), self._bench(lure)
        if self.question.simulate:
            for trial in [*self.probed, *trials(bench, lure, linear.idle, checked.storage)]:
                confirm(bench, lure, checked.storage, upper, trial)
        certificate = Certificate(self.loop.model, claim_of(self.question, checked.upper), checked.proof)
        return replace(found, proof=StorageProof(method, certificate, summary_of(recipe, lure)), upper=upper)

    def _worse_input(self, lure: Lure, linear: Extremes) -> Finding:
        from lyapkit.verify.searches.worst_case import worst_input

        worse = worst_input(self._bench(lure), lure, linear.idle, self.found.attained.lower)
        return replace(self.found, attained=worse or self.found.attained)

    def _own_theorem(self) -> Finding:
        from lyapkit.analyses.theorems import check

        result = check(self.question.model, solver=self.question.solver)
        if result.certificate and any(each.reach and each.reach.kind == "global" for each in result.proofs):
            proof = GivenProof(
                "theorem", result.certificate, "the V of the model's [theorem]", result.blocks()
            )
            return replace(self.found, proof=proof)
        return self.found.failed("theorem", f"lyapkit check says {result.verdict}: {result.headline()}")

    def _counterexample(self) -> Finding:
        from lyapkit.verify.searches.counterexamples import find_counterexample

        with suppress(NotApplicable):
            if witness := find_counterexample(self.loop):
                return replace(self.found, witness=witness)
        return self.found.failed("counterexamples", "simulations from far and near found none")

    def _probed_gain(self) -> Finding:
        from lyapkit.analyses.cellproofs import attained_gain

        return replace(
            self.found, attained=attained_gain(self.loop, self.question.inputs, self.question.outputs)
        )

    def _cells(self) -> Finding:
        from lyapkit.analyses.cellproofs import prove_by_cells

        found, question = self.found, self.question
        # Without a proof so far, this is the last hope, and it gets time of its own.
        solver = replace(self.solver, end=self.end if found.proof else time.monotonic() + question.patience)
        cells = prove_by_cells(self.loop, question.inputs, question.outputs, solver, found.attained.lower)
        if isinstance(cells, str):
            return found.failed("cells", cells)
        is_better = not found.proof or (cells.upper or 0) < (found.upper or 0)
        return replace(found, proof=cells, upper=cells.upper) if is_better else found

    def _squares(self) -> Finding:
        from lyapkit.analyses.polynomial_stability import prove_by_squares

        squares = prove_by_squares(self.loop, self.solver)
        return (
            self.found.failed("sos", squares)
            if isinstance(squares, str)
            else replace(self.found, proof=squares)
        )
