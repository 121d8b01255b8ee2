"""How long-running work reports its progress to its caller, without knowing of terminals."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

Report = Callable[[float], None]
Progress = Callable[[str, float | None, str], AbstractContextManager[Report]]
"""Opens a progress bar, given a title, a total and a unit. Gives a function that takes the amount done."""


def no_progress(title: str, total: float | None, unit: str) -> AbstractContextManager[Report]:
    return nullcontext(lambda done: None)
