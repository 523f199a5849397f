"""The saturated cooling loop, simulated here and by python-control at equal error."""

import time
from collections.abc import Callable, Iterable
from typing import Any

import control
import numpy as np
import sympy as sp

from lyapkit.models.catalogue import read_model
from lyapkit.symbolic.loop import Loop, closed_loop
from lyapkit.verify.simulator.simulation import integrate, integrate_many
from lyapkit.verify.simulator.waveforms import held

UNTIL = 300.0
TIMES = np.linspace(0, UNTIL, 601)
STEP = 30.0
RUNS = 1000
METHODS = ("RK45", "DOP853", "LSODA")
ERROR = 1e-9
"""As a share of the peak. python-control gets its fastest method and loosest tolerance that reach it."""


def _rival(loop: Loop) -> Any:
    """The loop as its user would write it for python-control: matrices and one clip."""
    (zone,), y = loop.dead_zones, loop.signal("y")
    x, r, low, high = list(loop.states), loop.input("r"), float(zone.low), float(zone.high)
    rates = sp.Matrix(loop.rates)
    A, B, E = (np.array(rates.jacobian(names), dtype=float) for names in (x, [r], [zone.output]))
    K, C = (np.array([row.diff(name) for name in (*x, r)], dtype=float) for row in (zone.argument, y))
    K, direct, C, B, E = K[:-1], K[-1], C[:-1], B[:, 0], E[:, 0]

    def update(t: float, x: np.ndarray, u: np.ndarray, params: Any) -> np.ndarray:
        command = K @ x + direct * u[0]
        return A @ x + B * u[0] + E * (command - min(max(command, low), high))

    return control.nlsys(update, lambda t, x, u, params: C @ x, states=len(x), inputs=1, outputs=1)


def _theirs(system: Any, step: float, method: str, tolerance: float) -> np.ndarray:
    options = {"rtol": tolerance, "atol": tolerance}
    return control.input_output_response(
        system, TIMES, step, solve_ivp_method=method, solve_ivp_kwargs=options
    ).outputs


def _ours(loop: Loop, steps: Iterable[float]) -> list[np.ndarray]:
    runs = integrate_many(loop, UNTIL, [({"r": held([0], [step])}, None) for step in steps])
    return [run.at(loop.signal("y"), TIMES) for run in runs]


def _seconds(work: Callable[[], Any], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def measure() -> list[tuple[str, float, float, str]]:
    """Rows of (work, ratio, target, note). A ratio meets its target when it is no larger."""
    loop = closed_loop(read_model("cooling"))
    system, steps = _rival(loop), np.linspace(STEP / 2, 1.5 * STEP, RUNS)
    exact = {step: _theirs(system, step, "LSODA", 1e-13) for step in (STEP, *steps[:: RUNS // 5])}

    def error(step: float, y: np.ndarray) -> float:
        return float(np.abs(y - exact[step]).max() / np.abs(exact[step]).max())

    def loosest(method: str) -> tuple[str, float]:
        tolerances = 10.0 ** -np.arange(6, 14)
        return method, next(t for t in tolerances if error(STEP, _theirs(system, STEP, method, t)) <= ERROR)

    setting = min(map(loosest, METHODS), key=lambda s: _seconds(lambda: _theirs(system, STEP, *s), 3))
    worst = max(map(error, exact, _ours(loop, list(exact))))
    if worst > ERROR or not all(integrate(loop, UNTIL, {"r": held([0], [r])}).switches for r in exact):
        raise RuntimeError(f"The runs must saturate, with errors under {ERROR:g}; the error is {worst:g}.")
    one = _seconds(lambda: _ours(loop, [STEP]), 9), _seconds(lambda: _theirs(system, STEP, *setting), 9)
    sample = steps[:: RUNS // 20]
    many = (
        _seconds(lambda: _ours(loop, steps), 3) / RUNS,
        _seconds(lambda: [_theirs(system, step, *setting) for step in sample], 3) / len(sample),
    )
    errors = f"errors {worst:.0e} and {error(STEP, _theirs(system, STEP, *setting)):.0e}"
    return [
        (
            f"{work} of the saturated cooling loop, over python-control",
            ours / theirs,
            target,
            f"{1e3 * ours:.2g} ms against {1e3 * theirs:.2g} ms a run ({setting[0]}); {errors}",
        )
        for work, (ours, theirs), target in (("one run", one, 1 / 3), (f"{RUNS:,} runs", many, 1 / 30))
    ]


if __name__ == "__main__":
    for row in measure():
        print("{}: {:.3f} (target {:.3f}); {}".format(*row))
