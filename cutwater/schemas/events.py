"""Events, the engine's input: one at a time for people, and in columns for kernels."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array
from cutwater.schemas.encoded_ids import ABSENT, append_span, append_text, joined, text_of
from cutwater.schemas.limits import BATCH_BYTES

INSERT, DELETE, DELETE_VERTEX = range(3)


class Event(NamedTuple):
    """One event. An empty label or props means that there is none.

    A vertex delete has its id in `src`, and in `props` the JSON of its scope, if it has one.
    """

    op: int
    src: str
    dst: str = ""
    label: str = ""
    props: bytes = b""


class EventBatch(NamedTuple):
    """Events in order, as columns of encoded ids into `text`. Every array is contiguous and writable.

    numba compiles a kernel again for a read-only array, so `text` must not be a view of `bytes`.
    """

    op: Array  # uint8
    src: Array  # int64, like the next three
    dst: Array
    label: Array
    props: Array
    text: Array  # uint8

    @property
    def size(self) -> int:
        return len(self.op)

    def rows(self, which: slice | Array) -> "EventBatch":
        """The events in a slice, a mask or a list of positions."""
        op, src, dst, label, props = (column[which] for column in self[:-1])
        return EventBatch(op, src, dst, label, props, self.text)

    def events(self) -> Iterator[Event]:
        for op, *fields, props in zip(*(column.tolist() for column in self[:-1]), strict=True):
            src, dst, label = (text_of(encoded, self.text).decode() for encoded in fields)
            yield Event(op, src, dst, label, text_of(props, self.text))


def batch_of(events: Iterable[Event]) -> EventBatch:
    text = bytearray()
    rows = [
        (op, *(append_text(field.encode(), text) for field in fields), append_span(props, text))
        for op, *fields, props in events
    ]
    op, src, dst, label, props = np.array(rows, np.int64).reshape(-1, 5).T.copy()
    return EventBatch(op.astype(np.uint8), src, dst, label, props, np.array(text, np.uint8))


def batch_of_pairs(src: Array, dst: Array, op: int | Array = INSERT) -> EventBatch:
    """Edge events between ids that are numbers from 0 to 2**63 - 1."""
    size = len(src)
    ops, absent = np.full(size, op, np.uint8), np.full(size, ABSENT, np.int64)
    src, dst = np.array(src, np.int64), np.array(dst, np.int64)
    return EventBatch(ops, src, dst, absent, absent.copy(), np.empty(0, np.uint8))


def concatenate(batches: Sequence[EventBatch]) -> EventBatch:
    """Join one or more batches, in order."""
    if len(batches) == 1:
        return batches[0]
    return EventBatch(
        np.concatenate([batch.op for batch in batches]), *joined([each[1:] for each in batches])
    )


def rebatch(batches: Iterable[EventBatch], size: int) -> Iterator[EventBatch]:
    """Regroup events into batches of `size`. One is smaller if it is the last, or has BATCH_BYTES of text."""
    held: list[EventBatch] = []
    wanted, held_bytes = size, 0
    for batch in batches:
        start = 0
        while batch.size - start >= wanted:
            yield concatenate([*held, batch.rows(slice(start, start + wanted))])
            held, start, wanted, held_bytes = [], start + wanted, size, 0
        if start < batch.size:
            held.append(batch.rows(slice(start, None)))
            wanted -= batch.size - start
            held_bytes += len(batch.text) * (batch.size - start) // batch.size
        if held_bytes >= BATCH_BYTES:
            yield concatenate(held)
            held, wanted, held_bytes = [], size, 0
    if held:
        yield concatenate(held)
