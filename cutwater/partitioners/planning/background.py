"""Runs a long computation on a second thread, so that its timing never changes what the engine does."""

import logging  # noqa: F401  (its hook for forks takes a lock, so it must be registered first and run last)
import os
import queue
import threading
import weakref
from collections import deque
from typing import Any, Generic, NamedTuple, TypeVar, cast

from cutwater.cores import cores, limited_to
from cutwater.steps import Steps

T = TypeVar("T")

_POLL_SECONDS = 0.05


class _End(NamedTuple):
    result: Any = None
    failure: BaseException | None = None


class Background(Generic[T]):
    """Runs steps on a second thread until it is dropped. They must share nothing that the caller changes.

    The caller cannot ask how far the thread is, and can only wait for it. The thread stops before a fork and
    when the main thread ends, and the caller's next wait resumes the steps where they were.
    """

    def __init__(self, steps: Steps[T], head_start: int = 0) -> None:
        """The first `head_start` units of work are not waited for, so that one long step blocks nobody."""
        self._has_ended, self._owed = False, -head_start
        self._ahead: deque[int] = deque()  # the work of the steps that are done, and not yet waited for
        self._end: _End | None = None
        self._steps, self._reports = steps, queue.SimpleQueue[int | _End | None]()
        self._start()

    def __getstate__(self) -> dict[str, Any]:
        """Wait for the end, as a generator cannot be pickled. `wait_for` still answers as it would have."""
        self._await_end()
        return {name: getattr(self, name) for name in ("_has_ended", "_owed", "_ahead", "_end")}

    def wait_for(self, work: int) -> bool:
        """Wait until `work` more units of work are done. True if the computation ends within them."""
        self._owed += work
        while self._owed > 0 and not self._has_ended:
            if self._ahead:
                self._owed -= self._ahead.popleft()
            elif self._end:
                self._has_ended = True
            else:
                self._receive()
        return self._has_ended

    def result(self) -> T:
        """Wait for the end. Raises what the steps raised."""
        result, failure = self._await_end()
        if failure:
            raise failure
        return cast(T, result)

    def _await_end(self) -> _End:
        while not self._end:
            self._receive()
        return self._end

    def _receive(self) -> None:
        with cores().lent():
            report = self._reports.get()
        if report is None:
            self._start()
        elif isinstance(report, _End):
            self._end = report
        else:
            self._ahead.append(report)

    def _start(self) -> None:
        thread = _StepThread(self._steps, self._reports)
        if threading.main_thread().is_alive():
            weakref.finalize(self, thread.stop.set)
            thread.start()
        else:
            with cores().lent():
                thread.run()


class _StepThread(threading.Thread):
    """Runs steps and reports each one's work. Its last report is an `_End`, or None if it was stopped."""

    def __init__(self, steps: Steps[Any], reports: "queue.SimpleQueue[int | _End | None]") -> None:
        super().__init__(name="plan")
        self._steps, self._reports, self.stop = steps, reports, threading.Event()
        self._cores = cores()

    def run(self) -> None:
        try:
            self._step()
            while not self.stop.is_set() and threading.main_thread().is_alive():
                self._step()
            self._reports.put(None)
        except StopIteration as end:
            self._reports.put(_End(end.value))
        except BaseException as failure:
            self._reports.put(_End(failure=failure))

    def _step(self) -> None:
        """Take a step if a core is free. With `--threads 1`, that is only while the engine waits for one."""
        if self._cores.await_one(_POLL_SECONDS):
            try:
                with limited_to(self._cores.count):
                    self._reports.put(next(self._steps))
            finally:
                self._cores.give(1)


def _stop_threads() -> None:
    """Stop the threads between steps before a fork, as the child could not resume in the middle of one."""
    for thread in threading.enumerate():
        if isinstance(thread, _StepThread) and thread.is_alive() and thread is not threading.current_thread():
            thread.stop.set()
            thread.join()


os.register_at_fork(before=_stop_threads)
