"""How the time and memory of `identify` grow with the length of the log."""

import tempfile
import time
import tracemalloc
from itertools import pairwise
from pathlib import Path

import numpy as np

from lyapkit.analyses.identification import identify

SIZES = (10_000, 100_000, 1_000_000)
TARGET = 12.0
"""Ten times the rows may cost about ten times as much."""


def _write_log(path: Path, rows: int) -> None:
    t = np.linspace(0, 60, rows)
    u = 20 + 10 * (t >= 5) - 15 * (t >= 30)
    y = 50 + sum(
        2 * size * -np.expm1(-np.maximum(t - start - 1, 0) / 3) for start, size in ((5, 10), (30, -15))
    )
    noisy = y + np.random.default_rng(0).normal(0, 0.2, rows)
    np.savetxt(path, np.c_[t, u, noisy], fmt="%.6f", delimiter=",", header="time,u,y", comments="")


def _cost(path: Path) -> tuple[float, float]:
    """Processor seconds and peak megabytes, from two runs because tracing slows the work down."""
    start = time.process_time()
    result = identify(path)
    seconds = time.process_time() - start
    np.testing.assert_allclose((result.gain, result.time_constant or 0, result.delay), (2, 3, 1), rtol=0.01)
    tracemalloc.start()
    identify(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def measure() -> list[tuple[str, float, float, str]]:
    """Rows of (work, ratio, target, note). A ratio meets its target when it is no larger."""
    costs = {}
    with tempfile.TemporaryDirectory() as folder:
        for rows in SIZES:
            _write_log(path := Path(folder, "log.csv"), rows)
            costs[rows] = _cost(path)
    return [
        (
            f"identify, {what} for {long:,} rows over {short:,}",
            costs[long][i] / costs[short][i],
            TARGET,
            f"{costs[long][i]:.3g} {unit} against {costs[short][i]:.3g} {unit}",
        )
        for i, (what, unit) in enumerate((("time", "s"), ("memory", "MB")))
        for short, long in pairwise(SIZES)
    ]


if __name__ == "__main__":
    for row in measure():
        print("{}: {:.1f} (target {:g}); {}".format(*row))
