"""Placing a stream of distinct edges with no edge table, so that memory follows the vertices.

Ids are looked up once. If more passes follow, they read the slots back from a temporary file. Ids that are
dense numbers in a file that can be read again need neither step: each is its own slot.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from cutwater.errors import CutwaterError, UsageError
from cutwater.jit import Array, kernel
from cutwater.partitioners.base import Passes, Streaming
from cutwater.partitioners.buckets import Buckets
from cutwater.partitioners.registry import ALGORITHMS, VERTEX_EPSILON
from cutwater.schemas.changes import NOWHERE, ChangeBatch, placements
from cutwater.schemas.events import INSERT, EventBatch, rebatch
from cutwater.schemas.progress import Progress, no_progress, reported
from cutwater.schemas.settings import DEFAULT_BATCH_SIZE, Settings
from cutwater.state.arrays import NO_SLOT
from cutwater.state.graph import Graph

_NO_LABELS = np.empty((0, 1), np.int32)
_MOST_SLOTS = 2**31 - 1
_ROWS_PER_ID = 2
"""Ids are dense if taking them as slots makes no more than so many rows for each."""


class SlotEdges(NamedTuple):
    pairs: Array  # int32[n, 2]
    labels: Array  # int32[n, 1], or with no rows if no edge has a label


PlacedChunk = tuple[SlotEdges, Array]
"""A chunk of one pass, and its parts. An edge that another pass places has NOWHERE."""


class OutOfCore:
    def __init__(
        self,
        settings: Settings,
        batch_size: int = DEFAULT_BATCH_SIZE,
        live: bool = False,
        progress: Progress = no_progress,
    ) -> None:
        row = ALGORITHMS[settings.algorithm]
        self.graph = Graph(settings.k, settings.undirected)
        """The graph keeps the vertices' state, and its edge table stays empty."""
        self.partitioner = row.implementation()(self.graph, settings)
        self._one_pass = live or not row.backlog
        self.sorts_ends = row.places_vertices and settings.undirected
        """Whether an edge goes with the end that sorts first, as it does in memory."""
        if live and not isinstance(self.partitioner, Streaming):
            raise UsageError(f"With --assume-simple, {row.name} takes the file as a whole. Leave out --live.")
        if VERTEX_EPSILON.name in settings.options:
            raise UsageError(f"--{VERTEX_EPSILON.name} needs the edge table. Leave out --assume-simple.")
        self._batch_size, self._progress = batch_size, progress

    def place_events(self, batches: Iterable[EventBatch]) -> Iterator[PlacedChunk]:
        """Place a stream of inserts, which is read once."""
        if self._one_pass:
            yield from self._place(lambda: self._looked_up(rebatch(batches, self._batch_size)))
            return
        with closing(Buckets([], np.int32, 2)) as pairs, closing(Buckets([], np.int32)) as labels:

            def chunks() -> Iterator[SlotEdges]:
                if edges := pairs.starts[-1]:
                    yield from self._shown(map(SlotEdges, pairs, labels), edges)
                    return
                for chunk in self._looked_up(batches):
                    pairs.append(chunk.pairs)
                    labels.append(chunk.labels)
                    yield chunk

            yield from self._place(chunks)

    def place_numbers(self, passes: Passes, edges: int, top: int) -> Iterator[PlacedChunk]:
        """Place edges given as uint32[n, 2] ids, which are below the `top` that `dense_top` returned."""
        self.graph.number_slots(top)

        def chunks() -> Iterator[SlotEdges]:
            arrays = _rechunked(passes(), self._batch_size) if self._one_pass else passes()
            return self._shown((SlotEdges(pairs.view(np.int32), _NO_LABELS) for pairs in arrays), edges)

        return self._place(chunks)

    def changes_of(self, placed: PlacedChunk) -> ChangeBatch:
        """The edges that were placed, as changes with the user's ids."""
        (pairs, labels), parts = placed
        if len(which := np.flatnonzero(parts != NOWHERE)) < len(parts):
            pairs, parts = pairs.take(which, axis=0), parts[which]
            labels = labels[which] if len(labels) else labels
        no_slots = np.full(len(parts), NO_SLOT, np.int32)
        src, dst, label, text = self.graph.ids_of(pairs, labels if len(labels) else no_slots)
        return placements(src, dst, label, parts, text)

    def _place(self, chunks: Callable[[], Iterator[SlotEdges]]) -> Iterator[PlacedChunk]:
        unplaced: deque[SlotEdges] = deque(maxlen=1)  # the chunk that was read last

        def passes() -> Iterator[Array]:
            for chunk in chunks():
                unplaced.append(chunk)
                yield chunk.pairs

        algorithm: Any = Streaming if self._one_pass else type(self.partitioner)
        for parts in algorithm.place_passes(self.partitioner, passes):
            yield unplaced.popleft(), parts

    def _looked_up(self, batches: Iterable[EventBatch]) -> Iterator[SlotEdges]:
        seen = 0
        for batch in batches:
            if (batch.op != INSERT).any():
                raise CutwaterError(
                    f"Event {seen + np.argmax(batch.op != INSERT) + 1:,} is a delete, and --assume-simple "
                    "keeps no edges to delete from. Leave that flag out."
                )
            seen += batch.size
            pairs, labels = self.graph.slots_of(batch, self.sorts_ends)
            yield SlotEdges(pairs, labels if self.graph.labels.slots.top else _NO_LABELS)

    def _shown(self, chunks: Iterable[SlotEdges], edges: int) -> Iterator[SlotEdges]:
        bar = self._progress("Passing over the edges", edges, "edges")
        return reported(chunks, bar, lambda chunk: len(chunk.pairs))


def dense_top(arrays: Iterable[Array], edges: int) -> int | None:
    """Return the highest id in these uint32 pairs plus one, or None if the ids are too sparse for slots."""
    seen, top, distinct = np.zeros(min(_ROWS_PER_ID * 2 * edges, _MOST_SLOTS) // 8 + 1, np.uint8), 0, 0
    for pairs in arrays:
        top = max(top, int(pairs.max()) + 1)
        if top >= 8 * len(seen):
            return None
        if top > _ROWS_PER_ID * distinct:  # most of a dense file need not be counted
            distinct += _mark(seen, pairs.ravel())
    return top if top <= _ROWS_PER_ID * distinct else None


@kernel
def _mark(seen: Array, ids: Array) -> int:
    """Set the ids' bits, and return how many were clear."""
    fresh = 0
    for number in ids:
        fresh += 1 - (seen[number >> 3] >> (number & 7) & 1)
        seen[number >> 3] |= 1 << (number & 7)
    return fresh


def _rechunked(arrays: Iterable[Array], size: int) -> Iterator[Array]:
    """The same rows in arrays of exactly `size`, and a last one that may be smaller."""
    held: list[Array] = []
    wanted = size
    for array in arrays:
        while len(array) >= wanted:
            yield np.concatenate([*held, array[:wanted]]) if held else array[:wanted]
            array, held, wanted = array[wanted:], [], size
        if len(array):
            held.append(array)
            wanted -= len(array)
    if held:
        yield np.concatenate(held)
