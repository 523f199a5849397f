"""Running a sampled multivariable loop under one anti-windup scheme, and telling whether it has locked."""

from dataclasses import dataclass

import numpy as np

from lyapkit.models.multiloop.coordination import clip
from lyapkit.models.multiloop.multivariable import Multiloop
from lyapkit.symbolic.exact import Floats


@dataclass(frozen=True, eq=False)
class Run:
    """Signals by sample and channel. The controllers' outputs are deviations from the start."""

    t: Floats
    r: Floats
    y: Floats
    u: Floats
    wanted: Floats
    accepted: Floats
    diverged: bool

    @property
    def iae(self) -> Floats:
        errors = np.abs(self.r - self.y).sum(axis=0) * (self.t[1] - self.t[0])
        return errors + np.inf if self.diverged else errors


def run(loop: Multiloop, scheme: str) -> Run:
    """Coordination sees only a decoupler's static gain, so a last limiter guards against its dynamics."""
    c, h, limits, coordinator = loop.controllers, loop.h, loop.limits, loop.coordinator
    count, start, mixing = loop.samples, loop.input_start, coordinator.mixing
    t = np.arange(count, dtype=np.float64) * h
    # A step at a sampling instant must not be missed by a rounding error.
    r = np.column_stack([setpoint(t + 1e-9 * h) for setpoint in loop.setpoints]) - loop.output_start
    ys, us = np.zeros((2, count + 1, start.size))
    wanted, accepted = np.zeros((2, count, c.kp.size))
    plant, decoupler = loop.plant.runner(count), loop.decoupler and loop.decoupler.runner(count)
    memory, slope, step = c.filter_time / (c.filter_time + h), c.kd / (c.filter_time + h), h * c.ki
    integral, derivative = np.zeros((2, c.kp.size))
    held: Floats = np.zeros(c.kp.size)
    u, coordinated, differentiates = start, scheme not in ("unlimited", "none"), c.kd.any()
    with np.errstate(all="ignore"):
        for k in range(count):
            e = (r[k] - ys[k])[c.errors]
            v = c.kp * e + integral
            if differentiates:
                derivative = memory * derivative - slope * (ys[k] - ys[max(k - 1, 0)])[c.errors]
                v += derivative
            integral += step * e
            if coordinated:
                held = held + coordinator.accepted(scheme, v - held, *limits.room(start + mixing @ held))
                integral += c.tracking * (held - v)
            else:
                held = v
            demand = start + (decoupler(k, held) if decoupler else mixing @ held)
            if scheme != "unlimited":
                demand = clip(clip(demand, u - limits.slew, u + limits.slew), limits.low, limits.high)
            wanted[k], accepted[k], us[k], u = v, held, demand, demand
            ys[k + 1] = plant(k, u - start)
    bounded = np.all(np.abs(ys[:count]) <= 1e9 * np.abs(r).max(), axis=1)
    kept = slice(count if bounded.all() else max(int(bounded.argmin()), 2))
    r, ys = r + loop.output_start, ys + loop.output_start
    return Run(t[kept], r[kept], ys[kept], us[kept], wanted[kept], accepted[kept], not bounded.all())


def target(loop: Multiloop, response: Run) -> Floats | None:
    """The constant inputs that meet the last set points."""
    if loop.static_gain is None:
        return None
    return loop.input_start + np.linalg.solve(loop.static_gain, response.r[-1] - loop.output_start)


def is_reachable(loop: Multiloop, inputs: Floats) -> bool:
    return bool(np.all((loop.limits.low <= inputs) & (inputs <= loop.limits.high)))


def locked_since(loop: Multiloop, scheme: str, response: Run) -> float | None:
    """When the inputs froze for good, short of a target that lies within their limits.

    While they stand still the errors tend to G(0) (target - u), and each controller comes to ask for a
    move of Tt ki e. The loop is locked if the scheme lets none of that move through.
    """
    goal, c, u = target(loop, response), loop.controllers, response.u[-1]
    if scheme in ("unlimited", "none") or loop.static_gain is None or goal is None or response.diverged:
        return None
    tiny = 1e-9 * np.abs(goal - loop.input_start).max()
    moving = np.flatnonzero(np.abs(response.u - u).max(axis=1) > tiny)
    since = moving[-1] + 1 if moving.size else 0
    if not is_reachable(loop, goal) or np.abs(goal - u).max() <= 1e3 * tiny or since > len(response.t) - 3:
        return None
    push = loop.h * c.ki * (loop.static_gain @ (goal - u))[c.errors]
    asked = np.divide(push, c.tracking, out=np.zeros(push.size), where=c.tracking > 0)
    passed = loop.coordinator.accepted(scheme, asked, *loop.limits.room(u))
    blocked = asked.any() and np.abs(passed).max() <= 1e-6 * np.abs(asked).max()
    return float(response.t[since]) if blocked else None
