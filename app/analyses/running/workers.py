"""Running one function on many items, on this machine's cores or on a Dask cluster."""

import os
import pickle
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any, TypeVar

from lyapkit.analyses.running.children import Child
from lyapkit.symbolic.errors import InputError, quoted

Item = TypeVar("Item")


class Lost(RuntimeError):
    """The process that worked on an item died."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_cores(
    work: Callable[[Item], Any], items: Sequence[Item], jobs: int | None
) -> Generator[tuple[Item, Any], None, None]:
    """Each item with its result, or with `Lost`, as they finish. With one job, all runs in this process."""
    count = min(jobs or cores(), len(items))
    if count <= 1 or not _can_travel(work):
        yield from ((item, work(item)) for item in items)
        return
    pending: deque[Item] = deque(items)
    finished: SimpleQueue[tuple[Item, Any]] = SimpleQueue()
    children: list[Child] = []

    def feed() -> None:
        child = None
        while True:
            try:
                item = pending.popleft()
            except IndexError:
                return
            try:
                if child is None:
                    children.append(child := Child())
                (result,) = child.ask(_once, work, item)
            except Exception as error:
                child, result = None, Lost(str(error))
            finished.put((item, result))

    try:
        for _ in range(count):
            Thread(target=feed, daemon=True).start()
        for _ in items:
            yield _next(finished)
    finally:
        pending.clear()
        for child in children:
            child.stop()


def on_cluster(
    work: Callable[[Item], Any], items: Sequence[Item], address: str
) -> Generator[tuple[Item, Any], None, None]:
    """The same on a Dask cluster, which hands a dead worker's items to the others."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError('--scheduler needs Dask. In lyapkit\'s folder, run: pip install ".[dask]"') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {quoted(address)}: {quoted(error, 100)}") from None
    with client:
        futures = dict(zip(client.map(work, items, pure=False), items, strict=True))
        for future in as_completed(futures, loop=client.loop):
            try:
                result = future.result()
            except Exception as error:
                result = Lost(str(error))
            yield futures[future], result


def _once(work: Callable[[Item], Any], item: Item) -> Iterator[Any]:
    yield work(item)


def _next(finished: "SimpleQueue[Any]") -> Any:
    while True:
        # On Windows, Ctrl-C does not end a wait that has no time limit.
        try:
            return finished.get(timeout=0.2)
        except Empty:
            continue


def _can_travel(work: Callable[..., Any]) -> bool:
    """A lambda, or a function from a script or a notebook, cannot be imported by another process."""
    try:
        return b"__main__" not in pickle.dumps(work)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
