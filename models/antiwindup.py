"""Anti-windup schemes as model equations, and a check for a clamp that blocks the set point."""

import re
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from lyapkit.models.catalogue import ModelSource, read_model
from lyapkit.symbolic.elements import Switch
from lyapkit.symbolic.errors import InputError, quoted, suggestion
from lyapkit.symbolic.loop import Loop, closed_loop
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.syntax import bracket_depths, tidy
from lyapkit.symbolic.writing import as_text

if TYPE_CHECKING:
    from lyapkit.verify.simulator.trajectory import Trajectory

SCHEMES = ("back-calculation", "clamping", "conditional", "none")


def integrator_equation(
    scheme: str,
    state: str = "I",
    rate: str = "Kc*e/Ti",
    command: str = "v",
    limits: tuple[str, str] = ("low", "high"),
    tracking: str = "Tt",
    clamp: tuple[str, str] | None = None,
    gain: str = "1",
) -> str:
    """The equation of an integrator `state' = rate`; `gain` times it adds to `command`, which is limited.

    back-calculation  pulls the command back to its limit, with the time constant `tracking`
    clamping          keeps that term within `clamp`, by default the actuator's limits
    conditional       stops integrating while that would drive the command further past a limit
    """
    if scheme not in SCHEMES:
        raise InputError(f"{quoted(scheme)} is not an anti-windup scheme. {suggestion(scheme, SCHEMES)}")

    def scaled(text: str) -> str:
        return text if gain == "1" else f"{_grouped(gain)}*{_grouped(text)}"

    if scheme == "none":
        return f"{state}' = {rate}"
    if scheme == "back-calculation":
        # Naming the limiter's output here would put this path into the margins measured at that signal.
        excess = f"sat({command}, {limits[0]}, {limits[1]}) - {_grouped(command)}"
        return f"{state}' = {rate} + ({excess})/{_grouped(scaled(tracking))}"
    watched, (low, high) = (scaled(state), clamp or limits) if scheme == "clamping" else (command, limits)
    stopped = f"({watched} >= {high} and {scaled(rate)} > 0) or ({watched} <= {low} and {scaled(rate)} < 0)"
    return f"{state}' = where({stopped}, 0, {rate})"


def with_antiwindup(
    model: ModelSource,
    scheme: str,
    integrator: str,
    at: str,
    tracking_time: Any = None,
    clamp: tuple[Any, Any] | None = None,
) -> Model:
    """A copy of the model in which the state `integrator` is protected from the limiter `at = sat(...)`.

    The schemes are "back-calculation", which needs a `tracking_time`, "clamping" and "conditional".
    `clamp` bounds the integrator's term in the limiter's argument; by default the limits do.
    An integrator that has a scheme already is refused.
    """
    model = read_model(model)
    loop = closed_loop(model)
    names, parsed = [*loop.signals, *model.parameters], model.parsed()
    rows = {equation.targets[0]: row for row, equation in enumerate(parsed)}
    rights = {name: tidy(model.equations[row]).partition("=")[2].strip() for name, row in rows.items()}
    states = [name[:-1] for name in rows if name.endswith("'")]
    limiters = [name for name, row in rows.items() if parsed[row].right.kind == "call"]
    limiters = [name for name in limiters if parsed[rows[name]].right.text == "sat"]
    for name, known, form in ((integrator, states, "x' = ..."), (at, limiters, "u = sat(...)")):
        if name not in known:
            advice = suggestion(name, known)
            raise InputError(f"{model.source}: {quoted(name)} has no equation such as {form} {advice}")
    if (scheme == "back-calculation") != (tracking_time is not None) or (clamp and scheme != "clamping"):
        raise InputError('"back-calculation" alone takes a tracking_time and needs one; "clamping" a clamp.')
    tail = "_" * (1 + max(len(run) for run in re.findall("_*", " ".join(names))))
    command, rate = f"{at}{tail}wanted", f"{integrator}{tail}rate"
    wanted, low, high = [*_arguments(rights[at]), "-1", "1"][:3]
    equations = [*model.equations, f"{command} = {wanted}", f"{rate} = " + rights[f"{integrator}'"]]
    equations[rows[at]] = f"{at} = sat({command}, {low}, {high})"
    named = replace(model, equations=tuple(equations))
    if _is_protected(closed_loop(named), integrator, at, command):
        raise InputError(
            f"{model.source}: the rate of {quoted(integrator)} already depends on the limiter {quoted(at)} "
            "or on a clamp, as with anti-windup. Take that term out first, or edit the equation by hand."
        )
    gain = _gain(named, integrator, command)
    tracking = "" if tracking_time is None else as_text(tracking_time, "tracking_time")
    bounds = clamp and (as_text(clamp[0], "clamp"), as_text(clamp[1], "clamp"))
    scope = loop.scope("with_antiwindup")
    if (tracking and not scope.read(tracking).is_positive) or (
        bounds and not (scope.read(bounds[1]) - scope.read(bounds[0])).is_positive
    ):
        raise InputError("The tracking time must be positive, and a clamp's lower end must come first.")
    equations[rows[f"{integrator}'"]] = integrator_equation(
        scheme, integrator, rate, command, (low, high), tracking, bounds, gain
    )
    return replace(model, equations=tuple(equations))


def _arguments(call: str) -> list[str]:
    inner = call[call.index("(", call.index("sat")) + 1 :]
    depths = bracket_depths(inner)
    end = depths.index(-1)
    cuts = [-1, *(k for k in range(end) if inner[k] == "," and not depths[k]), end]
    return [inner[start + 1 : stop].strip() for start, stop in pairwise(cuts)]


def _is_protected(loop: Loop, integrator: str, at: str, command: str) -> bool:
    """Whether the rate follows at once what the limiter cuts off, or switches on the integrator itself."""
    state, arguments = loop.signal(integrator), {e.output: e.argument for e in loop.modal}

    def reached(value: sp.Expr) -> set[sp.Symbol]:
        found = set(value.free_symbols)
        while more := {x for q in found & arguments.keys() for x in arguments[q].free_symbols} - found:
            found |= more
        return found

    used = reached(loop.rates[loop.states.index(state)])
    cut_off = sp.expand(loop.signal(command) - loop.signal(at)).free_symbols & arguments.keys()
    return bool(used & cut_off) or any(
        state in reached(s.argument) for s in loop.switches if s.output in used
    )


def _gain(model: Model, state: str, command: str) -> str:
    """From the state to the command, in the parameters so that it follows when they change."""
    loop = closed_loop(model, model.parameters)
    gain = sp.factor(loop.signal(command).diff(loop.signal(state)))
    if gain == 0 or gain.free_symbols - set(loop.values):
        raise InputError(
            f"{model.source}: {quoted(state)} must add to the limiter's argument by a fixed gain."
        )
    return as_text(gain)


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
