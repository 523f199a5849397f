"""Runs the benchmarks and prints a Markdown table: python benchmarks/run.py [NAME ...]"""

import os
import platform
import sys
from importlib import import_module

NAMES = ("proofs", "growth", "simulation", "identification", "regions")


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"{unknown.pop()} is not a benchmark. Choose from {', '.join(NAMES)}.")
    # The plain baseline gets the same setting as the lyapkit command.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Work | Ratio | Target | Measured |\n| --- | --- | --- | --- |")
    for name in names or NAMES:
        for work, ratio, target, note in import_module(name).measure():
            goal = "" if target is None else f"{target:.3g}" + " (missed)" * (ratio > target)
            print(f"| {work} | {ratio:.3g} | {goal} | {note} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
