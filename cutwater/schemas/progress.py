"""How long-running work reports its progress to its caller, without knowing of terminals."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

Report = Callable[[float], None]
Progress = Callable[[str, float | None, str], AbstractContextManager[Report]]
"""Takes a title, a total and a unit. Its context manager gives a function to call with the amount done."""


def no_progress(title: str, total: float | None, unit: str) -> AbstractContextManager[Report]:
    return nullcontext(lambda done: None)
