"""The layers whose size follows the vertices: names and replicas. Out of core, these are the whole state."""

import numpy as np

from cutwater.jit import Array, either, kernel
from cutwater.schemas.encoded_ids import ABSENT, sorts_after, span_length
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, EventBatch
from cutwater.schemas.packed import copy_text
from cutwater.state.arrays import NO_SLOT
from cutwater.state.id_table import IdTable, empty_id_table, look_up, reserve_ids, resolve
from cutwater.state.replicas import REPLICAS, VERTICES, no_replicas, reserve_vertices, with_parts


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
    def imbalance(self) -> float:
        """The largest part over the mean; 0 for an empty graph."""
        return int(self.replicas.loads.max()) * len(self.replicas.loads) / max(self.edge_count, 1)

    def slots_of(self, batch: EventBatch, sort_ends: bool) -> tuple[Array, Array]:
        """The slots of the batch's ends, int32[n, 2], and of its labels, int32[n, 1]."""
        ends = np.empty((batch.size, 2), np.int64)
        _pair_up(batch, sort_ends, ends)
        self.ids, pairs = _intern(self.ids, batch.op, ends, batch.text)
        self.replicas = reserve_vertices(self.replicas, self.ids.slots.top)
        if (batch.label == ABSENT).all():
            return pairs, np.full((batch.size, 1), NO_SLOT, np.int32)
        self.labels, labels = _intern(self.labels, batch.op, batch.label.reshape(-1, 1), batch.text)
        return pairs, labels

    def slots_of_ids(self, ids: Array, text: Array) -> Array:
        """The slot of each id, which is a token. A new one gets a slot, and the caller must give it a use."""
        self.ids, slots = _intern(self.ids, np.full(len(ids), INSERT, np.uint8), ids.reshape(-1, 1), text)
        self.replicas = reserve_vertices(self.replicas, self.ids.slots.top)
        return slots.ravel()

    def find_slots(self, ids: Array, text: Array) -> Array:
        """The slot of each id, which is a token, or a negative number for one that has none."""
        encoded_ids, slots = ids.reshape(-1, 1), np.empty((len(ids), 1), np.int32)
        resolve(
            self.ids,
            np.full(len(ids), DELETE, np.uint8),
            encoded_ids,
            text,
            np.empty_like(encoded_ids),
            slots,
        )
        return slots.ravel()

    def ids_at(self, vertices: Array) -> tuple[Array, Array]:
        """The tokens of these slots, and a text of their own."""
        ids = np.empty(len(vertices), np.int64)
        text = np.empty(look_up(self.ids, vertices, ids), np.uint8)
        if len(text):
            copy_text(ids, self.ids.text, text, 0)
        return ids, text

    def set_parts(self, k: int) -> None:
        """Go on with k parts. Any that go must be empty."""
        self.replicas = with_parts(self.replicas, k)

    def number_slots(self, top: int) -> None:
        """Make each number below `top` its own slot, in place of any call of `slots_of`."""
        numbers = np.arange(top, dtype=np.int64)
        self.ids = self.ids._replace(keys=numbers, encoded_ids=numbers)
        self.replicas = reserve_vertices(self.replicas, top)

    def ids_of(self, pairs: Array, labels: Array) -> tuple[Array, Array, Array, Array]:
        """The src, dst and label tokens of these slots, and a text of their own."""
        ends, label = np.empty(pairs.size, np.int64), np.empty(len(pairs), np.int64)
        size = look_up(self.ids, pairs.ravel(), ends) + look_up(self.labels, labels.ravel(), label)
        text = np.empty(size, np.uint8)
        if size:
            copy_text(label, self.labels.text, text, copy_text(ends, self.ids.text, text, 0))
        return ends[0::2].copy(), ends[1::2].copy(), label, text


def _intern(table: IdTable, ops: Array, encoded_ids: Array, text: Array) -> tuple[IdTable, Array]:
    text_size = int(np.sum(span_length(encoded_ids[encoded_ids < 0]))) if len(text) else 0
    table = reserve_ids(table, encoded_ids.size, text_size)
    slots = np.empty(encoded_ids.shape, np.int32)
    resolve(table, ops, encoded_ids, text, np.empty_like(encoded_ids), slots)
    return table, slots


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
