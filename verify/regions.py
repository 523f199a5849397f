"""The exact check of a region of attraction, by whichever method proved it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import sympy as sp

from lyapkit.symbolic.errors import InputError, NotApplicable, quoted, suggestion
from lyapkit.symbolic.exact import Matrix, floats, inverse, read_matrix
from lyapkit.symbolic.factoring import is_zero
from lyapkit.symbolic.levelset import Centre, LevelSet, explicit_rates
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.methods.attraction import conditions, rational_field
from lyapkit.symbolic.methods.regional import saturated_form
from lyapkit.symbolic.modelfile import check_keys
from lyapkit.verify.boxes import Cover
from lyapkit.verify.certificates import Invalid
from lyapkit.verify.contraction import Local
from lyapkit.verify.ellipsoids import check_ellipsoid
from lyapkit.verify.squares import check_squares

_PLACE = "certificate, proof"
_METHODS = ("sector", "squares", "intervals", "jacobian")


def check_region(loop: Loop, region: LevelSet, proof: Mapping[str, Any]) -> None:
    """Raise `Invalid` unless the part of V <= level about the centre is invariant and attracted by it."""
    method = proof.get("method")
    if method not in _METHODS:
        raise InputError(f"{_PLACE}: {quoted(method)} is not a method. {suggestion(str(method), _METHODS)}")
    if not loop.states:
        raise Invalid("the model has no states")
    if method == "sector":
        check_ellipsoid(saturated_form(loop, region.centre), region, proof)
    elif method == "squares":
        _check_by_squares(explicit_rates(loop), region, proof)
    elif method == "intervals":
        _check_by_intervals(explicit_rates(loop), region, proof)
    else:
        check_keys(proof, ("method", "T"), _PLACE)
        Local(explicit_rates(loop), region.centre, _frame(proof, "T", len(loop.states))).check_level(region)


def _check_by_squares(rates: Sequence[sp.Expr], region: LevelSet, proof: Mapping[str, Any]) -> None:
    check_keys(proof, ("method", "T", "core", "squares"), _PLACE)
    core = _frame(proof, "core", len(rates)) if "core" in proof else None
    if core is not None:
        Local(rates, region.centre, core).check_core(region)
    needed = conditions(rational_field(rates, region.centre, _frame(proof, "T", len(rates))), region, core)
    stored = proof.get("squares")
    if not isinstance(stored, Mapping) or set(stored) != {condition.label for condition in needed}:
        raise Invalid(f"expected sums of squares for: {', '.join(condition.label for condition in needed)}")
    for each in needed:
        check_squares(each.constraints, each.follows_from, stored[each.label], each.label)


def _check_by_intervals(rates: Sequence[sp.Expr], region: LevelSet, proof: Mapping[str, Any]) -> None:
    check_keys(proof, ("method", "T", "core", "box", "lasalle"), _PLACE)
    cover = read_cover(rates, region, proof)
    Local(rates, region.centre, cover.core).check_core(region)
    target = float_above(region.level)
    if not cover.proved_level(target) > target:
        raise Invalid("this was not shown: V falls throughout the set, and the box holds it")


def is_at_rest(loop: Loop, point: Centre) -> bool:
    try:
        return all(is_zero(rate.xreplace(point)) for rate in explicit_rates(loop))
    except (NotApplicable, ValueError):
        with suppress(NotApplicable):
            return bool(saturated_form(loop, point))
    return False


def float_above(level: sp.Expr) -> float:
    return float(np.nextafter(float(level), np.inf))


def read_cover(rates: Sequence[sp.Expr], region: LevelSet, proof: Mapping[str, Any]) -> Cover:
    n = len(rates)
    low, high = floats(read_matrix(proof.get("box"), 2, n, f"{_PLACE}.box"))
    if not abs(np.array([low, high])).max() < 1e100:
        raise Invalid("the box is too large")
    local = Local(rates, region.centre, _frame(proof, "T", n))
    return Cover(local, region.V, _frame(proof, "core", n), low, high, proof.get("lasalle") is True)


def _frame(proof: Mapping[str, Any], key: str, n: int) -> Matrix:
    frame = read_matrix(proof.get(key), n, n, f"{_PLACE}.{key}")
    try:
        inverse(frame)
    except ZeroDivisionError:
        raise Invalid(f"{key} is singular") from None
    return frame
