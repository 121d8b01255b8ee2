"""Writes this shard's replica deltas to `NAME.replicas`, in the transaction of each commit.

Now and then a snapshot of all its replicas starts a new generation, which reuses the keys of the one before
last. So compaction bounds the topic, and always keeps the generation that a new reader needs.

Compaction alone would keep a deleted vertex's id in the older generations, so `erase` overwrites those.
"""

import time
from collections.abc import Callable, Iterable

from msgspec.structs import replace

from cutwater.schemas.records.commits import Commit, Exchange
from cutwater.schemas.records.replica_deltas import DeltaRecord, DeltaRecords, ReplicaDeltas, delta_columns
from cutwater.state.graph import Graph
from cutwater.state.replica_deltas import deltas_since

FEWEST_ROWS, MOST_RECORDS = 500_000, 10_000
"""A generation ends once it has more rows than a snapshot would and at least FEWEST_ROWS, or MOST_RECORDS."""
_REFRESH_SECONDS = 0.3
"""Other shards' deltas change this one's RF. That gets a commit of its own if no other comes for so long."""
_BLANK = DeltaRecord(serial=-1, snapshot=True, columns={}).encode()
"""The value that overwrites an erased record. Every reader decodes it, and none wants its serial number."""


class DeltaWriter:
    def __init__(self, last: Commit, url: str | None) -> None:
        assert last.exchange
        self.applied = [number if shard == last.shard else -1 for shard, number in enumerate(last.heard)]
        """Each shard's last commit whose deltas the engine has. The commit record calls it `heard`."""
        self.routed_offset = last.exchange.routed_offset
        self.needs_commit = last.exchange.url != url
        """Whether there is something to publish, though no new delta was applied."""
        self._url, self._written, self._written_at = url, last.exchange, 0.0
        self._queued: list[ReplicaDeltas] = []
        self.has_removals = last.exchange.has_removals and last.exchange.serial > 0
        self._wants_snapshot = self._wants_blanks = False
        # No commit has the lengths of earlier generations. Only the last batch takes one past MOST_RECORDS.
        self._longest = min(last.exchange.first_serial, 2 * MOST_RECORDS)

    def queue(self, deltas: ReplicaDeltas) -> None:
        if deltas.size:
            self._queued.append(deltas)

    def erase(self, publish: Callable[[], None]) -> None:
        """Start a generation, and overwrite all other records. `publish` must make a complete commit.

        It takes two commits, so that no orphan record can overwrite a generation that a commit refers to.
        """
        self._wants_snapshot = True
        publish()
        self._wants_blanks, self.has_removals = True, False
        publish()

    @property
    def has_unpublished(self) -> bool:
        return self.needs_commit or tuple(self.applied) != self._written.heard

    @property
    def is_commit_due(self) -> bool:
        return self.has_unpublished and time.monotonic() - self._written_at > _REFRESH_SECONDS

    def records(self, draft: Commit, graph: Graph, removes: bool = False) -> DeltaRecords:
        """Encode the queued deltas for a commit whose `exchange` is still that of the last one."""
        assert draft.exchange
        queued, self._queued = self._queued, []
        self.has_removals |= removes
        if queued:
            self.applied[draft.shard] = draft.number
        state = replace(draft.exchange, heard=tuple(self.applied), url=self._url)
        state = replace(state, routed_offset=self.routed_offset, has_removals=self.has_removals)
        state = replace(state, rows=state.rows + sum(deltas.size for deltas in queued))
        records = _append(DeltaRecords([], [], state), queued, snapshot=False)
        state = records.after
        self._longest = max(self._longest, state.serial - state.first_serial)
        if self._wants_blanks:
            records, self._wants_blanks = self._with_blanks(records), False
        elif not draft.partial and (self._wants_snapshot or (queued and _is_generation_full(state, graph))):
            self._wants_snapshot = False
            state = replace(state, generation=state.generation + 1, rows=0)
            state = replace(state, first_offset=state.offset, first_serial=state.serial)
            records = _append(records._replace(after=state), [deltas_since(graph)], snapshot=True)
        self._written, self._written_at, self.needs_commit = records.after, time.monotonic(), False
        return records

    def _with_blanks(self, records: DeltaRecords) -> DeltaRecords:
        keys, values, state = records
        used = state.serial - state.first_serial
        blanked = [_key(state.generation, index) for index in range(used, self._longest)]
        blanked += [_key(state.generation - 1, index) for index in range(self._longest)]
        self._longest = used
        return DeltaRecords(keys + blanked, values + [_BLANK] * len(blanked), state)


def _key(generation: int, index: int) -> bytes:
    return b"%d:%d" % (generation % 2, index)


def _is_generation_full(state: Exchange, graph: Graph) -> bool:
    most_rows = max(FEWEST_ROWS, graph.edge_count, 2 * graph.replica_count)
    return state.rows > most_rows or state.serial - state.first_serial > MOST_RECORDS


def _append(records: DeltaRecords, batches: Iterable[ReplicaDeltas], *, snapshot: bool) -> DeltaRecords:
    keys, values, state = records
    for columns in (columns for deltas in batches for columns in delta_columns(deltas)):
        keys.append(_key(state.generation, state.serial - state.first_serial))
        values.append(DeltaRecord(serial=state.serial, snapshot=snapshot, columns=columns).encode())
        state = replace(state, serial=state.serial + 1)
    return DeltaRecords(keys, values, state)
