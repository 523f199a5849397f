"""Taking times side by side, so that a busy machine slows both alike."""

import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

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
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(self.command, text=True, **pipes) as child:
            while True:
                try:
                    self.output, _ = child.communicate(timeout=0.02)
                    break
                except subprocess.TimeoutExpired:
                    self._watch(child.pid)
        if child.returncode:
            raise subprocess.CalledProcessError(child.returncode, self.command)

    def _watch(self, pid: int) -> None:
        """Linux only. getrusage would count the memory that this process had when it forked."""
        with suppress(OSError):
            if peak := re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text()):
                self.megabytes = int(peak[1]) / 1024
