"""How long work tells its caller how far it is, without knowing of terminals."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

Progress = Callable[[str, float | None, str], AbstractContextManager[Callable[[float], None]]]
"""Given a title, a total and a unit, opens a block that gives a function to call with the amount done."""


def no_progress(
    title: str, total: float | None, unit: str
) -> AbstractContextManager[Callable[[float], None]]:
    return nullcontext(lambda done: None)
