"""An ellipsoid in which a saturated loop is stable, or has a given gain for inputs of bounded energy.

Let q = phi(v) have a slope between 0 and 1 and be zero for |v| <= reach. For any h with |h| <= reach,

    q (v - h - q) >= 0,

which is the regional sector condition. It is used with h = H x, inside an ellipsoid where |H x| <= reach.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp

from lyapkit.symbolic.claims import Claim, Form, Statement, Unknown, diagonal, quadratic, symmetric
from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.exact import Matrix, Number, identity, inverse, number, product, signals, zeros
from lyapkit.symbolic.factoring import is_zero
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.lure import lure_form
from lyapkit.symbolic.methods.facts import GAIN
from lyapkit.symbolic.signs import holds_at


@dataclass(frozen=True, eq=False)
class Saturated:
    """x' = rate xi, q = phi(v xi) and outputs z xi, for xi = (x, q, w, a) in deviations from rest.

    `a` is empty except in a design, where each entry is an unknown gain times one entry of q.
    """

    rate: Matrix
    v: Matrix
    z: Matrix
    reach: Matrix
    """For each q, how far v can go either way before it meets a limit. Zero asks for the global sector."""
    feeds: tuple[int, ...] = ()
    """For each entry of a, which entry of q that is."""

    @property
    def sizes(self) -> tuple[int, int, int, int]:
        n, m = len(self.rate), len(self.v)
        return n, m, self.rate.shape[1] - n - m - len(self.feeds), len(self.feeds)

    @property
    def limited(self) -> list[int]:
        return [i for i, reach in enumerate(self.reach) if reach > 0]


def saturated_form(
    loop: Loop,
    centre: Mapping[sp.Symbol, sp.Expr],
    inputs: tuple[str, ...] = (),
    outputs: tuple[str, ...] = (),
    feeds: Mapping[str, int] | None = None,
) -> Saturated:
    """The loop about the equilibrium `centre`. `feeds` has a key for each input that is part of a."""
    feeds = feeds or {}
    lure = lure_form(loop, (*inputs, *feeds), outputs)
    if lure.delays or len(lure.channels) > len(loop.dead_zones):
        raise NotApplicable("the loop is not linear apart from its saturations")
    modes, rest = rest_at(loop, centre)
    gaps = [
        [abs(limit - zone.argument.xreplace(rest)) for limit in (zone.low, zone.high)]
        for zone in loop.dead_zones
    ]
    # Where the equilibrium lies beyond a limit, it is v - q that is zero nearby, so that stands for q.
    x, q, _, w = lure.parts()
    beyond = np.array([int(mode != 0) for mode in modes], dtype=object)[:, None]
    change = inverse(np.vstack([x, q + beyond * (lure.v - 2 * q), w]))
    rate, v, z = (product(rows, change) for rows in (lure.rate, lure.v, lure.z))
    reach = np.array([number(min(gap)) for gap in gaps], dtype=object)
    return Saturated(rate, v, z, reach, tuple(feeds.values()))


def rest_at(
    loop: Loop, centre: Mapping[sp.Symbol, sp.Expr]
) -> tuple[tuple[int, ...], dict[sp.Symbol, sp.Expr]]:
    """The modes of the dead zones and the value of every symbol, once `centre` is known to be at rest."""
    point = {**loop.zero_inputs, **centre}
    quiet = point | {zone.output: sp.S.Zero for zone in loop.dead_zones}
    if all(guard.xreplace(quiet).is_nonnegative for zone in loop.dead_zones for guard in zone.guards(0)):
        modes, rest = (0,) * len(loop.dead_zones), quiet
    else:
        cells = (c for c in loop.cells() if all(holds_at(guard >= 0, point) for guard in c.guards))
        if (cell := next(cells, None)) is None:
            raise NotApplicable("the equilibrium is too close to a limit")
        modes, rest = cell.modes, point | {q: value.xreplace(point) for q, value in cell.outputs.items()}
    if not all(is_zero(rate.xreplace(rest)) for rate in loop.rates):
        raise NotApplicable("the centre of the ellipsoid is not exactly an equilibrium")
    return modes, rest


def claim(system: Saturated, energy: Number, Q: Matrix | None = None, Y: Matrix | None = None) -> Claim:
    """With V = x' Q^-1 x, H = Y Q^-1 and E the energy:

        V' + 2 q' U^-1 (v - H x - q) < (|w|^2 - |z|^2 / gamma^2) / E,      |H x| < reach where V <= 1.

    So V falls in the ellipsoid V <= 1 when w = 0. From rest, an input whose energy is at most E cannot
    leave it, and then |z| <= gamma |w| in L2. In the variables x = Q xi and q = U eta, and with a Schur
    complement on z, both inequalities are linear in Q, U, Y and gamma^2, and in Z = K U for a design.
    Q and Y are unknowns unless they are given.
    """
    n, m, p, k = system.sizes
    limited = system.limited
    with_Q, with_Y = _between(symmetric("Q", n), Q), _between(Unknown("Y", len(limited), n), Y)
    U, Z = diagonal("U", m), diagonal("Z", k, nonnegative=False)
    xi, eta, w, zeta = signals(n, m, p, len(system.z))

    def inner(left: Matrix, signal: Matrix) -> Form:
        """left' signal, for a signal of (x, q, w, a)."""
        of_x, of_q, of_w, of_a = (product(part, signal.T, left) for part in signals(*system.sizes))
        designed = quadratic(of_a, Z, eta[list(system.feeds)])
        return with_Q(of_x, xi) + quadratic(of_q, U, eta) + quadratic(of_w, None, w) + designed

    V_rate = 2 * inner(xi, system.rate)
    sector = 2 * (inner(eta, system.v) - with_Y(eta[limited], xi) - quadratic(eta, U))
    gain = Unknown(GAIN, len(zeta), len(zeta), "scalar", nonnegative=True)
    supply = quadratic(w / energy, None, w) + quadratic(zeta, gain) * energy - 2 * inner(zeta, system.z)

    x, one = signals(n, 1)
    within = []
    for row, channel in enumerate(limited):
        pick = zeros(len(limited), n + 1)
        pick[row] = one[0]
        form = with_Q(x, x) + 2 * with_Y(pick, x) + quadratic(one * system.reach[channel], None)
        within.append(Statement(f"the sector condition of limit {channel + 1} holds in the ellipsoid", form))
    return Claim(
        (
            Statement("V is positive", with_Q(identity(n), identity(n))),
            Statement("V falls in the ellipsoid", supply - V_rate - sector),
            *within,
        )
    )


def _between(X: Unknown, value: Matrix | None) -> Callable[[Matrix, Matrix], Form]:
    """left' X right, as a function of the two signals."""
    if value is None:
        return lambda left, right: quadratic(left, X, right)
    return lambda left, right: quadratic(left, None, product(value, right))
