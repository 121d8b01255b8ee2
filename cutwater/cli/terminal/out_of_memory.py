"""Makes a failed allocation end a command with one line. Each library has its own exception for one."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_SYMPTOMS = re.compile("Cannot allocate memory|can't start new thread|failed to map segment|bad_alloc")
_LINE = (
    b"cutwater: Out of memory: the system refused this process more. Whatever was committed stands. "
    b"Run it again with more memory, or a higher ulimit.\n"
)


@contextmanager
def one_line_without_memory() -> Iterator[None]:
    try:
        yield
    except Exception as failure:
        if not _is_out_of_memory(failure):
            raise
        os.write(sys.stderr.fileno(), _LINE)
        os._exit(1)  # an orderly exit needs memory too, and would wait for threads that have none


def _is_out_of_memory(failure: BaseException | None) -> bool:
    while failure and not (isinstance(failure, MemoryError) or _SYMPTOMS.search(str(failure))):
        failure = failure.__cause__ or failure.__context__
    return failure is not None
