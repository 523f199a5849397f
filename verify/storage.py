"""The exact check of a proof of stability or gain for a Lur'e loop."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.claims import Claim
from lyapkit.symbolic.errors import InputError
from lyapkit.symbolic.exact import Matrix, Number, high_precision, read_number
from lyapkit.symbolic.lure import Lure
from lyapkit.symbolic.methods.extension import Coordinates
from lyapkit.symbolic.methods.facts import GAIN
from lyapkit.symbolic.methods.recipe import Recipe, read_coordinates, read_recipe, scaled_gain_squared
from lyapkit.symbolic.modelfile import names
from lyapkit.verify.certificates import Invalid
from lyapkit.verify.checker import check_claim

STABLE = "the equilibrium for zero inputs is globally asymptotically stable"


@dataclass(frozen=True, eq=False)
class Storage:
    """A storage function that has passed the check."""

    recipe: Recipe
    coordinates: Coordinates
    values: Mapping[str, Matrix]


def check_storage(
    lure: Lure, proof: Any, upper: Number | None, over_ranges: Callable[[Claim], Claim] | None = None
) -> Storage:
    """Raise `Invalid` unless the proof shows stability and, if `upper` is given, that gain."""
    if not isinstance(proof, Mapping):
        raise InputError("certificate: a proof must be an object.")
    recipe = read_recipe(proof)
    with high_precision():
        system = recipe.extend(lure)
        coordinates = read_coordinates(proof.get("coordinates"), system)
        claim = recipe.claim(system, coordinates)
        fixed = {} if upper is None else {GAIN: scaled_gain_squared(upper, coordinates)}
        values = check_claim(over_ranges(claim) if over_ranges else claim, proof.get("unknowns"), fixed)
    return Storage(recipe, coordinates, values)


def claimed_gain(certificate: Certificate) -> tuple[tuple[str, ...], tuple[str, ...], Number]:
    """The inputs, the outputs and the bound that a certificate claims."""
    claim = certificate.claim
    inputs, outputs = (names(claim.get(key), f"certificate, claim.{key}") for key in ("from", "to"))
    upper = read_number(claim.get("upper"), "certificate, claim.upper")
    if not (inputs and outputs):
        raise InputError("certificate: a gain needs at least one input and one output.")
    if not upper > 0:
        raise Invalid("the bound is not positive")
    return inputs, outputs, upper


def statement(claim: Mapping[str, Any]) -> str:
    """A claim of stability or gain in words."""
    if "upper" not in claim:
        return STABLE
    inputs, outputs = (", ".join(names(claim[key], key)) for key in ("from", "to"))
    return f"{STABLE}, and about it the L2 gain from {inputs} to {outputs} is at most {claim['upper']}"
