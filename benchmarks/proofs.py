"""What a checked proof costs beside a plain solve, for one loop and for a sweep."""

import json
from collections import Counter
from collections.abc import Iterator

import numpy as np
import plain
from timing import Process, Row, side_by_side

import lyapkit


def measure() -> Iterator[Row]:
    yield _warm()
    yield from _processes()
    yield from _sweeps()
    yield from (_plain_failures(solver) for solver in ("CLARABEL", "SCS"))


def _warm() -> Row:
    model, values = lyapkit.load("cooling"), iter(np.linspace(3.9, 4.1, 100).round(6))
    lyapkit.l2_gain(model)

    # A new value each time, so that nothing comes from a cache that a sweep would not have.
    def checked() -> None:
        assert lyapkit.l2_gain(model.with_parameters(Tt=next(values)), simulate=False).verdict == "proved"

    ours, base = side_by_side([checked, lambda: plain.gain(plain.cooling(4))], 41)
    return (
        "cooling, warm: search and exact check",
        ours / base,
        3,
        f"{1e3 * ours:.0f} ms; plain {1e3 * base:.0f} ms",
    )


def _processes() -> Iterator[Row]:
    gain, usage = Process("-m", "lyapkit", "gain", "cooling"), Process("-m", "lyapkit", "--help")
    imports, whole, helped = side_by_side([Process("-c", "import sympy, cvxpy"), gain, usage], 5)
    note = f"{whole:.2f} s, {gain.megabytes:.0f} MB; importing sympy and cvxpy {imports:.2f} s"
    yield "lyapkit gain cooling, whole process", whole / imports, 4, note
    yield "lyapkit --help", helped / imports, 0.5, f"{helped:.2f} s"


def _sweeps() -> Iterator[Row]:
    command = ("-m", "lyapkit", "gain", "cooling", "--sweep", "Tt=1:6:200", "--json")
    full, quick = Process(*command), Process(*command, "--no-simulation")
    base, *times = side_by_side([Process(plain.__file__, 200), full, quick], 3)
    for process, taken, target, name in zip((full, quick), times, (3, 1.5), ("with", "without"), strict=True):
        points = json.loads(process.output)["points"]
        assert all(
            point["verdict"] == "proved" and bool(point["simulated"]) == (process is full) for point in points
        )
        note = f"{taken:.1f} s, {process.megabytes:.0f} MB in the parent; plain {base:.1f} s"
        yield f"sweep of 200 points, {name} simulation", taken / base, target, note


def _plain_failures(solver: str) -> Row:
    """A bound is false if an input attains 0.1 % more, or if the loop is unstable."""
    model, outcomes, worst = lyapkit.load("cooling"), Counter[str](), 1.0
    values = np.linspace(0.5, 10, 20).round(6)
    for Tt in values:
        bound, status = plain.gain(plain.cooling(Tt), solver)
        truth = lyapkit.l2_gain(model.with_parameters(Tt=Tt), simulate=False)
        if bound is None:
            outcomes["rightly none" if truth.verdict == "refuted" else "failed"] += 1
        elif truth.verdict == "refuted" or bound < 0.999 * truth.lower:
            outcomes[f"false ({status})"] += 1
            worst = max(worst, (truth.lower or 0) / bound)
        else:
            outcomes["sound"] += 1
    wrong = sum(count for outcome, count in outcomes.items() if outcome.startswith(("false", "failed")))
    note = ", ".join(f"{count} {outcome}" for outcome, count in sorted(outcomes.items()))
    work = f"plain {solver} on cooling, Tt from 0.5 to 10: share false or failed"
    return work, wrong / len(values), None, note + f"; up to {worst:.1f} times too small" * (worst > 1)
