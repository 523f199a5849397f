"""A time limit that really stops the work, on any platform.

SymPy and the solvers cannot be interrupted reliably, so limited work runs in a child process that is
killed when time is up. A plain subprocess, unlike multiprocessing, never re-imports the user's script.
"""

import math
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable
from typing import IO, Any, TypeVar

from lyapkit.symbolic.errors import InputError

T = TypeVar("T")


def best_within(timeout: float | None, work: Callable[[], Iterable[T]]) -> tuple[T | None, bool]:
    """The last value that `work` yields in time, and whether it finished. `work` must be picklable."""
    if timeout is None:
        return [None, *work()][-1], True
    if not (timeout > 0 and math.isfinite(timeout)):
        raise InputError(f"The timeout must be a positive number of seconds, not {timeout}.")
    end = time.monotonic() + timeout
    messages: list[tuple[str, Any]] = []
    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        talker = threading.Thread(target=_talk, args=(child, pickle.dumps(work), messages), daemon=True)
        talker.start()
        try:
            talker.join(min(end - time.monotonic(), threading.TIMEOUT_MAX))
            in_time = not talker.is_alive()
        finally:
            child.kill()
            talker.join()
    kind = messages[-1][0] if messages else "none"
    if kind == "error":
        raise messages[-1][1]
    if in_time and kind != "done":
        raise RuntimeError("the analysis process ended without an answer; it may have run out of memory")
    return [None, *(value for kind, value in messages if kind == "value")][-1], kind == "done"


def _talk(child: "subprocess.Popen[bytes]", request: bytes, messages: list[tuple[str, Any]]) -> None:
    assert child.stdin and child.stdout
    try:
        child.stdin.write(request)
        child.stdin.flush()
        while not messages or messages[-1][0] == "value":
            messages.append(pickle.load(child.stdout))
    except (EOFError, OSError, pickle.UnpicklingError):
        return


def _serve(requests: IO[bytes], answers: IO[bytes]) -> None:
    def send(kind: str, content: Any) -> None:
        answers.write(pickle.dumps((kind, content)))
        answers.flush()

    def leave_with_parent() -> None:
        os.read(requests.fileno(), 1)
        os._exit(0)

    try:
        work = pickle.load(requests)
        threading.Thread(target=leave_with_parent, daemon=True).start()
        for value in work():
            send("value", value)
        send("done", None)
    except Exception as error:
        send("error", error)


if __name__ == "__main__":
    # Solvers print from C, so the answers get a private copy of standard output.
    private = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    _serve(sys.stdin.buffer, private)
