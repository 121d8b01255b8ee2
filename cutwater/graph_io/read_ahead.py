"""Runs an iterator on a second thread, a few items ahead of whoever takes them."""

import queue
import threading
from collections.abc import Generator, Iterator
from typing import TypeVar

Item = TypeVar("Item")

_DEPTH = 2
_JOIN_SECONDS = 0.5
"""A thread that is waiting on a silent pipe is left behind after this."""


def read_ahead(items: Iterator[Item], timeout: float | None = _JOIN_SECONDS) -> Generator[Item, None, None]:
    """The same items, and the same exception after them. Closing this stops the thread.

    That waits `timeout` seconds for the item in hand, or with None until it has come.
    """
    ready: queue.Queue[tuple[Item] | BaseException | None] = queue.Queue(_DEPTH)
    stopped = threading.Event()

    def fill() -> None:
        try:
            for item in items:
                ready.put((item,))
                if stopped.is_set():
                    return
            ready.put(None)
        except BaseException as error:
            ready.put(error)

    thread = threading.Thread(target=fill, name="read-ahead", daemon=True)
    thread.start()
    try:
        while (taken := ready.get()) is not None:
            if isinstance(taken, BaseException):
                raise taken
            yield taken[0]
    finally:
        stopped.set()
        while not ready.empty():
            ready.get()
        thread.join(timeout)
