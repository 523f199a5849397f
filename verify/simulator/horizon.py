"""How long to simulate when nobody says, and where a response ends up."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from lyapkit.symbolic.loop import Loop
from lyapkit.verify.simulator.dynamics import Dynamics
from lyapkit.verify.simulator.evaluation import PROBE
from lyapkit.verify.simulator.simulation import Budget, integrate
from lyapkit.verify.simulator.trajectory import Trajectory
from lyapkit.verify.simulator.waveforms import Waveform

_BUDGET = Budget(steps=60_000, implicit_steps=1_500, switches=1_500)


def first_guess(loop: Loop, inputs: Mapping[str, Waveform], initial: np.ndarray) -> float:
    """Past the inputs' last change by some periods, delays or time constants of the unsaturated loop."""
    with np.errstate(all="ignore"):
        dynamics = Dynamics(loop)
        point = np.r_[initial, np.zeros(dynamics.width - dynamics.states)]
        probes = point[:, None] + 1j * PROBE * np.eye(dynamics.width, dynamics.states)
        slopes = dynamics.branch((0,) * len(loop.modal)).evaluate(probes)[: dynamics.states].imag / PROBE
    poles = np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0))
    poles = poles[np.abs(poles) > 1e-14 * np.abs(poles).max(initial=0)]
    spans = [8 / (-pole.real if -pole.real > 1e-4 * abs(pole) else abs(pole) / 10) for pole in poles]
    if (poles.real > 1e-3 * np.abs(poles)).any():
        spans = [8 / poles.real.max()]
    spans += [10 * delay for delay in dynamics.delays]
    spans += [10 * math.pi / abs(w) for waveform in inputs.values() for _, w, _ in waveform.sinusoids if w]
    last = max((waveform.last_change for waveform in inputs.values()), default=0)
    return last + max(spans, default=last or 10)


def settled(
    loop: Loop, inputs: Mapping[str, Waveform], initial: np.ndarray, outputs: Sequence[str], until: float
) -> Trajectory | None:
    """A run to `until` or beyond in which the outputs come to rest, if a modest effort finds one."""
    if not all(waveform.is_constant_after(until) for waveform in inputs.values()):
        return None
    last = max((waveform.last_change for waveform in inputs.values()), default=0)
    found = None
    for _ in range(5):
        trajectory = integrate(loop, until, inputs, initial, _BUDGET)
        if trajectory.ending != "complete":
            break
        early = last + 0.7 * (until - last)
        found = trajectory if quiet_from(trajectory, outputs, 1e-8) <= early else None
        # An output may stand still for long while an integrator unwinds.
        if found and quiet_from(trajectory, [state.name for state in loop.states], 1e-6) <= early:
            break
        until = last + 4 * (until - last)
    return found


def quiet_from(trajectory: Trajectory, outputs: Sequence[str], share: float) -> float:
    """The time after which every output stays within this share of its range from its last value."""
    times = [0.0]
    for name in outputs:
        y = trajectory.signal(name)
        moving = ~(np.abs(y - y[-1]) <= share * np.ptp(y) + 1e-11 * np.abs(y).max())
        times += trajectory.t[np.roll(moving, 1) | moving][-1:].tolist()
    return max(times)


def round_up(time: float) -> float:
    unit = 10.0 ** math.floor(math.log10(time))
    factor = min(k for k in (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10) if k * unit >= 0.999999 * time)
    return float(f"{factor * unit:.2g}")
