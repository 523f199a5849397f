"""Stability and gain for all values in the parameters' ranges: a proof on each box of a partition."""

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice, product
from typing import TYPE_CHECKING, Any

import sympy as sp

from lyapkit.analyses.findings import TIGHT, Finding, Question
from lyapkit.analyses.ladder import NO_SOLUTION, claim_of, climb, consistent
from lyapkit.analyses.storages import Checked, StorageProof, find_storage, method_of, recipes, summary_of
from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.errors import InputError, NotApplicable
from lyapkit.symbolic.exact import number
from lyapkit.symbolic.expressions import symbol
from lyapkit.symbolic.loop import closed_loop
from lyapkit.symbolic.lure import lure_form
from lyapkit.symbolic.ranges import Ranges, at_corners, family, halves, required_ranges
from lyapkit.symbolic.writing import as_text
from lyapkit.verify.linear.frozen import extremes

if TYPE_CHECKING:
    from lyapkit.lmi.solvers import Solver

_BOXES = 64
_SAMPLED_CORNERS = 16
_GLANCE = 0.5
"""Seconds for tightening the bounds at one value."""


@dataclass(eq=False)
class _Box:
    ranges: Ranges
    checked: Checked | None = None
    reason: str = NO_SOLUTION
    split: tuple[str, "_Box", "_Box"] | None = None

    def leaves(self) -> list["_Box"]:
        return [leaf for half in self.split[1:] for leaf in half.leaves()] if self.split else [self]

    @property
    def upper(self) -> float:
        return float(self.checked.upper or 0) if self.checked else math.inf

    def proof(self) -> dict[str, Any]:
        if self.split is None:
            assert self.checked
            return self.checked.proof
        name, below, above = self.split
        return {"split": name, "below": below.proof(), "above": above.proof()}


def climb_ranges(question: Question) -> Iterator[Finding]:
    """Single values are analysed in full, to refute, to bound from below and to test the proof."""
    from lyapkit.lmi.solvers import Solver

    ranges = required_ranges(question.model)
    found = Finding()
    corners = islice(product(*ranges.values()), _SAMPLED_CORNERS)
    for point in [_centre(ranges), *(dict(zip(ranges, corner, strict=True)) for corner in corners)]:
        yield (found := _sampled(question, point, found))
        if found.witness:
            return
    try:
        yield from _Partition(question, Solver(question.solver), found).run()
    except NotApplicable as error:
        yield found.failed("ranges", str(error))


def _centre(ranges: Ranges) -> dict[str, sp.Expr]:
    return {name: (low + high) / 2 for name, (low, high) in ranges.items()}


def _sampled(question: Question, point: Mapping[str, sp.Expr], found: Finding) -> Finding:
    """The finding, with a witness or a larger lower bound if these values give one."""
    values = {name: _decimal(value) for name, value in point.items()}
    try:
        *_, there = climb(replace(question, model=question.model.with_parameters(values), patience=_GLANCE))
    except InputError as error:
        raise InputError(
            f"{error} (at {', '.join(map(' = '.join, values.items()))}, in the ranges)"
        ) from None
    if there.witness:
        return Finding(witness=there.witness, parameters=values)
    if there.attained.lower > found.attained.lower:
        return replace(found, attained=there.attained, parameters=values)
    return found


def _decimal(value: sp.Expr) -> str:
    short = f"{float(value):.15g}"
    return short if sp.Rational(short) == value else as_text(value)


class _Partition:
    """Halves the box with no proof, or with the worst bound, until all are good or there are too many."""

    def __init__(self, question: Question, solver: "Solver", found: Finding) -> None:
        self.question, self.solver, self.found = question, solver, found
        self.loops = family(question.model, question.inputs, question.outputs)
        self.root = _Box(question.model.ranges())
        self.description = "", ""

    def run(self) -> Iterator[Finding]:
        end = time.monotonic() + self.question.patience
        self._prove(self.root)
        while not self.found.witness:
            leaves = self.root.leaves()
            worst = max(leaves, key=lambda box: box.upper)
            if worst.checked and (not self.found.proof or worst.upper < (self.found.upper or 0)):
                self._conclude(worst.checked, len(leaves))
                yield self.found
            is_good = worst.upper <= TIGHT * self.found.attained.lower
            if is_good or len(leaves) == _BOXES or time.monotonic() > end or not self._split(worst):
                yield self.found.failed("ranges", f"{worst.reason}, even on {len(leaves)} boxes")
                return
        yield self.found

    def _split(self, box: _Box) -> bool:
        def share(name: str) -> sp.Expr:
            (low, high), (first, last) = box.ranges[name], self.root.ranges[name]
            return (high - low) / (last - first) if last > first else sp.S.Zero

        # A parameter that only sets a limit changes no inequality, though it may upset a side condition.
        names = [name for name in box.ranges if box.reason != NO_SOLUTION or self.loops.varies_with(name)]
        name = max(names or box.ranges, key=share)
        if share(name) < 1e-6:
            return False
        sampled = _sampled(self.question, _centre(box.ranges), self.found)
        self.found = consistent(sampled)
        # A proof for the box holds for its halves too.
        below, above = (_Box(half, box.checked) for half in halves(box.ranges, name))
        box.split = name, below, above
        for half in () if sampled.witness else (below, above):
            self._prove(half)
        return True

    def _prove(self, box: _Box) -> None:
        question = self.question
        try:
            general = self.loops.over(box.ranges)
            central = self.loops.lure.converted(lambda entry: _at(entry, _centre(box.ranges)))
            nominal = question.model.with_parameters(_centre(box.ranges))
            lure = lure_form(closed_loop(nominal), question.inputs, question.outputs)
            plan = list(recipes(lure, extremes(lure), question.method))
            for recipe in plan[:2]:
                lower, cover = self.found.attained.lower, (general, at_corners)
                checked = find_storage(central, recipe, self.solver, lower, box.upper, cover)
                if checked:
                    box.checked = checked
                    self.description = method_of(recipe, lure), summary_of(recipe, lure)
                if box.upper <= TIGHT * self.found.attained.lower:
                    return
        except NotApplicable as error:
            box.reason = str(error)

    def _conclude(self, worst: Checked, boxes: int) -> None:
        claim = claim_of(self.question, worst.upper) | {"kind": "robust"}
        method, summary = self.description
        where = f" on each of {boxes} boxes" if boxes > 1 else " for the whole range at once"
        proof = StorageProof(
            method, Certificate(self.question.model, claim, self.root.proof()), summary + where
        )
        upper = None if worst.upper is None else float(worst.upper)
        self.found = consistent(replace(self.found, proof=proof, upper=upper))


def _at(entry: sp.Expr, values: Mapping[str, sp.Expr]) -> Any:
    return number(entry.xreplace({symbol(name): value for name, value in values.items()}))
