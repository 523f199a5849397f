"""A proof by cells: its exact check, and its test against simulation of the user's own equations."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lyapkit.symbolic.errors import Contradiction, InputError
from lyapkit.symbolic.exact import Floats, Matrix, Number, floats, inverse
from lyapkit.symbolic.methods import cells
from lyapkit.symbolic.methods.cells import Ramps
from lyapkit.symbolic.methods.facts import GAIN
from lyapkit.symbolic.methods.frame import Frame, read_frame, read_short
from lyapkit.symbolic.modelfile import check_keys
from lyapkit.symbolic.partition import PiecewiseAffine, partition
from lyapkit.verify.checker import check_claim
from lyapkit.verify.searches.attained import Bench, Run
from lyapkit.verify.simulator.simulation import Budget, Inputs, integrate_many
from lyapkit.verify.simulator.waveforms import held

_BUDGET = Budget(steps=10_000, implicit_steps=150, switches=80, growth=1e30)
_SIZES = (0.3, -3, 3, -30)
_PULSES = 4


@dataclass(frozen=True, eq=False)
class CellStorage:
    """A storage function that has passed the check."""

    frame: Frame
    ramps: Ramps
    values: Mapping[str, Matrix]

    def at(self, states: Floats) -> tuple[Floats, Floats]:
        """V at each row of states, in the user's units, and the sum of the sizes of its terms."""
        frame, planes = self.frame, floats(self.ramps.planes)
        x = (states - floats(frame.rest)) @ floats(inverse(frame.T)).T
        r = np.maximum(x @ planes[:, : x.shape[1]].T + planes[:, -1], 0)
        both = np.hstack([x, r])
        linear = both[:, self.ramps.linear]
        P, unit = floats(self.values["P"]), float(frame.z**2 / frame.speed)
        p = floats(self.values["p"])[0] if "p" in self.values else np.zeros(linear.shape[1])
        V = (both @ P * both).sum(axis=1) + linear @ p
        return unit * V, unit * ((abs(both) @ abs(P) * abs(both)).sum(axis=1) + abs(linear) @ abs(p))


def check_cells(
    system: PiecewiseAffine, rest: Matrix, proof: Mapping[str, Any], upper: Number = 0, decay: Number = 0
) -> CellStorage:
    """Raise `Invalid` unless the proof shows `rest` globally stable, with this gain and decay rate."""
    check_keys(proof, ("T", "speed", "w", "z", "cuts", "unknowns"), "certificate, proof")
    frame, cuts = read_frame(proof, rest), proof.get("cuts")
    if not isinstance(cuts, list):
        raise InputError("certificate: cuts must be a list of planes.")
    planes = read_short(cuts, len(cuts), sum(system.sizes), "cuts")
    ramps = Ramps(partition(frame.applied(system)).refined(planes))
    claim = cells.claim(ramps, frame.z, decay / frame.speed)
    return CellStorage(frame, ramps, check_claim(claim, proof.get("unknowns"), {GAIN: frame.squared(upper)}))


def confirm_cells(bench: Bench, storage: CellStorage, upper: float, decay: float) -> None:
    """Raise `Contradiction` if V rises faster than was proved, from several starts or under input pulses."""
    frame, chance = storage.frame, np.random.default_rng(0)
    until, T = 30 / float(frame.speed), floats(frame.T)
    directions = np.repeat(chance.standard_normal((len(_SIZES) // 2, len(T))), 2, axis=0)
    runs: list[tuple[Inputs, Floats]]
    runs = [({}, bench.origin + size * T @ each) for size, each in zip(_SIZES, directions, strict=True)]
    for size in _SIZES[::3] if bench.inputs else ():
        times = np.sort(chance.uniform(0, 0.7 * until, 2 * _PULSES))
        levels = size * float(frame.w) * chance.standard_normal((len(bench.inputs), 2 * _PULSES))
        pulses = {name: held(times, row) for name, row in zip(bench.inputs, levels, strict=True)}
        runs.append((pulses, bench.origin))
    for trajectory in integrate_many(bench.loop, until, runs, _BUDGET):
        if trajectory.diverged or not _dissipates(bench.measure(trajectory), storage, upper, decay):
            raise Contradiction(
                f"{bench.loop.model.title}: a proof passed its check, but V does not fall along a simulation"
            )


def _dissipates(run: Run, storage: CellStorage, upper: float, decay: float) -> bool:
    t, x = run.trajectory.t, run.trajectory.x
    V, terms = storage.at(x)
    # Far from zero, the states' own rounding moves V.
    noise = 1e-6 * terms.max() + abs(storage.at(x * (1 + 1e-9))[0] - V).max()
    supplied = upper**2 * run.supplied
    surplus = V + run.delivered - supplied
    rises = surplus - np.minimum.accumulate(surplus) > noise + 1e-6 * supplied
    lags = V[0] * np.exp(-decay * t) + noise < V if decay else False
    return not (rises | lags | (-noise > V)).any()
