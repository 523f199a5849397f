"""The exact check of a region of attraction, by whichever method proved it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from lyapkit.symbolic.errors import InputError, quoted, suggestion
from lyapkit.symbolic.exact import Matrix, floats, inverse, read_matrix
from lyapkit.symbolic.levelset import LevelSet, explicit_rates
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.methods.attraction import conditions, rational_field
from lyapkit.symbolic.methods.regional import saturated_form
from lyapkit.symbolic.modelfile import check_keys
from lyapkit.verify.boxes import Cover, check_core
from lyapkit.verify.certificates import Invalid
from lyapkit.verify.ellipsoids import check_ellipsoid
from lyapkit.verify.squares import check_squares

_PLACE = "certificate, proof"
_METHODS = ("sector", "squares", "intervals")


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
    else:
        _check_by_intervals(explicit_rates(loop), region, proof)


def _check_by_squares(rates: Sequence[sp.Expr], region: LevelSet, proof: Mapping[str, Any]) -> None:
    check_keys(proof, ("method", "T", "core", "squares"), _PLACE)
    core = _frame(proof, "core", len(rates)) if "core" in proof else None
    if core is not None:
        check_core(rates, region, core)
    needed = conditions(rational_field(rates, region.centre, _frame(proof, "T", len(rates))), region, core)
    stored = proof.get("squares")
    if not isinstance(stored, Mapping) or set(stored) != {condition.label for condition in needed}:
        raise Invalid(f"expected sums of squares for: {', '.join(condition.label for condition in needed)}")
    for each in needed:
        check_squares(each.constraints, each.follows_from, stored[each.label], each.label)


def _check_by_intervals(rates: Sequence[sp.Expr], region: LevelSet, proof: Mapping[str, Any]) -> None:
    check_keys(proof, ("method", "T", "core", "box"), _PLACE)
    cover = read_cover(rates, region, proof)
    check_core(rates, region, cover.core)
    target = float(np.nextafter(float(region.level), np.inf))
    if not cover.proved_level(target)[0] > target:
        raise Invalid("this was not shown: V falls throughout the set, and the box holds it")


def read_cover(rates: Sequence[sp.Expr], region: LevelSet, proof: Mapping[str, Any]) -> Cover:
    n = len(rates)
    low, high = floats(read_matrix(proof.get("box"), 2, n, f"{_PLACE}.box"))
    if not abs(np.array([low, high])).max() < 1e100:
        raise Invalid("the box is too large")
    return Cover(rates, region.V, region.centre, _frame(proof, "T", n), _frame(proof, "core", n), low, high)


def _frame(proof: Mapping[str, Any], key: str, n: int) -> Matrix:
    frame = read_matrix(proof.get(key), n, n, f"{_PLACE}.{key}")
    try:
        inverse(frame)
    except ZeroDivisionError:
        raise Invalid(f"{key} is singular") from None
    return frame
