"""claim = {kind, ranges, conclusions}: the hypotheses of the model's [theorem] hold, and V proves stability.

The parameters in `ranges` take every value in their ranges. Each conclusion is {for_all, reach, level}: for
all values of the parameters in `for_all` that meet the hypotheses, the equilibrium attracts that far.
Every sign is decided again. `proof.squares` holds sums of squares for those that need them.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import sympy as sp

from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.errors import InputError, quoted
from lyapkit.symbolic.expressions import Scope
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.modelfile import check_keys, names
from lyapkit.symbolic.theorems.hypotheses import judged
from lyapkit.symbolic.theorems.lyapunov import argue
from lyapkit.symbolic.theorems.prover import Prover
from lyapkit.symbolic.theorems.theorem import independent_parameters, read_theorem, statements, theorem_table
from lyapkit.verify.certificates import Invalid
from lyapkit.verify.squares import check_sign

_PLACE = "certificate, claim"
_SECONDS = 30.0


def replay(certificate: Certificate) -> str:
    claim, model = certificate.claim, certificate.model
    check_keys(claim, ("kind", "ranges", "conclusions"), _PLACE)
    check_keys(certificate.proof, ("squares",), "certificate, proof")
    ranged, conclusions = _parameters(model, claim.get("ranges", [])), claim.get("conclusions")
    if not (isinstance(conclusions, list) and 0 < len(conclusions) <= 2):
        raise InputError(f"{_PLACE}: conclusions must be a list of one or two objects.")
    if missing := [name for name in ranged if name not in model.ranges()]:
        raise Invalid(f"{missing[0]} has no range")
    for hypothesis in judged(model, ranged):
        if not hypothesis.holds:
            raise Invalid(f"the hypothesis {quoted(hypothesis.text)} is not shown to hold")
    squares = certificate.proof.get("squares", [])
    if not isinstance(squares, list):
        raise InputError("certificate, proof: squares must be a list.")
    prover = Prover(_SECONDS, stored=partial(_is_sum_of_squares, squares))
    found = [_conclusion(model, ranged, each, prover) for each in conclusions]
    for key, name in (("assume", "the hypotheses are"), ("domain", "the domain is")):
        found += [f"{name} {', '.join(texts)}"] if (texts := statements(model, key)) else []
    return " ".join("; ".join(found).split())


def _is_sum_of_squares(squares: Sequence[Any], claim: sp.Basic, facts: Sequence[sp.Basic]) -> bool:
    for data in squares:
        with suppress(Invalid, InputError):
            check_sign(claim, facts, data)
            return True
    return False


def _parameters(model: Model, listed: Any) -> Sequence[str]:
    found = names(listed, _PLACE)
    if strangers := [name for name in found if name not in independent_parameters(model)]:
        raise Invalid(f"{quoted(strangers[0])} is not an independent parameter")
    return found


def _conclusion(model: Model, ranged: Sequence[str], claimed: Mapping[str, Any], prover: Prover) -> str:
    check_keys(claimed, ("for_all", "reach", "level"), f"{_PLACE}, conclusions")
    free, level = _parameters(model, claimed.get("for_all", [])), claimed.get("level")
    ranged = [name for name in ranged if name not in free]
    if "V" not in theorem_table(model):
        raise Invalid("the theorem has no V")
    theorem = read_theorem(model, free, ranged)
    if level is not None:
        theorem = replace(theorem, level=Scope(f"{_PLACE}, level", theorem.loop.parameters).read(str(level)))
    argument = argue(theorem, prover)
    if not (argument.holds and argument.reach):
        raise Invalid(f"it is not shown that {argument.findings[-1].text}")
    if claimed.get("reach") != argument.reach.kind or (level is None) != (argument.reach.level is None):
        raise Invalid(f"V shows only this: {argument.reach}")
    scope = [f"all {', '.join(free)} that meet the hypotheses"] * bool(free)
    scope += [f"all {', '.join(ranged)} within range"] * bool(ranged)
    return f"for {' and '.join(scope) or 'the given values'}, {argument.reach}"
