"""Keeps a graph equal to a table, from the topic of its change events."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec

from cutwater.errors import CutwaterError
from cutwater.jit import Array
from cutwater.kafka.metadata import Partition
from cutwater.kafka.ordered_consumer import Rows, objects, timestamps
from cutwater.kafka.reader import Reader, Record
from cutwater.producers.live.debezium.changes import MESSAGE, READ, TRUNCATE, Change, changes_of
from cutwater.producers.live.debezium.columns import Columns, decimals_in_base64, require_no_default
from cutwater.producers.live.debezium.snapshots import Snapshot, keys_since, newest_snapshot
from cutwater.producers.live.debezium.table import SharedKeys, Table
from cutwater.producers.live.decoding.decoder import Decoder
from cutwater.producers.live.keyed_bridge import KeyedBridge
from cutwater.producers.live.topic_feed import Place
from cutwater.schemas.event_record import BadRecord

log = logging.getLogger(__name__)

_OLD_KEY_HEADER = "__debezium.oldkey"


class _Position(Place):
    snapshot: Snapshot | None = None
    shared_keys: SharedKeys = msgspec.field(default_factory=SharedKeys)
    keeps_nulls: bool = False
    """Whether a null has come in a column with a default, which shows that the converter keeps them."""


@dataclass
class Debezium:
    """Applies a table's changes to its edges, as a `TopicFeed` hands them over."""

    reader: Reader
    bridge: KeyedBridge
    decoder: Decoder
    topic: str
    columns: Columns
    skip_bad: bool = False
    trust_values: bool = False
    partial_snapshots: bool = False

    rows_at_once = 2000
    lost_start_advice = "A new snapshot would bring their rows."

    def __post_init__(self) -> None:
        self._position = msgspec.convert(self.bridge.position or {}, _Position, str_keys=True)
        self._table = Table(self.bridge, self.columns, self._position.shared_keys)
        self.places = {self.topic: self._position}
        self._warnings: set[str] = set()
        log.info("Reading changes from %s.", self.topic)

    def advance(self) -> None:
        self.bridge.advance(msgspec.to_builtins(self._position, str_keys=True))

    def columns_of(self, _: Partition, records: list[Record]) -> Sequence[Array]:
        changes = changes_of(records, self.decoder)
        read = [each for each in changes if isinstance(each, Change)]
        is_bare = any(each.after and not each.schema for each in read)
        if is_bare and not self.trust_values and any(map(_is_json, records)):
            self._warn_once(
                "Its records have no schema, so a null that became its column's default cannot be noticed. "
                "Make sure of value.converter.replace.null.with.default=false."
            )
            if doubt := decimals_in_base64(self.columns, read):
                changes = [doubt if isinstance(each, Change) and each.after else each for each in changes]
        return timestamps(records), objects(records), objects(changes)

    def take(self, rows: Rows) -> None:
        for record, change in zip(*rows.columns[1:], strict=True):
            try:
                if isinstance(change, BadRecord):
                    raise change
                self._apply(record, change)
            except BadRecord as error:
                self._refuse(record, error)
            self._position.offsets[record.partition()] = record.offset() + 1

    def _apply(self, record: Record, change: Change) -> None:
        if change.op == TRUNCATE:
            if len(self._position.offsets) > 1:
                raise BadRecord("a truncate has no order with the changes on the other Kafka partitions")
            self.advance()
            self.bridge.drop_all()
        elif change.op != MESSAGE:
            if change.after and not (self.trust_values or self._position.keeps_nulls):
                defaults = self.columns.defaults(change)
                self._position.keeps_nulls = any(change.after.get(name) is None for name in defaults)
                require_no_default(change.after, {} if self._position.keeps_nulls else defaults)
            if change.op == READ and not self.partial_snapshots:
                self._follow_snapshot(change)
            self._table.apply(change, record.partition(), _OLD_KEY_HEADER in dict(record.headers() or ()))

    def _follow_snapshot(self, change: Change) -> None:
        before = self._position.snapshot
        newest = newest_snapshot(before, change.source, self._position.offsets, not self.bridge.store.size)
        if str(change.source.get("snapshot")).lower() == "incremental":
            self._warn_once(
                "An incremental snapshot deletes no edge. To find lost deletes, take a blocking one."
            )
        if newest and newest.is_whole and newest != before and not newest.began_empty:
            self._drop_missing(newest)
        self._position.snapshot = newest

    def _drop_missing(self, snapshot: Snapshot) -> None:
        self.advance()  # up to this row, so that a restart does the rest
        scratch = self.bridge.store.folder / "snapshot"
        with keys_since(self.reader, self.topic, snapshot.starts, self.decoder, scratch) as is_written:
            if is_written is None:
                log.warning(
                    "%s has lost the start of a snapshot, so deleted rows may keep their edges.", self.topic
                )
            elif dropped := self.bridge.drop_all(keep=is_written):
                self.bridge.tally["rows that a snapshot lacked"] += dropped

    def _refuse(self, record: Record, error: BadRecord) -> None:
        problem = f"{self.topic} partition {record.partition()} offset {record.offset()}: {error}."
        if not self.skip_bad:
            self.advance()
            self.bridge.commit()
            raise CutwaterError(f"{problem} Fix that, or pass --skip-bad to skip it.") from None
        if not self.bridge.tally["bad records skipped"]:
            log.warning("%s Skipping it, and any other bad record.", problem)
        self.bridge.tally["bad records skipped"] += 1

    def _warn_once(self, warning: str) -> None:
        if warning not in self._warnings:
            self._warnings.add(warning)
            log.warning("%s: %s", self.topic, warning)


def _is_json(record: Record) -> bool:
    return (record.value() or b"").startswith(b"{")
