"""Keeps a forked child from hanging on a reader that its parent had begun.

A child inherits the reader's Kafka clients without their threads. So any call on them never returns, and nor
does closing them, which Python would do at the child's exit.
"""

import ctypes
import functools
import os
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, ParamSpec, TypeVar

from cutwater.errors import UsageError

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")

_begun: weakref.WeakSet[Iterator[Any]] = weakref.WeakSet()


def in_one_process(read: Callable[Arguments, Iterator[Item]]) -> Callable[Arguments, Iterator[Item]]:
    """Have a generator raise UsageError in any process but the one that took its first item."""

    @functools.wraps(read)
    def guarded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Iterator[Item]:
        _begun.add(items := read(*args, **kwargs))
        process = os.getpid()
        with suppress(StopIteration):
            while os.getpid() == process:
                yield next(items)
            raise UsageError(
                "This reader was begun before the process forked, and a child cannot use its parent's Kafka "
                f"clients. Call `{read.__name__}` again in the child."
            )

    return guarded


def _keep_forever() -> None:
    """Leak a reference to each begun reader, so that not even the interpreter's exit closes its clients."""
    for items in _begun:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(items))


os.register_at_fork(after_in_child=_keep_forever)
