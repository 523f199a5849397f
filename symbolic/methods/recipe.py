"""The choices that turn a Lur'e loop into a claim. Any choice is sound; a good one is tight."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from lyapkit.symbolic import limits
from lyapkit.symbolic.claims import Claim
from lyapkit.symbolic.errors import InputError, NotApplicable, quoted, suggestion
from lyapkit.symbolic.exact import Matrix, Number, read_matrix, read_number
from lyapkit.symbolic.lure import Lure
from lyapkit.symbolic.methods import circle, piecewise, zames_falb
from lyapkit.symbolic.methods.extension import Coordinates, Extended, extend, rescale
from lyapkit.symbolic.methods.marginal import GROWTHS, relaxed

METHODS = {"circle": circle.claim, "piecewise": piecewise.claim, "zames-falb": zames_falb.claim}


@dataclass(frozen=True)
class Recipe:
    method: str
    order: int = 0
    """How many Legendre moments describe each delayed signal."""
    filters: tuple[tuple[str, ...], ...] = ()
    """The poles of each chain of lags, for Zames-Falb multipliers."""
    marginal: str | None = None
    """For a loop that integrates while it saturates: how V grows along that direction."""

    def extend(self, lure: Lure) -> Extended:
        n, m, k, _ = lure.sizes
        lags = sum(map(len, self.filters))
        if n + k * self.order + 2 * m * lags > 2 * limits.STATES or lags > limits.STATES:
            raise InputError(f"certificate: the proof uses more than {2 * limits.STATES} states.")
        return extend(
            lure, self.order, [[_positive(pole, "filters") for pole in poles] for poles in self.filters]
        )

    def claim(self, system: Extended, coordinates: Coordinates) -> Claim:
        try:
            scaled = rescale(system, coordinates)
        except ZeroDivisionError:
            raise InputError("certificate: the matrix T is singular.") from None
        if self.marginal and (self.method == "zames-falb" or self.filters):
            raise NotApplicable("a marginal proof needs a positive Lyapunov function")
        claim = METHODS[self.method](scaled)
        return relaxed(claim, scaled, self.marginal) if self.marginal else claim

    def to_data(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "order": self.order,
            "filters": [list(poles) for poles in self.filters],
            "marginal": self.marginal,
        }


def read_recipe(proof: Mapping[str, Any]) -> Recipe:
    method, order, filters = proof.get("method"), proof.get("order", 0), proof.get("filters", [])
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"certificate: {quoted(method)} is not a method. {suggestion(str(method), METHODS)}")
    if not isinstance(order, int) or not 0 <= order <= limits.STATES:
        raise InputError(f"certificate: order must be a whole number from 0 to {limits.STATES}.")
    if not isinstance(filters, list) or not all(isinstance(poles, list) for poles in filters):
        raise InputError("certificate: filters must be lists of poles.")
    if (marginal := proof.get("marginal")) not in (None, *GROWTHS):
        raise InputError(f"certificate: marginal must be null, {' or '.join(GROWTHS)}.")
    return Recipe(method, order, tuple(map(tuple, filters)), marginal)


def read_coordinates(data: Any, system: Extended) -> Coordinates:
    """Coordinates from a certificate, checked to be a change of variables that keeps every fact true."""
    if not isinstance(data, Mapping):
        raise InputError("certificate: the coordinates are missing.")
    n, m, k, _ = system.sizes
    T = read_matrix(data.get("T"), n, n, "certificate, T")
    # The exact inverse of T grows with the length of its entries.
    if any(len(str(entry)) > 30 or "/" in str(entry) for row in data["T"] for entry in row):
        raise InputError("certificate: the entries of T must be decimals of at most 30 characters.")
    speed, w, z = (_positive(data.get(key), key) for key in ("speed", "w", "z"))
    return Coordinates(T, speed, _units(data.get("q"), m, "q"), _units(data.get("u"), k, "u"), w, z)


def scaled_gain_squared(gain: Number, coordinates: Coordinates) -> Number:
    return (gain * coordinates.w / coordinates.z) ** 2


def _positive(text: Any, key: str) -> Number:
    value = read_number(text, f"certificate, {key}")
    if not value > 0:
        raise InputError(f"certificate: {key} must be positive.")
    return value


def _units(data: Any, count: int, key: str) -> Matrix:
    (units,) = read_matrix([data], 1, count, f"certificate, {key}")
    if not (units > 0).all():
        raise InputError(f"certificate: {key} must be positive.")
    return units
