"""How the cost of a proof grows with states and saturations, from the model file to the checked bound."""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import plain
from timing import Process, Row, side_by_side

_SIZES = {(10, 2): None, (20, 2): None, (20, 8): None, (40, 8): 4, (60, 8): None}


def random_loop(states: int, saturations: int) -> plain.Matrices:
    """Dense, and stable at any slopes, since its coupling is weaker than its decay."""
    random = np.random.default_rng(states + saturations)
    shapes = [(states, states), (states, saturations), (states, 1), (saturations, states), (1, states)]
    A, Bq, Bw, Cv, Cz = ((random.standard_normal(shape) / np.sqrt(states)).round(3) for shape in shapes)
    return (A - A.T + 0.3 * A - 1.2 * np.eye(states)).round(4), (0.7 * Bq).round(4), Bw, Cv, Cz


def model_text(system: plain.Matrices) -> str:
    A, Bq, Bw, Cv, Cz = system
    v = [f"v{index}" for index in range(len(Cv))]
    inputs = ", ".join([*(f"deadzone({each})" for each in v), "w"])
    matrices = {"A": A, "B": np.hstack([Bq, Bw]), "C": np.vstack([Cv, Cz])}
    lines = [
        'inputs = ["w"]',
        f'equations = ["[{", ".join(v)}, z] = ss(A, B, C, 0, [{inputs}])"]',
        "[parameters]",
    ]
    return "\n".join([*lines, *(f"{name} = {matrix.tolist()}" for name, matrix in matrices.items())])


def measure() -> Iterator[Row]:
    for size, target in _SIZES.items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "loop.toml")
            path.write_text(model_text(random_loop(*size)))
            ours, base = (
                Process("-m", "lyapkit", "gain", path, "--to", "z", "--json"),
                Process(__file__, *size),
            )
            taken, plain_time = side_by_side([ours, base], 1)
        result = json.loads(ours.output)
        note = (
            f"{taken:.1f} s, {ours.megabytes:.0f} MB, gain in [{result['lower']}, {result['upper']}]; "
            f"plain {plain_time:.1f} s, {base.megabytes:.0f} MB, {float(base.output):.6g}"
        )
        yield "{} states and {} saturations, whole process".format(*size), taken / plain_time, target, note


if __name__ == "__main__":
    print(plain.gain(random_loop(*map(int, sys.argv[1:])))[0])
