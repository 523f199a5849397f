"""A loop as a linear system closed around slope-restricted nonlinearities and delays.

In deviations from the equilibrium, with xi = (x, q, delayed, w):

    x' = rate xi,    q = phi(v xi),    delayed(t) = (u xi)(t - h),    outputs = z xi,

where each phi has phi(0) = 0 and a slope between 0 and 1.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from lyapkit.symbolic.affine import coefficients
from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.exact import Matrix, matrix, signals
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.rest import affine_rest

# f(v) = v - k phi(v), with phi(0) = 0, phi odd, and 0 <= phi' <= 1.
_SMOOTH = {sp.tanh: 1, sp.sin: 2}


@dataclass(frozen=True)
class Channel:
    """One nonlinearity q = phi(v), in deviations."""

    q: sp.Expr
    """The output, in the loop's own symbols."""
    limits: tuple[sp.Expr, sp.Expr] | None
    """A dead zone's limits, measured from the equilibrium; None for a smooth function."""
    far_slope: sp.Expr | None
    """phi(v) - far_slope * v is bounded; None if no slope makes it so."""

    @property
    def is_centred(self) -> bool:
        """A dead zone whose output is zero at the equilibrium."""
        return self.limits is not None and bool(self.limits[0] <= 0) and bool(self.limits[1] >= 0)

    @property
    def is_odd(self) -> bool:
        return self.limits is None or self.limits[0] == -self.limits[1]

    @property
    def is_kink(self) -> bool:
        """max(v, 0) or min(v, 0), for which q (v - q) is exactly zero."""
        return self.limits in ((-sp.oo, 0), (0, sp.oo))

    @property
    def near_slope(self) -> int | None:
        """The slope at the equilibrium; None if that lies on a limit."""
        if self.limits is None:
            return 0
        return None if 0 in self.limits else int(not self.is_centred)


@dataclass(frozen=True, eq=False)
class Lure:
    rate: Matrix
    v: Matrix
    u: Matrix
    z: Matrix
    channels: tuple[Channel, ...]
    delays: tuple[sp.Expr, ...]
    rest: Mapping[sp.Symbol, sp.Expr]
    """The value of each state and element output at the equilibrium, for zero inputs."""

    @property
    def sizes(self) -> tuple[int, int, int, int]:
        """Of x, q, delayed and w."""
        n, m, k = len(self.rate), len(self.v), len(self.u)
        return n, m, k, self.rate.shape[1] - n - m - k

    def parts(self) -> list[Matrix]:
        """The signals x, q, delayed and w."""
        return signals(*self.sizes)


def lure_form(loop: Loop, inputs: Sequence[str] = (), outputs: Sequence[str] = ()) -> Lure:
    """The loop in Lur'e form, from the named inputs to the named outputs. Other inputs are zero."""
    rows, channels, rest = lure_rows(loop, inputs, outputs)
    return assemble(
        loop, matrix(rows, len(loop.states) + len(channels) + len(loop.delays) + len(inputs)), channels, rest
    )


def assemble(
    loop: Loop, rows: Matrix, channels: tuple[Channel, ...], rest: Mapping[sp.Symbol, sp.Expr]
) -> Lure:
    rate, v, u, z = np.split(rows, np.cumsum([len(loop.states), len(channels), len(loop.delays)]))
    return Lure(rate, v, u, z, channels, tuple(delay.time for delay in loop.delays), rest)


def lure_rows(
    loop: Loop, inputs: Sequence[str], outputs: Sequence[str]
) -> tuple[list[list[sp.Expr]], tuple[Channel, ...], dict[sp.Symbol, sp.Expr]]:
    """The rows of rate, v, u and z as SymPy expressions, with the channels and the equilibrium."""
    w, z = [loop.input(name) for name in inputs], [loop.signal(name) for name in outputs]
    if loop.switches:
        raise NotApplicable("the loop switches with where(...)")
    unused = {name: sp.S.Zero for name in loop.inputs if name not in w}
    groups = [loop.rates, [e.argument for e in loop.dead_zones], [e.argument for e in loop.delays], z]
    smooth: dict[sp.Expr, tuple[sp.Symbol, sp.Expr]] = {}
    rates, v, u, z = ([_lifted(e.xreplace(unused), loop, smooth) for e in group] for group in groups)
    if smooth and _has_algebraic_loop(loop):
        raise NotApplicable("a smooth nonlinearity is combined with an algebraic loop of saturations")
    q = [zone.output for zone in loop.dead_zones] + [output for output, _ in smooth.values()]
    v += [argument for _, argument in smooth.values()]
    variables = [*loop.states, *q, *(delay.output for delay in loop.delays), *w]
    rows = [row[:-1] for row in coefficients([*rates, *v, *u, *z], variables)]

    quiet = dict.fromkeys([*loop.inputs, *q[len(loop.dead_zones) :]], sp.S.Zero)
    rest = affine_rest(
        loop, *([e.xreplace(quiet) for e in group] for group in (rates, v[: len(loop.dead_zones)], u))
    )
    at_rest = [argument.xreplace(quiet | rest) for argument in v]
    if any(sp.expand(value) != 0 for value in at_rest[len(loop.dead_zones) :]):
        raise NotApplicable("the argument of tanh or sin is not zero at the equilibrium")
    channels = [
        Channel(
            zone.output - rest[zone.output],
            (zone.low - value, zone.high - value),
            sp.S.One if len(zone.modes) == 3 else None,
        )
        for zone, value in zip(loop.dead_zones, at_rest, strict=False)
    ]
    for call in smooth:
        k = _SMOOTH[call.func]
        channels.append(Channel((call.args[0] - call) / k, None, sp.Rational(1, k)))
    return rows, tuple(channels), rest


def _lifted(expression: sp.Expr, loop: Loop, smooth: dict[sp.Expr, tuple[sp.Symbol, sp.Expr]]) -> sp.Expr:
    """The expression with each tanh and sin of a signal written as v - k q, for a new channel q."""
    changes = {}
    for call in sorted(expression.atoms(*_SMOOTH), key=sp.default_sort_key):
        if not call.free_symbols <= loop.values.keys():
            if call not in smooth:
                argument = _lifted(call.args[0], loop, smooth)
                smooth[call] = sp.Dummy("phi"), argument
            output, argument = smooth[call]
            changes[call] = argument - _SMOOTH[call.func] * output
    return expression.xreplace(changes)


def _has_algebraic_loop(loop: Loop) -> bool:
    outputs = [zone.output for zone in loop.dead_zones]
    return any(zone.argument.has(*outputs[i:]) for i, zone in enumerate(loop.dead_zones))
