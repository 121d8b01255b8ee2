"""Applies a table's inserts, updates and deletes to the index of its rows, where a key can mislead."""

import msgspec

from cutwater.producers.live.debezium.changes import CREATE, DELETE, TOMBSTONE, UPDATE, RowChange
from cutwater.producers.live.debezium.columns import EdgeColumns, is_same
from cutwater.producers.live.keyed_bridge import KeyedBridge
from cutwater.schemas.limits import MAX_RECORD_BYTES
from cutwater.schemas.records.event_record import BadRecord

_PLACEHOLDERS = None, 0, "0", "", "00000000-0000-0000-0000-000000000000"
"""What Debezium puts in a deleted row's columns that the replica identity omits, unless it is a default."""
_MOST_DISPLACED_BYTES = 200_000


class SharedKeys(msgspec.Struct):
    """The keys that stand for more than one row just now. This is part of the stored position."""

    transaction: str | None = None
    displaced: dict[str, str] = {}
    """Under a deferrable key, two rows can share a key within a transaction. These are the earlier edges."""
    kept: dict[int, str] = {}
    """Each Kafka partition's key whose last delete meant another row, so that its tombstone is ignored."""


class CapturedTable:
    def __init__(self, bridge: KeyedBridge, columns: EdgeColumns, shared_keys: SharedKeys) -> None:
        self._bridge, self._columns, self._shared_keys = bridge, columns, shared_keys

    def apply(self, change: RowChange, partition: int) -> None:
        shared_keys = self._shared_keys
        kept_key = shared_keys.kept.pop(partition, None)
        if change.op == TOMBSTONE:
            if change.old_key.decode() != kept_key:
                self._bridge.drop(change.old_key)
            return
        transaction = None if change.source.get("txId") is None else str(change.source["txId"])
        if transaction != shared_keys.transaction:
            shared_keys.transaction, shared_keys.displaced = transaction, {}
        if change.op != DELETE:
            self._write(change)
        elif self._delete_displaced(change) or self._delete_by_ends(change):
            shared_keys.kept[partition] = change.old_key.decode()
        elif not self._bridge.drop(change.old_key):
            self._bridge.tally["deletes of rows with no known edge"] += 1

    def _write(self, change: RowChange) -> None:
        key, edge = change.new_key, self._columns.edge_of(change.after or {}, change)
        if len(key) > MAX_RECORD_BYTES:
            raise BadRecord(f"the row's key has {len(key):,} bytes, over the limit of {MAX_RECORD_BYTES:,}")
        old = self._bridge.store.get(key) if change.op == CREATE and self._shared_keys.transaction else None
        if old and (old != edge or change.is_rekeyed):  # or else it is only sent twice
            if sum(map(len, self._shared_keys.displaced.values())) > _MOST_DISPLACED_BYTES:
                raise BadRecord("too many rows share their keys in one transaction: take a new snapshot")
            self._shared_keys.displaced[key.decode()] = old.decode()
        if edge:
            self._bridge.put(key, edge)
        else:
            self._bridge.drop(key)
        if change.op == UPDATE and change.old_key != key:
            self._bridge.drop(change.old_key)

    def _delete_displaced(self, change: RowChange) -> bool:
        """If two rows have the deleted one's key, keep the other and return True."""
        if (earlier := self._shared_keys.displaced.pop(change.old_key.decode(), None)) is None:
            return False
        if not self._is_identified(change):  # the earlier row's delete was lost, or compacted away
            return False
        if self._edge_before(change) != earlier.encode():
            self._bridge.put(change.old_key, earlier.encode())
        return True

    def _delete_by_ends(self, change: RowChange) -> bool:
        """Apply a delete that has placeholders as its key, as when the replica identity is on the ends."""
        primary = change.primary.values() if isinstance(change.primary, dict) else [change.primary]
        if change.primary is None or not any(value in _PLACEHOLDERS for value in primary):
            return False
        own = self._bridge.store.get(change.old_key)
        if (own and not self._is_identified(change)) or (edge := self._edge_before(change)) == own:
            return False
        if not (keys := self._bridge.keys_of(edge) if edge else []):
            if self._columns.label and _is_placeholder(change, self._columns.label) and edge:
                raise BadRecord(
                    "the delete has neither its row's key nor its label: set REPLICA IDENTITY FULL"
                )
            self._bridge.tally["deletes of rows with no known edge"] += 1
        for key in keys:
            self._bridge.drop(key)
        return True

    def _is_identified(self, change: RowChange) -> bool:
        """Whether a delete has its row's own ends."""
        return not (_is_placeholder(change, self._columns.src) and _is_placeholder(change, self._columns.dst))

    def _edge_before(self, change: RowChange) -> bytes | None:
        try:
            return self._columns.edge_of(change.before or {}, change)
        except BadRecord:
            return None


def _is_placeholder(change: RowChange, column: str) -> bool:
    value = (change.before or {}).get(column)
    return value in _PLACEHOLDERS or is_same(value, change.column(column).default)
