"""Keeping several controllers' outputs within the limits of the inputs that they share.

After Morilla, Garrido and Vazquez, "Anti-windup coordination strategy for multivariable PID control".
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lyapkit.symbolic.exact import Floats

SCHEMES = ("unlimited", "none", "simple", "scaling", "ranges")


@dataclass(frozen=True, eq=False)
class Limits:
    """For each plant input, its range and its largest move in one sample."""

    low: Floats
    high: Floats
    slew: Floats

    def room(self, u: Floats) -> tuple[Floats, Floats]:
        """The allowable region about u: how far each input may move down and up."""
        down, up = np.maximum(self.low - u, -self.slew), np.minimum(self.high - u, self.slew)
        return np.minimum(down, 0), np.maximum(up, 0)


def clip(values: Floats, low: Floats, high: Floats) -> Floats:
    return np.minimum(np.maximum(values, low), high)


def input_factors(move: Floats, down: Floats, up: Floats) -> Floats:
    """For each input, the share of its move that fits."""
    return np.divide(clip(move, down, up), move, out=np.ones(move.size), where=move != 0)


@dataclass(frozen=True, eq=False)
class Coordinator:
    """The inputs move by `mixing` times the controllers' moves.

    `mixing` is I for decentralised control, D(0) with a decoupler, and a sum by rows for a full matrix.
    """

    mixing: Floats

    @cached_property
    def _inverse(self) -> Floats:
        return np.asarray(np.linalg.inv(self.mixing))

    def accepted(self, scheme: str, wanted: Floats, down: Floats, up: Floats) -> Floats:
        """The controllers' moves that the scheme lets through.

        simple   limits each input by itself, and so turns the direction of the move
        scaling  shortens all moves by one factor
        ranges   lets each controller keep to the range that it was sent, and then scales
        """
        if scheme == "ranges":
            wanted = clip(wanted, *self.ranges(down, up))
        move = self.mixing @ wanted
        if scheme != "simple":
            return wanted * input_factors(move, down, up).min()
        if wanted.size > move.size:
            return wanted * (input_factors(move, down, up) @ self.mixing)
        return wanted + self._inverse @ (clip(move, down, up) - move)

    def ranges(self, down: Floats, up: Floats) -> tuple[Floats, Floats]:
        """How far each controller may move down and up, were it to move alone."""
        rising, falling, sizes = self._sides
        lowest = np.where(rising, down[:, None], np.where(falling, -up[:, None], -np.inf)) / sizes
        highest = np.where(rising, up[:, None], np.where(falling, -down[:, None], np.inf)) / sizes
        return lowest.max(axis=0), highest.min(axis=0)

    @cached_property
    def _sides(self) -> tuple[np.ndarray, np.ndarray, Floats]:
        return self.mixing > 0, self.mixing < 0, np.where(self.mixing == 0, 1, np.abs(self.mixing))
