"""The per-vertex state: the id tables and the replicas. An out-of-core run keeps nothing else in memory."""

from collections.abc import Callable

import numpy as np

from cutwater.jit import Array, either, kernel
from cutwater.schemas.encoded_ids import ABSENT, sorts_after, text_bytes, text_of
from cutwater.schemas.events import DELETE_VERTEX, INSERT, EventBatch
from cutwater.schemas.packed import copy_text
from cutwater.state.arrays import NO_SLOT, slots_from
from cutwater.state.id_table import IdTable, empty_id_table, look_up, reserve_ids, resolve
from cutwater.state.replicas import DEGREE, REPLICAS, VERTICES, no_replicas, reserve_vertices, with_parts


class Vertices:
    def __init__(self, k: int) -> None:
        self.ids = empty_id_table()
        self.labels = empty_id_table()
        self.replicas = no_replicas(k)

    @property
    def edge_count(self) -> int:
        """How many edges are on a part."""
        return int(self.replicas.loads.sum())

    @property
    def vertex_count(self) -> int:
        return int(self.replicas.tally[VERTICES])

    @property
    def replica_count(self) -> int:
        return int(self.replicas.tally[REPLICAS])

    @property
    def rf(self) -> float:
        """The replication factor; 0 for an empty graph."""
        return self.replica_count / max(self.vertex_count, 1)

    @property
    def present(self) -> Array:
        """The slots of the vertices that have an edge on a part."""
        return np.flatnonzero(self.replicas.fields[: self.ids.slots.top, DEGREE]).astype(np.int32)

    def slots_of(self, batch: EventBatch, sort_ends: bool) -> tuple[Array, Array]:
        """The slots of the batch's ends, int32[n, 2], and of its labels, int32[n, 1]."""
        pairs, labels, look_up_ends = self._prepare_slots(batch, sort_ends)
        look_up_ends(slice(None))
        self.replicas = reserve_vertices(self.replicas, self.ids.slots.top)
        return pairs, labels

    def _prepare_slots(
        self, batch: EventBatch, sort_ends: bool
    ) -> tuple[Array, Array, Callable[[slice], None]]:
        """Make room for a batch's ids. Returns what `slots_of` does, and a function that fills pairs in."""
        pairs, labels = np.empty((batch.size, 2), np.int32), np.full((batch.size, 1), NO_SLOT, np.int32)
        self.ids = reserve_ids(
            self.ids, pairs.size, text_bytes(batch.src, batch.dst) if len(batch.text) else 0
        )
        if (batch.label != ABSENT).any():
            self.labels, labels = _intern(self.labels, batch.op, batch.label.reshape(-1, 1), batch.text)

        def look_up_ends(own: slice) -> None:
            ends = np.empty_like(pairs[own], np.int64)
            _pair_up(batch.rows(own), sort_ends, ends)
            pairs[own] = resolve(self.ids, ends, batch.text, batch.op[own])

        return pairs, labels, look_up_ends

    def slots_of_ids(self, ids: Array, text: Array) -> Array:
        """The slot of each encoded id. A new id gets one, and the caller must count a use of it."""
        self.ids, slots = _intern(self.ids, np.full(len(ids), INSERT, np.uint8), ids.reshape(-1, 1), text)
        self.replicas = reserve_vertices(self.replicas, self.ids.slots.top)
        return slots.ravel()

    def find_slots(self, ids: Array, text: Array) -> Array:
        """The slot of each encoded id, or a negative number if the graph lacks it."""
        return resolve(self.ids, ids.reshape(-1, 1), text).ravel()

    def absent_among(self, ids: Array, text: Array) -> Array:
        """The distinct encoded ids among `ids` that the graph lacks."""
        absent = ids[self.find_slots(ids, text) < 0]
        _, firsts = np.unique(Vertices(1).slots_of_ids(absent, text), return_index=True)
        return absent[np.sort(firsts)]

    def ids_at(self, vertices: Array) -> tuple[Array, Array]:
        """The encoded ids in these slots, and a copy of their text."""
        ids = np.empty(len(vertices), np.int64)
        text = np.empty(look_up(self.ids, vertices, ids), np.uint8)
        if len(text):
            copy_text(ids, self.ids.text, text, 0)
        return ids, text

    def name_at(self, vertex: int) -> str:
        return text_of(self.ids.encoded_ids[vertex], self.ids.text).decode()

    def set_parts(self, k: int) -> None:
        """Change the number of parts to k. A dropped part must be empty, and the master of no vertex."""
        self.replicas = with_parts(self.replicas, k)

    def number_slots(self, top: int) -> None:
        """Use each id below `top` as its own slot. This replaces `slots_of` for dense integer ids."""
        numbers = np.arange(top, dtype=np.int64)
        self.ids = self.ids._replace(keys=numbers, encoded_ids=numbers, slots=slots_from(np.ones(top, bool)))
        self.replicas = reserve_vertices(self.replicas, top)

    def ids_of(self, pairs: Array, labels: Array) -> tuple[Array, Array, Array, Array]:
        """The encoded src, dst and label of edges given as slots, and a copy of their text."""
        ends, label = np.empty(pairs.size, np.int64), np.empty(len(pairs), np.int64)
        size = look_up(self.ids, pairs.ravel(), ends) + look_up(self.labels, labels.ravel(), label)
        text = np.empty(size, np.uint8)
        if size:
            copy_text(label, self.labels.text, text, copy_text(ends, self.ids.text, text, 0))
        return ends[0::2].copy(), ends[1::2].copy(), label, text


def _intern(table: IdTable, ops: Array, encoded_ids: Array, text: Array) -> tuple[IdTable, Array]:
    table = reserve_ids(table, encoded_ids.size, text_bytes(encoded_ids) if len(text) else 0)
    return table, resolve(table, encoded_ids, text, ops)


@kernel
def _pair_up(batch: EventBatch, sort_ends: bool, ends: Array) -> None:
    for i in range(len(ends)):
        src, dst = batch.src[i], batch.dst[i]
        if batch.op[i] == DELETE_VERTEX:
            dst = ABSENT
        elif sort_ends:
            swap = sorts_after(src, dst, batch.text)
            src, dst = either(swap, dst, src), either(swap, src, dst)
        ends[i, 0], ends[i, 1] = src, dst
