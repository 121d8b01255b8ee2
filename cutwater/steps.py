"""A long computation in bounded steps, so that its caller can pace it, pause it or drop it."""

from collections.abc import Generator
from typing import TypeVar, cast

T = TypeVar("T")

Steps = Generator[int, None, T]
"""It yields the work of each step, and returns its result. Work is counted in links read, never in time."""


def finished(steps: Steps[T]) -> T:
    """Run all the steps on the calling thread, and return their result."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return cast(T, end.value)
