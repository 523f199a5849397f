"""The time and memory of `region` for a cubic system with six states, beside the same system with two."""

import json
import tempfile
from pathlib import Path

from timing import Process, Row, side_by_side


def ring(states: int) -> str:
    """A model in which each state is driven by the next three, through terms up to the third degree."""
    names = [f"x{k}" for k in range(1, states + 1)]
    rows = ([names[(k + step) % states] for step in range(4)] for k in range(states))
    equations = [f"{a}' = -{a} + 0.5*{b} + {a}^3 - 0.3*{b}*{c} + 0.2*{a}*{d}^2" for a, b, c, d in rows]
    return f"equations = {json.dumps(equations)}\n"


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        runs = []
        for states in (6, 2):
            (path := Path(folder, f"ring{states}.toml")).write_text(ring(states), encoding="utf-8")
            runs.append(Process("-m", "lyapkit", "region", path, "--degree", 2, "--json"))
        seconds = side_by_side(runs, 3)
    (large, small), found = runs, json.loads(runs[0].output)
    work = "region of a cubic system, {} for 6 states over 2"
    tightness = f"the level is {found['level'] / found['limit']:.2%} of the counterexample's"
    return [
        (
            work.format("time"),
            seconds[0] / seconds[1],
            None,
            f"{seconds[0]:.3g} s against {seconds[1]:.3g} s; {tightness}",
        ),
        (
            work.format("peak memory"),
            large.megabytes / small.megabytes,
            None,
            f"{large.megabytes:.0f} MB against {small.megabytes:.0f} MB",
        ),
    ]
