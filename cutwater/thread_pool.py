"""A pool of threads for code that runs in the user's process.

`ThreadPoolExecutor` refuses work, and cannot even be imported, once the main thread has ended. A program may
well go on from there on threads of its own.
"""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any, TypeVar

Result = TypeVar("Result")


class ThreadPool(Executor):
    """An executor whose threads never keep the process alive. Tasks start in the order of submission."""

    def __init__(self, count: int, name: str) -> None:
        self._tasks: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = queue.SimpleQueue()
        self._threads = [threading.Thread(target=self._work, name=name, daemon=True) for _ in range(count)]
        for thread in self._threads:
            thread.start()

    def submit(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        outcome: Future[Result] = Future()
        self._tasks.put((partial(fn, *args, **kwargs), outcome))
        return outcome

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for _ in self._threads:
            self._tasks.put(None)
        for thread in self._threads if wait else ():
            thread.join()

    def _work(self) -> None:
        for work, outcome in iter(self._tasks.get, None):
            try:
                if outcome.set_running_or_notify_cancel():
                    outcome.set_result(work())
            except BaseException as failure:
                outcome.set_exception(failure)
            del work, outcome  # an idle thread must not hold their arrays
