"""An n by n plant under sampled PID control, as a model file's [sampled] table describes it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from lyapkit.models.multiloop.coordination import Coordinator, Limits
from lyapkit.models.multiloop.sampling import Sampled, sampled, unstable_poles
from lyapkit.models.settings import Settings
from lyapkit.models.transfer import cut, transfer_matrix
from lyapkit.symbolic.blocks import LAPLACE
from lyapkit.symbolic.exact import Floats
from lyapkit.symbolic.loop import closed_loop
from lyapkit.symbolic.model import Model
from lyapkit.verify.simulator.waveforms import Waveform, read_waveform

MOST_SAMPLES = 2_000_000


@dataclass(frozen=True, eq=False)
class Controllers:
    """PID controllers side by side: controller c reads error `errors[c]` and adds to channel `channels[c]`.

    v = kp e + I + D and I += h ki e + (h / Tt) (accepted - v). D is a filtered difference of the measurement.
    """

    errors: np.ndarray
    channels: np.ndarray
    kp: Floats
    ki: Floats
    kd: Floats
    filter_time: Floats
    tracking: Floats
    """h / Tt, at most 1."""

    def placed(self, values: np.ndarray) -> np.ndarray:
        """From one value for each controller, on the last axis, to matrices of channels by errors."""
        n = self.errors.max() + 1
        matrices = np.zeros((*values.shape[:-1], n, n), dtype=values.dtype)
        matrices[..., self.channels, self.errors] = values
        return matrices


@dataclass(frozen=True, eq=False)
class Multiloop:
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    G: sp.Matrix
    D: sp.Matrix | None
    h: float
    plant: Sampled
    decoupler: Sampled | None
    controllers: Controllers
    limits: Limits
    input_start: Floats
    output_start: Floats
    setpoints: tuple[Waveform, ...]
    samples: int

    @property
    def structure(self) -> str:
        if self.D is not None:
            return "decoupled"
        return "full-matrix" if self.controllers.kp.size > len(self.inputs) else "decentralised"

    @cached_property
    def coordinator(self) -> Coordinator:
        sums = np.eye(len(self.inputs))[:, self.controllers.channels]
        return Coordinator(sums if self.D is None else np.array(self.D.subs(LAPLACE, 0), dtype=float))

    @cached_property
    def static_gain(self) -> Floats | None:
        """G(0), if it is finite and invertible."""
        return _invertible_at_zero(self.G)

    @property
    def relative_gains(self) -> Floats | None:
        return None if self.static_gain is None else self.static_gain * np.linalg.inv(self.static_gain).T

    def diagonal_loops(self) -> list[sp.Expr]:
        """The diagonal of G D K in continuous time."""
        c, s = self.controllers, LAPLACE
        gains = [
            [sp.Rational(repr(float(x))) for x in row]
            for row in zip(c.kp, c.ki, c.kd, c.filter_time, strict=True)
        ]
        K = sp.Matrix(c.placed(np.array([kp + ki / s + kd * s / (Tf * s + 1) for kp, ki, kd, Tf in gains])))
        return list((self.G * (K if self.D is None else self.D * K)).diagonal())

    def unstable_poles(self) -> int:
        """Of the sampled loop without its limits."""
        c, h = self.controllers, self.h

        def loop(z: np.ndarray) -> np.ndarray:
            w = z[:, None]
            K = c.placed(
                c.kp + h * c.ki / (w - 1) + c.kd * (w - 1) / ((c.filter_time + h) * w - c.filter_time)
            )
            driven = K if self.decoupler is None else self.decoupler.response(z) @ K
            return self.plant.response(z) @ driven / z[:, None, None]

        return unstable_poles([self.plant, *([self.decoupler] if self.decoupler else [])], loop)


def _invertible_at_zero(G: sp.Matrix) -> Floats | None:
    static = G.subs(LAPLACE, 0)
    return None if static.has(sp.zoo, sp.nan) or static.det() == 0 else np.array(static, dtype=float)


def read_multiloop(model: Model, changes: Mapping[str, Any]) -> Multiloop:
    """The plant is whatever the equations put between the table's `inputs` and `outputs`."""
    table = Settings.read(model, "sampled", "wood-berry", changes)
    inputs, outputs, h = table.names("inputs"), table.names("outputs"), table.positive("sample_time")
    n = len(inputs)
    if len(outputs) != n or not n:
        table.fail("outputs", f"the plant must be square, but has {n} inputs and {len(outputs)} outputs.")
    closed = closed_loop(model)
    for name in (*inputs, *outputs):
        closed.signal(name)
    G = transfer_matrix(closed_loop(cut(model, inputs)), inputs, outputs)
    controllers = _controllers(table, n, float(h))
    D = _decoupler(table, n, controllers.kp.size) if "decoupler" in table.entries else None
    samples = int(sp.ceiling(table.positive("until") / h))
    if not 2 <= samples <= MOST_SAMPLES:
        table.fail("until", f"a run takes from 2 to {MOST_SAMPLES:,} samples, not {samples:,}.")
    start = _each(table, "input_start", n, 0)
    return Multiloop(
        inputs=inputs,
        outputs=outputs,
        G=G,
        D=D,
        h=float(h),
        plant=sampled(G, h, f"{model.source}, plant", measured=True),
        decoupler=None if D is None else sampled(D, h, f"{table.place}, decoupler"),
        controllers=controllers,
        limits=_limits(table, start),
        input_start=start,
        output_start=_each(table, "output_start", n, 0),
        setpoints=_setpoints(table, n),
        samples=samples,
    )


def _each(table: Settings, key: str, count: int, default: float) -> Floats:
    """One value for all, or one for each."""
    if key not in table.entries:
        return np.full(count, float(default))
    values = np.array(table.matrix(key), dtype=float).ravel()
    if values.size not in (1, count) or not np.all(np.abs(values) < 1e100):
        table.fail(key, f"expected one finite number or {count}.")
    return np.resize(values, count)


def _controllers(table: Settings, n: int, h: float) -> Controllers:
    shape = table.matrix("kp").shape
    for key in ("kp", "ki", "kd"):
        if key in table.entries and (shape not in ((1, n), (n, n)) or table.matrix(key).shape != shape):
            table.fail(key, f"kp, ki and kd are all lists of {n} gains, or all {n} by {n} matrices.")
    channels, errors = np.divmod(np.arange(n * n), n) if shape[0] > 1 else (np.arange(n), np.arange(n))
    kp, ki, kd = (_each(table, key, errors.size, 0) for key in ("kp", "ki", "kd"))

    def times(key: str, default: Floats) -> Floats:
        if key not in table.entries or (table.entries[key] == "Ti" and "Ti" not in table.values):
            return default
        if np.any((given := _each(table, key, errors.size, 0)) <= 0):
            table.fail(key, "a time constant must be positive.")
        return given

    def over(above: Floats, below: Floats) -> Floats:
        return np.abs(np.divide(above, below, out=np.full(above.size, h), where=below != 0))

    tracking = np.where(ki == 0, 0, h / np.maximum(times("tracking_time", over(kp, ki)), h))
    return Controllers(errors, channels, kp, ki, kd, times("filter_time", over(kd, 10 * kp)), tracking)


def _decoupler(table: Settings, n: int, controllers: int) -> sp.Matrix:
    D = table.matrix("decoupler", s=LAPLACE)
    if D.shape != (n, n) or controllers != n:
        table.fail(
            "decoupler", f"expected {n} by {n} transfer functions, and lists of {n} gains before them."
        )
    if _invertible_at_zero(D) is None:
        table.fail("decoupler", "its static gain D(0) must be finite and invertible.")
    return D


def _limits(table: Settings, start: Floats) -> Limits:
    ends = (("low", -np.inf), ("high", np.inf), ("slew", np.inf))
    low, high, slew = (_each(table, key, start.size, default) for key, default in ends)
    if np.any((low > start) | (start > high) | (low == high)):
        table.fail("input_start", "each input must start between its low and its high limit.")
    if np.any(slew <= 0):
        table.fail("slew", "expected the largest move in one sample, a positive number.")
    return Limits(low, high, slew)


def _setpoints(table: Settings, n: int) -> tuple[Waveform, ...]:
    given = table.required("setpoints")
    if not isinstance(given, list) or len(given) != n or not all(isinstance(text, str) for text in given):
        table.fail("setpoints", f'expected {n} formulas in t, such as "50 + 25*step(20)".')
    return tuple(read_waveform(text, f"{table.place}, setpoints", dict(table.values)) for text in given)
