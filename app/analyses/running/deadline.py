"""A time limit that really stops the work.

SymPy and the solvers cannot be interrupted reliably, so limited work runs in a child that is killed.
"""

import atexit
import math
import threading
from collections.abc import Callable, Iterable
from typing import TypeVar

from lyapkit.analyses.running.children import Child
from lyapkit.symbolic.errors import InputError

T = TypeVar("T")

TIME_IS_UP = "the time limit was reached; raise --timeout to go on"

_idle: list[Child] = []
"""Children that finished in time. Using one again saves its imports, which matters in a sweep."""


def best_within(timeout: float | None, work: Callable[[], Iterable[T]]) -> tuple[T | None, bool]:
    """The last value that `work` yields in time, and whether it finished. `work` must be picklable."""
    if timeout is None:
        return [None, *work()][-1], True
    if not (timeout > 0 and math.isfinite(timeout)):
        raise InputError(f"The timeout must be a positive number of seconds, not {timeout}.")
    child, best, late = _child(), None, threading.Event()

    def give_up() -> None:
        late.set()
        child.process.kill()

    timer = threading.Timer(min(timeout, threading.TIMEOUT_MAX), give_up)
    timer.start()
    try:
        for best in child.ask(work):  # noqa: B007
            pass
    except BaseException as error:
        child.stop()
        if late.is_set() and isinstance(error, RuntimeError):
            return best, False
        raise
    finally:
        timer.cancel()
        timer.join()
    _idle.append(child)
    return best, True


def _child() -> Child:
    while _idle:
        child = _idle.pop()
        if child.process.poll() is None:
            return child
        child.stop()
    return Child()


@atexit.register
def _stop_idle() -> None:
    while _idle:
        _idle.pop().stop()
