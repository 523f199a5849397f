"""A Python process that runs work for this one, and can be killed at any moment, on any platform.

A plain subprocess, unlike multiprocessing, never re-imports the user's script.
"""

import os
import pickle
import signal
import subprocess
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import IO, Any

from lyapkit.symbolic.errors import InputError, NotApplicable


class ChildError(Exception):
    """A fault in the child, as text, since not every exception can be pickled."""


class Child:
    def __init__(self) -> None:
        # One BLAS thread each: the matrices are small, and the other cores have children of their own.
        environment = {
            "OPENBLAS_NUM_THREADS": "1",
            **os.environ,
            "PYTHONPATH": os.pathsep.join(_search_path()),
        }
        command = [sys.executable, "-P", "-c", f"from {__name__} import main; main()"]
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment
        )

    def ask(self, work: Callable[..., Iterable[Any]], *arguments: Any) -> Iterator[Any]:
        """What `work(*arguments)` yields in the child, and any exception that it raises."""
        assert self.process.stdin and self.process.stdout
        request = pickle.dumps(pickle.dumps((Path.cwd(), work, arguments)))
        try:
            self.process.stdin.write(request)
            self.process.stdin.flush()
            while (message := pickle.load(self.process.stdout))[0] == "value":
                yield message[1]
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            raise RuntimeError("the process ended without an answer; it may have run out of memory") from None
        if message[0] == "error":
            raise message[1]

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
        for pipe in (self.process.stdin, self.process.stdout):
            with suppress(OSError):
                assert pipe
                pipe.close()


def _search_path() -> list[str]:
    """This process's, less the current folder: a stray sympy.py beside a model must not be run."""
    return [entry for entry in sys.path if entry and Path(entry) != Path.cwd()]


def _serve(requests: IO[bytes], answers: IO[bytes]) -> None:
    waiting: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                waiting.put(pickle.load(requests))
        finally:
            # The parent is gone.
            os._exit(0)

    def send(kind: str, content: Any) -> None:
        answers.write(pickle.dumps((kind, content)))
        answers.flush()

    Thread(target=listen, daemon=True).start()
    while True:
        try:
            folder, work, arguments = pickle.loads(waiting.get())
            os.chdir(folder)
            for value in work(*arguments):
                send("value", value)
            send("done", None)
        except Exception as error:
            is_expected = isinstance(error, InputError | NotApplicable)
            send("error", error if is_expected else ChildError("".join(traceback.format_exception(error))))


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Solvers print from C, so the answers get a private copy of standard output.
    private = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    _serve(sys.stdin.buffer, private)
