"""Writes an assignment as text, with a line for each edge."""

from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import BinaryIO

from cutwater.schemas.assignment import render_edges
from cutwater.schemas.changes import ChangeBatch

_THREADS = 2


def write_lines(assignment: Iterable[ChangeBatch], out: BinaryIO) -> None:
    """Write the lines on two threads, so that one formats a batch while the other writes the one before."""

    def write(changes: ChangeBatch, before: Future[None] | None) -> None:
        lines = render_edges(changes.src, changes.dst, changes.label, changes.new, changes.text)
        if before:
            before.result()
        out.write(lines)

    waiting: deque[Future[None]] = deque()
    with ThreadPoolExecutor(_THREADS, "write") as threads:
        for changes in assignment:
            waiting.append(threads.submit(write, changes, waiting[-1] if waiting else None))
            if len(waiting) > _THREADS:
                waiting.popleft().result()
        if waiting:
            waiting[-1].result()
