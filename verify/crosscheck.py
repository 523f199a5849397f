"""A checked proof, tested against simulation of the user's own equations.

A slip in how a method is stated would fool solver and checker alike. It would not fool this.
"""

from dataclasses import dataclass

import numpy as np

from lyapkit.symbolic.errors import Contradiction
from lyapkit.symbolic.exact import Floats, floats, inverse
from lyapkit.symbolic.lure import Lure
from lyapkit.verify.linear.frozen import Frozen, thresholds
from lyapkit.verify.searches.attained import Bench, Run
from lyapkit.verify.simulator.simulation import Budget, integrate_many
from lyapkit.verify.simulator.waveforms import Waveform, held
from lyapkit.verify.storage import Storage

_BUDGET = Budget(steps=20_000, implicit_steps=400, switches=150, growth=1e30)
_PULSES = 4


@dataclass(frozen=True, eq=False)
class Trial:
    run: Run
    from_rest: bool


def far_start(bench: Bench, lure: Lure, idle: Frozen, storage: Storage) -> Floats:
    """A state deep in saturation, with a share in every mode."""
    n, m, k, _ = lure.sizes
    T = floats(storage.coordinates.T)
    offset = T[:n] @ np.random.default_rng(1).standard_normal(len(T))
    reach = abs(idle.floats[2][k : k + m] @ offset) / thresholds(lure)[1]
    return bench.origin + 20 * offset / (reach.max(initial=0) or 20)


def trials(bench: Bench, lure: Lure, idle: Frozen, storage: Storage) -> list[Trial]:
    """Free responses from far starts, and pulses from rest that cross the corners."""
    _, m, _, p = lure.sizes
    chance, corners, until = np.random.default_rng(0), thresholds(lure)[1], 8 * idle.slowest
    offset = far_start(bench, lure, idle, storage) - bench.origin
    runs: list[tuple[dict[str, Waveform], Floats]] = [({}, bench.origin + offset)]
    if not all(channel.is_odd for channel in lure.channels):
        runs.append(({}, bench.origin - offset))
    free = len(runs)
    if p:
        G = idle.response(np.append(abs(idle.poles), 1 / until))[:, :m, m:]
        size = 10 / ((abs(G).max(axis=(0, 2)) / corners).max(initial=0) or 10)
        times = np.sort(chance.uniform(0, 0.7 * until, 2 * _PULSES))
        pulses = size * chance.standard_normal((p, 2 * _PULSES)) * np.tile([1, 0], _PULSES)
        runs.append(
            ({name: held(times, row) for name, row in zip(bench.inputs, pulses, strict=True)}, bench.origin)
        )
    trajectories = integrate_many(bench.loop, until, runs, _BUDGET)
    for index in range(free):
        away = abs(trajectories[index].x - bench.origin).max(axis=1, initial=0)
        # One that still grows is followed until it turns or is seen to diverge.
        if away[-len(away) // 4 :].max() > 3 * away[: len(away) // 2].max(initial=0):
            (trajectories[index],) = integrate_many(bench.loop, 100 * until, [runs[index]], _BUDGET)
    return [Trial(bench.measure(each), index >= free) for index, each in enumerate(trajectories)]


def confirm(bench: Bench, lure: Lure, storage: Storage, upper: float | None, trial: Trial) -> None:
    """Raise `Contradiction` if the run diverges, exceeds the gain, or makes V rise faster than is allowed."""
    run, title = trial.run, bench.loop.model.title
    along = storage_along(bench, lure, storage, run) if np.isfinite(run.delivered[-1]) else None
    # Where V can be followed, it tells a huge transient from divergence.
    if run.trajectory.diverged and along is None:
        raise Contradiction(f"{title}: a proof of stability passed its check, but a simulation diverges")
    if upper is not None and trial.from_rest and run.ratio > upper * (1 + 1e-4):
        raise Contradiction(
            f"{title}: the gain was proved below {upper}, but a simulation reaches {run.ratio}"
        )
    if along is None:
        return
    kept, V, noise = along
    supplied = (upper or 0) ** 2 * run.supplied[kept]
    surplus = V + run.delivered[kept] - supplied
    rounding = run.noise[kept] * (2 * np.sqrt(run.delivered[kept].clip(0)) + run.noise[kept])
    tolerance = noise + rounding + 1e-6 * (np.maximum.accumulate(V) + supplied)
    if (-noise > V).any() or (surplus - np.minimum.accumulate(surplus) > tolerance).any():
        raise Contradiction(f"{title}: a proof passed its check, but its V does not fall along a simulation")


def storage_along(
    bench: Bench, lure: Lure, storage: Storage, run: Run
) -> tuple[np.ndarray, Floats, float] | None:
    """The samples at which V can be evaluated, its values there in the user's units, and their noise.

    None for proofs whose storage also holds the loop's past.
    """
    if lure.delays or storage.recipe.method == "zames-falb" or "P" not in storage.values:
        return None
    trajectory, to = run.trajectory, storage.coordinates
    back = floats(inverse(to.T))
    point, size = (trajectory.x - bench.origin) @ back.T, abs(trajectory.x).max(axis=0) @ abs(back).T
    kept = np.ones(len(point), dtype=bool)
    if storage.recipe.method == "piecewise" and lure.channels:
        q = np.column_stack([trajectory.values(channel.q) for channel in lure.channels]) / floats(to.q)
        point, size = np.hstack([point, q]), np.append(size, abs(q).max(axis=0))
        # V reads q as it would be with no input, so where inputs reach q only the quiet instants count.
        for name in bench.inputs if any(channel.fed for channel in lure.channels) else ():
            kept &= trajectory.signal(name) == 0
    P = floats(storage.values["P"]) * float(to.z**2 / to.speed)
    noise = 1e-7 * abs(point).max(axis=0) @ abs(P) @ size + 1e-20 * size @ abs(P) @ size
    return kept, ((point[kept] @ P) * point[kept]).sum(axis=1), float(noise)
