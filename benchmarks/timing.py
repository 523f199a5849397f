"""Taking times side by side, so that a busy machine slows both alike."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence

Row = tuple[str, float, float | None, str]
"""The work, the ratio measured, the target if there is one, and a note."""


def side_by_side(works: Sequence[Callable[[], object]], repeats: int) -> list[float]:
    """The median seconds of each, run in turn."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(repeats):
        for work, taken in zip(works, times, strict=True):
            start = time.perf_counter()
            work()
            taken.append(time.perf_counter() - start)
    return [statistics.median(taken) for taken in times]


class Process:
    """A Python command line, run afresh at each call. It remembers its output and its peak memory."""

    def __init__(self, *arguments: object) -> None:
        self.command = [sys.executable, *map(str, arguments)]
        self.output, self.megabytes = "", float("nan")

    def __call__(self) -> None:
        with subprocess.Popen(
            self.command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        ) as child:
            assert child.stdout
            self.output = child.stdout.read()
            if sys.platform == "linux":
                _, status, usage = os.wait4(child.pid, 0)
                child.returncode, self.megabytes = os.waitstatus_to_exitcode(status), usage.ru_maxrss / 1024
        if child.returncode:
            raise subprocess.CalledProcessError(child.returncode, self.command)
