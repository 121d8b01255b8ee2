"""Work that goes on over several commits. Unlike a generator, it can be pickled between two of its steps."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator

Stage = Callable[[], Iterable[int] | None]
"""A function that does some work, and may return an iterable of further steps, each yielding its work."""


class Stages(Iterator[int]):
    """Yields the stages' steps. A stage is called only once the steps of those before it are taken."""

    def __init__(self, *stages: Stage) -> None:
        self._stages = deque(stages)
        self._steps: Iterator[int] = iter(())

    def __next__(self) -> int:
        while (work := next(self._steps, None)) is None:
            if not self._stages:
                raise StopIteration
            self._steps = iter(self._stages.popleft()() or ())
        return work
