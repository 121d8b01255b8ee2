"""Runs a long computation on a second thread, so that its timing never changes what the engine does."""

import queue
import threading
import weakref
from collections.abc import Generator
from concurrent.futures import Future
from typing import Generic, TypeVar, cast

T = TypeVar("T")

Steps = Generator[int, None, T]
"""A computation in bounded steps. It yields the work of each, in links read, and returns its result."""


def finished(steps: Steps[T]) -> T:
    """Take all the steps, on this thread."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return cast(T, end.value)


class Background(Generic[T]):
    """The steps must share nothing that the caller changes. They stop once this object is dropped.

    The thread runs ahead. The caller cannot ask how far it is, and can only wait for it.
    """

    def __init__(self, steps: Steps[T], head_start: int = 0) -> None:
        """So much of the work that the caller asks for is not waited for. That covers a long step."""
        self._done: queue.SimpleQueue[int | None] = queue.SimpleQueue()
        self._outcome: Future[T] = Future()
        self._has_ended, self._owed = False, -head_start
        weakref.finalize(self, (dropped := threading.Event()).set)
        threading.Thread(target=_run, args=(steps, self._done, self._outcome, dropped), name="plan").start()

    def wait_for(self, work: int) -> bool:
        """Wait until so much more work is done. True if the computation has ended with that."""
        self._owed += work
        while self._owed > 0 and not self._has_ended:
            step = self._done.get()
            self._has_ended, self._owed = step is None, self._owed - (step or 0)
        return self._has_ended

    def result(self) -> T:
        """Wait for the end. Raises what the steps raised."""
        return self._outcome.result()


def _run(
    steps: Steps[T], done: "queue.SimpleQueue[int | None]", outcome: Future[T], dropped: threading.Event
) -> None:
    try:
        while not dropped.is_set() and threading.main_thread().is_alive():
            done.put(next(steps))
        outcome.cancel()
    except StopIteration as end:
        outcome.set_result(end.value)
    except BaseException as failure:
        outcome.set_exception(failure)
    done.put(None)
