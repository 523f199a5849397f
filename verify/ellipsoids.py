"""The exact check of an ellipsoid for a saturated loop."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from flint import fmpq

from lyapkit.symbolic.exact import Number, high_precision, identity, inverse, number, product, read_matrix
from lyapkit.symbolic.levelset import LevelSet
from lyapkit.symbolic.methods import regional
from lyapkit.symbolic.methods.facts import GAIN
from lyapkit.symbolic.methods.regional import Saturated
from lyapkit.symbolic.modelfile import check_keys
from lyapkit.symbolic.polynomials import Reader, constant_term, quadratic_matrix, substitution
from lyapkit.verify.certificates import Invalid
from lyapkit.verify.checker import check_claim


def check_ellipsoid(
    system: Saturated, region: LevelSet, proof: Mapping[str, Any], energy: Number = None, gain: Number = None
) -> None:
    """Raise `Invalid` unless V falls in the region and, if they are given, the gain holds at that energy."""
    check_keys(proof, ("method", "H", "U"), "certificate, proof")
    n = len(region.centre)
    names = substitution(list(region.centre), list(region.centre.values()), identity(n))
    V = Reader(names).polynomial(region.V)
    if region.level.is_finite:
        height = number(region.level) - constant_term(V)
    elif proof.get("H"):
        raise Invalid("the sector condition is regional, but the claim is for the whole space")
    else:
        system, height = replace(system, reach=0 * system.reach), 1
    if not height > 0:
        raise Invalid("the level is not above the value of V at the equilibrium")
    try:
        Q = inverse(quadratic_matrix(V)) * height
    except ZeroDivisionError:
        raise Invalid("this does not hold: V is positive") from None
    H = read_matrix(proof.get("H"), len(system.limited), n, "certificate, proof.H")
    with high_precision():
        claim = regional.claim(system, energy or fmpq(1), Q, product(H, Q))
        check_claim(claim, proof, {GAIN: (gain or 0) ** 2})
