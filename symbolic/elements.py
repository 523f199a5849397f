"""The parts of a loop that are not smooth functions of the present state.

Each has an `output` symbol that stands for it in the loop's expressions. Keeping them apart lets
analyses avoid listing cells, and keeps nested saturations from multiplying the size of expressions.
"""

from dataclasses import dataclass

import sympy as sp


@dataclass(frozen=True)
class DeadZone:
    """output = argument - sat(argument, low, high). A limit may be infinite, as for abs, min and max."""

    output: sp.Symbol
    argument: sp.Expr
    low: sp.Expr
    high: sp.Expr

    @property
    def modes(self) -> tuple[int, ...]:
        """0 between the limits, 1 above them and -1 below."""
        return (0, *([1] if self.high != sp.oo else []), *([-1] if self.low != -sp.oo else []))

    def value(self, mode: int) -> sp.Expr:
        return sp.S.Zero if mode == 0 else self.argument - (self.high if mode > 0 else self.low)

    def guards(self, mode: int) -> tuple[sp.Expr, ...]:
        """Expressions that are nonnegative while the mode lasts."""
        if mode:
            return (mode * self.value(mode),)
        return tuple(-side * self.value(side) for side in self.modes[1:])


@dataclass(frozen=True)
class Switch:
    """output = 1 where argument > 0 and 0 where it is negative; at zero, 0 if `strict` and else 1."""

    output: sp.Symbol
    argument: sp.Expr
    strict: bool

    @property
    def modes(self) -> tuple[int, ...]:
        return (1, 0)

    def value(self, mode: int) -> sp.Expr:
        return sp.Integer(mode)

    def guards(self, mode: int) -> tuple[sp.Expr, ...]:
        return (self.argument if mode else -self.argument,)


@dataclass(frozen=True)
class Delay:
    """output(t) = argument(t - time), with time > 0."""

    output: sp.Symbol
    argument: sp.Expr
    time: sp.Expr


Element = DeadZone | Switch | Delay
