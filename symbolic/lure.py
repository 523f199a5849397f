"""A loop as a linear system closed around slope-restricted nonlinearities and delays.

In deviations from the equilibrium, with xi = (x, q, delayed, w):

    x' = rate xi,    q = phi(v xi),    delayed(t) = (u xi)(t - h),    outputs = z xi,

where each phi has phi(0) = 0 and a slope between 0 and 1.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from lyapkit.symbolic.affine import coefficients
from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.exact import Matrix, high_precision, number, signals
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
    fed: bool
    """An input or a delayed signal reaches v without passing a state."""
    is_proper: bool
    """v is a function of the states alone."""

    @property
    def is_centred(self) -> bool:
        """A dead zone whose output is zero at the equilibrium."""
        return self.limits is not None and bool(self.limits[0] <= 0) and bool(self.limits[1] >= 0)

    @property
    def is_saturation(self) -> bool:
        """v - q has the sign of v and does not fade, as for tanh, or for limits on both sides of zero."""
        return all([self.limits[0] < 0, self.limits[1] > 0]) if self.limits else self.far_slope == 1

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
    lengths: Matrix
    """A row [h, 1 / h] for each delay."""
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

    def converted(self, convert: Callable[[Any], Any]) -> "Lure":
        """The same form with each entry of its matrices converted."""
        each = np.frompyfunc(convert, 1, 1)
        rate, v, u, z, lengths = map(each, (self.rate, self.v, self.u, self.z, self.lengths))
        return replace(self, rate=rate, v=v, u=u, z=z, lengths=lengths)


def lure_form(loop: Loop, inputs: Sequence[str] = (), outputs: Sequence[str] = ()) -> Lure:
    """The loop in Lur'e form, from the named inputs to the named outputs. Other inputs are zero."""
    with high_precision():
        return symbolic_lure_form(loop, inputs, outputs).converted(number)


def symbolic_lure_form(loop: Loop, inputs: Sequence[str], outputs: Sequence[str]) -> Lure:
    """The same, with SymPy expressions as the entries of its matrices."""
    w, z = [loop.input(name) for name in inputs], [loop.signal(name) for name in outputs]
    if loop.switches:
        raise NotApplicable("the loop switches with where(...)")
    zones, unused = loop.dead_zones, {name: sp.S.Zero for name in loop.inputs if name not in w}
    groups = [loop.rates, [e.argument for e in zones], [e.argument for e in loop.delays], z]
    smooth: dict[sp.Expr, tuple[sp.Symbol, sp.Expr]] = {}
    rates, v, u, z = ([_lifted(e.xreplace(unused), loop, smooth) for e in group] for group in groups)
    phi = [output for output, _ in smooth.values()]
    v += [argument for _, argument in smooth.values()]
    variables = [*loop.states, *(e.output for e in zones), *phi, *(e.output for e in loop.delays), *w]
    try:
        rows = [coefficients(group, variables) for group in (rates, v, u, z)]
    except NotApplicable as error:
        # The symbols that stand for dead zones mean nothing to the user.
        inner = "|".join(rf"\b{zone.output}\b" for zone in zones)
        raise NotApplicable(re.sub(inner, "deadzone(...)", str(error)) if zones else str(error)) from None
    A, C, U, Z = (np.array(each, dtype=object).reshape(-1, len(variables) + 1)[:, :-1] for each in rows)

    quiet = dict.fromkeys([*loop.inputs, *phi], sp.S.Zero)
    rest = affine_rest(loop, *([e.xreplace(quiet) for e in group] for group in (rates, v[: len(zones)], u)))
    at_rest = [argument.xreplace(quiet | rest) for argument in v]
    if any(sp.expand(value) != 0 for value in at_rest[len(zones) :]):
        raise NotApplicable("the argument of tanh or sin is not zero at the equilibrium")
    shapes: list[tuple[Any, Any, Any]] = [
        (e.output - rest[e.output], (e.low - value, e.high - value), sp.S.One if len(e.modes) == 3 else None)
        for e, value in zip(zones, at_rest, strict=False)
    ]
    shapes += [((f.args[0] - f) / _SMOOTH[f.func], None, sp.Rational(1, _SMOOTH[f.func])) for f in smooth]
    direct = C[:, len(loop.states) :] != 0
    channels = tuple(
        Channel(*shape, fed=bool(fed), is_proper=not row.any())
        for shape, fed, row in zip(shapes, _fed(direct), direct, strict=True)
    )
    delays = tuple(delay.time for delay in loop.delays)
    lengths = np.array([[h, 1 / h] for h in delays], dtype=object).reshape(-1, 2)
    return Lure(A, C, U, Z, channels, delays, lengths, rest)


def _fed(direct: np.ndarray) -> np.ndarray:
    """Which channels the columns after q reach, directly or through other channels."""
    m = len(direct)
    fed = np.asarray(direct[:, m:].any(axis=1))
    for _ in range(m):
        fed |= direct[:, :m][:, fed].any(axis=1)
    return fed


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
