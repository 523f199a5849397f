"""The exact check of sums of squares, as a certificate stores them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from lyapkit.symbolic.errors import InputError, NotApplicable
from lyapkit.symbolic.exact import read_matrix
from lyapkit.symbolic.expressions import Scope
from lyapkit.symbolic.levelset import read_rational
from lyapkit.symbolic.methods import squares
from lyapkit.symbolic.methods.sign import denial, symbols_of
from lyapkit.symbolic.methods.squares import Basis, Constraint
from lyapkit.symbolic.modelfile import check_keys, texts
from lyapkit.symbolic.polynomials import Reader, ring
from lyapkit.verify.certificates import Invalid
from lyapkit.verify.checker import check_claim

_LARGEST_BASIS = 500


def check_squares(
    constraints: Sequence[Constraint], suffices: Callable[[Sequence[Basis]], bool], data: Any, label: str
) -> None:
    """Raise `Invalid` unless `data` is an identity for these constraints, with bases that suffice."""
    place = f"certificate, {label}"
    check_keys(data, ("bases", "unknowns"), place)
    if not isinstance(data.get("bases"), list) or len(data["bases"]) != len(constraints) + 1:
        raise Invalid(f"{label}: expected {len(constraints) + 1} bases")
    bases = read_bases(data["bases"], constraints[0].g.context().nvars(), place)
    if not suffices(bases):
        raise Invalid(f"{label}: this does not follow from the squares")
    try:
        check_claim(squares.claim(squares.combination(constraints, bases)), data.get("unknowns"))
    except Invalid as error:
        raise Invalid(f"{label}: {error}") from None


def read_bases(data: Sequence[Any], count: int, place: str) -> list[Basis]:
    y = squares.variables(count)
    scope = Scope(place, {each.name: each for each in y})
    reader = Reader(dict(zip(y, ring(count).gens(), strict=True)))
    written = [texts(basis, place) for basis in data]
    if any(len(basis) > _LARGEST_BASIS for basis in written):
        raise InputError(f"{place}: a basis has more than {_LARGEST_BASIS} polynomials.")
    return [tuple(reader.polynomial(scope.read(text)) for text in basis) for basis in written]


def check_sign(claim: sp.Basic, assumptions: Sequence[sp.Basic], data: Mapping[str, Any]) -> None:
    """Raise `Invalid` unless `data`, from `prove_sign`, shows the claim wherever the assumptions hold."""
    place, symbols = "certificate, sum of squares", symbols_of(claim, assumptions)
    check_keys(data, ("centre", "scales", "squares"), place)
    centre, scales = (read_matrix([data.get(key)], 1, len(symbols), place)[0] for key in ("centre", "scales"))
    if not all(scale > 0 for scale in scales):
        raise Invalid("a scale is not positive")
    point = {x: read_rational(value, place) for x, value in zip(symbols, centre, strict=True)}
    try:
        denied = denial(claim, assumptions, point, np.diag(scales))
        check_squares(denied.constraints, denied.is_refuted_by, data.get("squares"), "the sign")
    except NotApplicable as error:
        raise Invalid(str(error)) from None
