"""Anti-windup schemes as model equations, and a check for a clamp that blocks the set point."""

from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from lyapkit.symbolic.elements import Switch
from lyapkit.symbolic.errors import InputError, quoted, suggestion
from lyapkit.symbolic.loop import Loop

if TYPE_CHECKING:
    from lyapkit.verify.trajectory import Trajectory

SCHEMES = ("back-calculation", "clamping", "conditional", "none")


def integrator_equation(
    scheme: str,
    state: str = "I",
    rate: str = "Kc*e/Ti",
    command: str = "v",
    limits: tuple[str, str] = ("low", "high"),
    tracking: str = "Tt",
    clamp: tuple[str, str] | None = None,
) -> str:
    """The equation of an integrator `state' = rate` that adds to `command`, which an actuator limits.

    back-calculation  pulls the command back to its limit, with the time constant `tracking`
    clamping          keeps the state within `clamp`, by default the actuator's limits
    conditional       stops integrating while that would drive the command further past a limit
    """
    if scheme not in SCHEMES:
        raise InputError(f"{quoted(scheme)} is not an anti-windup scheme. {suggestion(scheme, SCHEMES)}")
    if scheme == "none":
        return f"{state}' = {rate}"
    if scheme == "back-calculation":
        # Naming the limiter's output here would put this path into the margins measured at that signal.
        excess = f"sat({command}, {limits[0]}, {limits[1]}) - {_grouped(command)}"
        return f"{state}' = {rate} + ({excess})/{_grouped(tracking)}"
    watched, (low, high) = (state, clamp or limits) if scheme == "clamping" else (command, limits)
    stopped = f"({watched} >= {high} and {rate} > 0) or ({watched} <= {low} and {rate} < 0)"
    return f"{state}' = where({stopped}, 0, {rate})"


def _grouped(text: str) -> str:
    return text if text.isidentifier() else f"({text})"


def clamp_warnings(loop: Loop, trajectory: "Trajectory") -> list[str]:
    """A sentence for each integrator that ends the run held at a clamp, short of the value that it needs.

    A clamp is a `where` on the state alone that stops that state.
    """
    outputs = [element.output for element in loop.elements]
    clamps = [(s, x) for s in loop.switches for x in loop.states if s.argument.free_symbols == {x}]
    if not clamps or trajectory.ending != "complete":
        return []
    end = {name: sp.Float(trajectory.values(name)[-1]) for name in (*loop.states, *loop.inputs, *outputs)}
    warnings = {}
    for switch, state in clamps:
        rate = loop.rates[loop.states.index(state)]
        released = end | {switch.output: 1 - end[switch.output]}
        if not rate.xreplace(end).is_zero or rate.xreplace(released).is_zero:
            continue
        needed = _steady_state(loop, released).get(state)
        if needed is not None and _is_beyond(switch, state, needed, bool(end[switch.output])):
            warnings[state] = (
                f"{state} is held at its clamp, {float(end[state]):.6g}, but must reach {needed:.6g} "
                "to remove the error. Widen the clamp."
            )
    return list(warnings.values())


def _is_beyond(switch: Switch, state: sp.Symbol, value: float, side: bool) -> bool:
    """Whether the value lies clearly on this side of the switch's surface."""
    return all(bool(switch.argument.subs(state, value * (1 + e)) > 0) == side for e in (-1e-9, 1e-9))


def _steady_state(loop: Loop, point: dict[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, float]:
    """One Newton step towards rest, with the switches held as they are and no signal limited."""
    unknowns = [*loop.states, *(delay.output for delay in loop.delays)]
    held = {name: value for name, value in point.items() if name not in unknowns}
    held |= {zone.output: sp.S.Zero for zone in loop.dead_zones if zone.low.is_finite and zone.high.is_finite}
    steady = sp.Matrix([*loop.rates, *(d.argument - d.output for d in loop.delays)]).xreplace(held)
    slopes, gaps = (np.array(m.xreplace(point), dtype=float) for m in (steady.jacobian(unknowns), steady))
    change = np.linalg.lstsq(slopes, -gaps[:, 0], rcond=None)[0]
    if not np.allclose(slopes @ change, -gaps[:, 0], rtol=0, atol=1e-6 * np.abs(gaps).max()):
        return {}
    return {name: float(point[name]) + step for name, step in zip(unknowns, change.tolist(), strict=True)}
