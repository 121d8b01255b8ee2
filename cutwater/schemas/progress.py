"""How long-running work reports its progress to its caller, without knowing of terminals."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from operator import attrgetter
from typing import TypeVar

_SIZE = attrgetter("size")
Item = TypeVar("Item")
Report = Callable[[float], None]
Bar = AbstractContextManager[Report]
Progress = Callable[[str, float | None, str], Bar]
"""Opens a progress bar, given a title, a total and a unit. Gives a function that takes the amount done."""


def no_progress(title: str, total: float | None, unit: str) -> Bar:
    return nullcontext(lambda done: None)


def reported(items: Iterable[Item], bar: Bar, size: Callable[[Item], int] = _SIZE) -> Iterator[Item]:
    """Yield the items while the bar shows the total size of those that have been used."""
    done = 0
    with bar as report:
        for item in items:
            yield item
            report(done := done + size(item))
