"""Runs pieces of work on all the cores. Kernels release the interpreter's lock, so threads are enough.

No piece may read what another writes. So the result is the same on any number of threads.
"""

import contextvars
import functools
import itertools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import wait
from contextlib import contextmanager
from typing import Any, TypeVar

from cutwater.steps import Steps
from cutwater.thread_pool import ThreadPool

Piece = TypeVar("Piece")
Result = TypeVar("Result")

_LEAST_WORK = 40_000
"""The least work that is worth a thread, in links read. Waking one takes about as long as half of it."""
_STEP_WORK = 20_000_000
_RANGES_PER_THREAD = 4
"""Ranges differ in work, so each thread gets several, and takes the next when it is free."""


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Cores:
    """A limit on the threads that work at once. The thread that calls the engine is one of them."""

    def __init__(self, count: int) -> None:
        self.count, self._free, self._changed = count, count - 1, threading.Condition()

    @functools.cached_property
    def pool(self) -> ThreadPool:
        return ThreadPool(self.count, "core")

    def take(self, most: int) -> int:
        """Take as many of the free cores as there are, up to `most`. Return them with `give`."""
        with self._changed:
            self._free -= (taken := max(min(most, self._free), 0))
        return taken

    def give(self, cores: int) -> None:
        with self._changed:
            self._free += cores
            self._changed.notify_all()

    def await_one(self, seconds: float) -> bool:
        """Take a core as soon as one is free. False if none was within the time."""
        with self._changed:
            return self._changed.wait_for(lambda: self._free > 0, seconds) and self.take(1) == 1

    @contextmanager
    def lent(self) -> Iterator[None]:
        """Free the calling thread's core while it waits for another thread."""
        self.give(1)
        try:
            yield
        finally:
            self.give(-1)


_cores_of = functools.cache(Cores)
_limit: contextvars.ContextVar[int | None] = contextvars.ContextVar("threads", default=None)
_process_limit: int | None = None
os.register_at_fork(after_in_child=_cores_of.cache_clear)


def limit_process(threads: int | None) -> None:
    """Set `--threads` for every engine of this process. None allows all the cores that it may use."""
    global _process_limit
    _process_limit = threads


@contextmanager
def limited_to(threads: int | None) -> Iterator[None]:
    """Set the number of threads for the calls that this thread makes within the block."""
    token = _limit.set(threads)
    try:
        yield
    finally:
        _limit.reset(token)


def cores() -> Cores:
    return _cores_of(_limit.get() or _process_limit or core_count())


def on_all_cores(work: Callable[[Piece], Result], pieces: Sequence[Piece]) -> list[Result]:
    """Work on the pieces on this thread and on any cores that are free. Returns the results, in order."""
    if len(pieces) < 2 or not (helpers := (own := cores()).take(len(pieces) - 1)):
        return list(map(work, pieces))
    results: list[Any] = [None] * len(pieces)
    waiting = list(reversed(range(len(pieces))))

    def take_pieces() -> None:
        for _ in pieces:
            try:
                at = waiting.pop()
            except IndexError:
                return
            results[at] = work(pieces[at])

    helping = [own.pool.submit(contextvars.copy_context().run, take_pieces) for _ in range(helpers)]
    try:
        take_pieces()
    finally:
        waiting.clear()
        wait(helping := [each for each in helping if not each.cancel()])
        own.give(helpers)
    for each in helping:
        each.result()
    return results


def in_pipeline(
    first: Callable[[Piece], None], second: Callable[[Piece], None], pieces: Sequence[Piece]
) -> None:
    """Call `first` and then `second` on each piece, in order, each `second` beside the next `first`."""
    for at in range(len(pieces) + 1):
        calls = [
            (stage, pieces[own]) for stage, own in ((second, at - 1), (first, at)) if 0 <= own < len(pieces)
        ]
        on_all_cores(lambda call: call[0](call[1]), calls)


def together(begin: Callable[[Piece], Steps[Result]], pieces: Sequence[Piece]) -> Steps[list[Result]]:
    """Run a computation for each piece, on all cores. A step is over when each has done _STEP_WORK more."""
    running: dict[int, Steps[Result] | None] = dict.fromkeys(range(len(pieces)))
    results: list[Any] = [None] * len(pieces)

    def step(at: int) -> int:
        steps = running[at] = running[at] or begin(pieces[at])
        work = 0
        try:
            while work < _STEP_WORK:
                work += next(steps)
        except StopIteration as end:
            results[at] = end.value
            del running[at]
        return work

    while running:
        yield sum(on_all_cores(step, list(running)))
    return results


def ranges(size: int, work: int) -> list[slice]:
    """Split `size` items into ranges for `on_all_cores`, given the work on them all, in links read."""
    count = min(work // _LEAST_WORK, size)
    if count < 2 or (threads := cores().count) == 1:
        return [slice(0, size)]
    count = min(count, _RANGES_PER_THREAD * threads)
    return list(itertools.starmap(slice, itertools.pairwise(size * at // count for at in range(count + 1))))
