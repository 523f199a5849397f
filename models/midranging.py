"""A mid-ranging loop: a fast, limited input holds the output, and a slow input steers it back to mid-range.

After Haugwitz, Karlsson, Velut and Hagander, "Anti-windup in mid-ranging control".
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from lyapkit.models.settings import Settings
from lyapkit.models.transfer import transfer_matrix
from lyapkit.symbolic.blocks import LAPLACE
from lyapkit.symbolic.elements import DeadZone
from lyapkit.symbolic.errors import InputError, quoted, suggestion
from lyapkit.symbolic.expressions import symbol
from lyapkit.symbolic.loop import Loop, closed_loop
from lyapkit.symbolic.model import Model
from lyapkit.verify.linear.crossings import peak
from lyapkit.verify.linear.linearisation import characteristic, transfer_function
from lyapkit.verify.linear.operating import Point, operating_point
from lyapkit.verify.linear.quasipolynomials import Transfer
from lyapkit.verify.linear.roots import spectrum
from lyapkit.verify.simulator.simulation import Budget, Trajectory, integrate
from lyapkit.verify.simulator.waveforms import held

_NAMES = {"setpoint": "r", "output": "y", "fast": "u1", "slow": "u2", "tracking_time": "Tt"}
_BUDGET = Budget(implicit_steps=4_000, switches=2_000)


class Setting(NamedTuple):
    Tt: float
    Ks: float = 0.0


@dataclass(frozen=True)
class Trial:
    """A set-point step, and the cost J = integral of (r - y)^2 + weight u2^2 up to the horizon."""

    step: float
    weight: float
    horizon: float


@dataclass(frozen=True, eq=False)
class Midranging:
    loop: Loop
    """With the tracking time and the boost as symbols."""
    zone: DeadZone
    point: Point
    setpoint: str
    output: str
    fast: str
    slow: str
    tracking_time: str
    boost: str | None
    integral_time: float
    boost_tracking_time: float
    trial: Trial | None

    @property
    def given(self) -> Setting:
        return Setting(*(float(self.loop.values[symbol(name)]) for name in self.parameters(Setting(1))))

    def parameters(self, setting: Setting) -> dict[str, float]:
        return {self.tracking_time: setting.Tt, **({self.boost: setting.Ks} if self.boost else {})}

    @cached_property
    def unlimited(self) -> Loop:
        return _without(self.loop, self.zone, sp.S.Zero)

    @cached_property
    def saturated(self) -> Loop:
        """The fast input stands still, so all that its command moves is excess."""
        q, argument = self.zone.output, self.zone.argument
        moved = argument.xreplace({q: sp.S.Zero}) - argument.xreplace(self.point)
        return _without(self.loop, self.zone, moved / (1 - argument.diff(q)))

    def at(self, loop: Loop, setting: Setting) -> Loop:
        values = self.parameters(setting).items()
        return replace(loop, values={symbol(name): sp.Rational(f"{value:.8g}") for name, value in values})

    def to_slow(self, loop: Loop, setting: Setting) -> Transfer:
        return transfer_function(self.at(loop, setting), self.setpoint, self.slow, self.point)

    def is_stable(self, loop: Loop, setting: Setting) -> bool:
        return spectrum(characteristic(self.at(loop, setting), self.point)).stable

    @cached_property
    def frequencies(self) -> np.ndarray:
        return np.geomspace(1e-3, 10, 400) / self.integral_time

    @cached_property
    def nominal(self) -> np.ndarray:
        return self.to_slow(self.unlimited, self.given)(1j * self.frequencies)

    def mismatch(self, Tt: float) -> float:
        """The RMS distance in dB between the set point's effects on the slow input, saturated and not."""
        ratio = self.to_slow(self.saturated, Setting(Tt))(1j * self.frequencies) / self.nominal
        return float(np.sqrt(np.mean((20 * np.log10(np.abs(ratio))) ** 2)))

    def gain_floor(self, setting: Setting, channels: Iterable[tuple[str, str]]) -> float:
        """The gain of very small or of very large signals, whichever is more. It only guides the search."""
        largest = 0.0
        for loop, (source, target) in product((self.unlimited, self.saturated), channels):
            G = transfer_function(self.at(loop, setting), source, target, self.point)
            if not spectrum(G.denominator).stable:
                return math.inf
            roots = np.abs(np.concatenate([term.roots for term in G.denominator.terms]))
            grid = np.union1d(np.geomspace(1e-6, 1e3, 500) / self.integral_time, roots)
            largest = max(largest, peak(partial(_magnitude, G), grid)[0])
        return largest

    def response(self, loop: Loop, setting: Setting, trial: Trial) -> Trajectory:
        start = [float(self.point[state]) for state in loop.states]
        step = {self.setpoint: held([0], [trial.step])}
        return integrate(self.at(loop, setting), trial.horizon, step, start, _BUDGET)

    def cost(self, response: Trajectory, trial: Trial) -> float:
        if response.ending != "complete":
            return math.inf
        r, y, slow = (response.expression(name) for name in (self.setpoint, self.output, self.slow))
        error, effort = (response.energy(x - x.xreplace(self.point))[-1] for x in (r - y, slow))
        return float(error + trial.weight * effort)

    def formulas(self) -> dict[str, sp.Expr]:
        """From the set point to the slow input, by the model's own equations. These must be linear."""
        nominal, boosted = (
            transfer_matrix(loop, [self.setpoint], [self.slow])[0]
            for loop in (self.unlimited, self.saturated)
        )
        found = {"nominal": nominal, "saturated": boosted}
        if self.boost:
            found |= {"saturated": boosted.xreplace({symbol(self.boost): sp.S.Zero}), "modified": boosted}
        return {case: _tidied(G) for case, G in found.items()}


def _magnitude(G: Transfer, w: np.ndarray) -> np.ndarray:
    return np.abs(G(1j * w))


def _without(loop: Loop, zone: DeadZone, excess: sp.Expr) -> Loop:
    known = {zone.output: excess}
    return replace(
        loop,
        rates=tuple(rate.xreplace(known) for rate in loop.rates),
        signals={name: value.xreplace(known) for name, value in loop.signals.items()},
        elements=tuple(replace(e, argument=e.argument.xreplace(known)) for e in loop.elements if e != zone),
    )


def _tidied(G: sp.Expr) -> sp.Expr:
    """Factors such as s + 1.1 over falling powers of s."""
    if not G.is_rational_function(LAPLACE):
        return G
    above, below = (sp.Poly(side, LAPLACE) for side in sp.fraction(G))
    size = below.LC().as_content_primitive()[0]
    factors = [
        factor.monic().as_expr() ** count for factor, count in above.factor_list()[1] if factor.degree()
    ]
    terms = [sp.expand(c / size) * LAPLACE**k for (k,), c in below.terms()]
    return sp.Mul(sp.factor(above.LC() / size), *factors) / sp.Add(*terms)


@cache
def block_formulas() -> dict[str, sp.Expr]:
    """u2 / r for y = G3 (G1 sat(u1) + G2 u2), by solving the block diagram in each mode.

    u1 = C1 (r - y) - excess / (s Tt) and u2 = -C2 (u1 + Ks excess). Caw stands for s Tt / (s Tt + 1).
    """
    C1, C2, Caw, G1, G2, G3, Ks, y, u1, u2, sTt = sp.symbols("C1 C2 Caw G1 G2 G3 Ks y u1 u2 sTt", cls=symbol)
    found = {}
    for case, excess, boost in (("nominal", 0, 0), ("saturated", u1, 0), ("modified", u1, Ks)):
        diagram = [
            G3 * (G1 * (u1 - excess) + G2 * u2) - y,
            C1 * (1 - y) - excess / sTt - u1,
            -C2 * (u1 + boost * excess) - u2,
        ]
        solved = sp.solve(diagram, [y, u1, u2])[u2].subs(sTt, Caw / (1 - Caw))
        above, below = sp.fraction(sp.cancel(solved))
        unit = below.subs(C1, 0)
        found[case] = sp.factor(above / unit) / (1 + sp.factor(below / unit - 1))
    return found


def midranging_table(model: Model, changes: Mapping[str, Any]) -> Settings:
    table = Settings.read(model, "midranging", "cooling", changes)
    return replace(table, entries={**_NAMES, **table.entries})


def read_midranging(model: Model, changes: Mapping[str, Any]) -> Midranging:
    table = midranging_table(model, changes)
    setpoint, output, fast, slow = (table.name(key) for key in ("setpoint", "output", "fast", "slow"))
    Tt = _parameter(table, "tracking_time")
    Ks = _parameter(table, "boost") if "boost" in table.entries else None
    if Tt == Ks:
        table.fail("boost", "the boost and the tracking time must be two parameters.")
    if not table.values[Tt] > 0 or (Ks and table.values[Ks] <= -1):
        raise InputError(f"{model.source}: {Tt} must be positive{f', and {Ks} above -1' if Ks else ''}.")
    loop = closed_loop(model, [Tt, *([Ks] if Ks else [])])
    if setpoint not in model.inputs:
        table.fail("setpoint", f"{quoted(setpoint)} is not an input. {suggestion(setpoint, model.inputs)}")
    for key, name in (("output", output), ("fast", fast), ("slow", slow)):
        if name not in loop.signals:
            table.fail(key, f"{quoted(name)} is not a signal. {suggestion(name, loop.signals)}")
    zones = [z for z in loop.dead_zones if sp.expand(z.argument - loop.signal(fast)).is_number]
    if len(zones) != 1:
        table.fail("fast", f"expected the signal that one sat limits, as in sat({fast}, low, high).")
    point = operating_point(closed_loop(model))
    Ti = float(table.positive("integral_time"))
    quick = float(table.positive("boost_tracking_time")) if "boost_tracking_time" in table.entries else Ti
    has_trial = Ks or not {"step", "weight", "horizon"}.isdisjoint(table.entries)
    trial = _trial(table) if has_trial else None
    found = Midranging(loop, zones[0], point, setpoint, output, fast, slow, Tt, Ks, Ti, quick, trial)
    _check_structure(found, table)
    return found


def _parameter(table: Settings, key: str) -> str:
    name = table.name(key)
    scalars = [other for other, value in table.values.items() if not value.is_Matrix]
    if name not in scalars:
        table.fail(key, f"{quoted(name)} is not a parameter. {suggestion(name, scalars)}")
    return name


def _trial(table: Settings) -> Trial:
    step, weight = (float(table.formula(key, table.required(key))) for key in ("step", "weight"))
    if not 1e-100 < abs(step) < 1e100:
        table.fail("step", "expected the size of a set-point step, a number other than zero.")
    if not 0 <= weight < 1e100:
        table.fail("weight", "expected the slow input's weight in the cost, zero or more.")
    return Trial(step, weight, float(table.positive("horizon")))


def _check_structure(found: Midranging, table: Settings) -> None:
    """Both parameters must act while the fast input is limited, and only then."""

    def acts(name: str, loop: Loop) -> bool:
        rights = [*loop.rates, *(element.argument for element in loop.elements)]
        return any(sp.expand(right.diff(symbol(name))) != 0 for right in rights)

    for key, name in (("tracking_time", found.tracking_time), ("boost", found.boost)):
        if name and (acts(name, found.unlimited) or not acts(name, found.saturated)):
            table.fail(key, f"{name} must act while {found.fast} is beyond its limit, and only then.")
    if not all(guard.xreplace(found.loop.values).xreplace(found.point) > 0 for guard in found.zone.guards(0)):
        table.fail("fast", f"at rest, {found.fast} must lie strictly between its limits.")
    if not found.is_stable(found.unlimited, found.given):
        raise InputError(
            f"{found.loop.model.source}: the loop is unstable while no limit acts, and no anti-windup can "
            "mend that. Tune the two controllers first; lyapkit margins shows how far off they are."
        )
    if not (found.nominal.all() and found.to_slow(found.saturated, Setting(1)).numerator.parts):
        table.fail(
            "slow", f"{found.slow} must respond to {found.setpoint}, also while {found.fast} is limited."
        )
