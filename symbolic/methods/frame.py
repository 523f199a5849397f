"""The coordinates in which a proof by cells is stated."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lyapkit.symbolic.errors import InputError
from lyapkit.symbolic.exact import Matrix, Number, inverse, product, read_matrix, signals
from lyapkit.symbolic.partition import PiecewiseAffine

_LONGEST = 200
"""Exact work grows with the length of the numbers."""


@dataclass(frozen=True, eq=False)
class Frame:
    """x = rest + T x~, t = t~ / speed, and the inputs and outputs in the units `w` and `z`."""

    rest: Matrix
    T: Matrix
    speed: Number
    w: Number
    z: Number

    def columns(self, system: PiecewiseAffine) -> Matrix:
        """xi as a function of xi~."""
        x, w, one = signals(*system.sizes)
        return np.vstack([product(self.T, x) + self.rest[:, None] * one, w * self.w, one])

    def applied(self, system: PiecewiseAffine) -> PiecewiseAffine:
        """The outputs keep their unit, which only the claim needs."""
        try:
            return system.changed(self.columns(system), inverse(self.T) / self.speed)
        except ZeroDivisionError:
            raise InputError("certificate: the matrix T is singular.") from None

    def squared(self, gain: Number) -> Number:
        return (gain * self.w / self.z) ** 2


def read_frame(proof: Mapping[str, Any], rest: Matrix) -> Frame:
    T = read_short(proof.get("T"), len(rest), len(rest), "T")
    (units,) = read_short([[proof.get(key) for key in ("speed", "w", "z")]], 1, 3, "speed, w and z")
    if not (units > 0).all():
        raise InputError("certificate: speed, w and z must be positive.")
    return Frame(rest, T, *units)


def read_short(data: Any, rows: int, columns: int, name: str) -> Matrix:
    values = read_matrix(data, rows, columns, f"certificate, {name}")
    if any(len(str(entry)) > _LONGEST for entry in values.flat):
        raise InputError(f"certificate, {name}: a number has more than {_LONGEST} digits.")
    return values
