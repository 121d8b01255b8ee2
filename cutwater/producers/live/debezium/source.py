"""Keeps a graph equal to a table, from the topic of its change events."""

import logging
import shutil
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec

from cutwater.errors import CutwaterError
from cutwater.jit import Array
from cutwater.kafka.cluster import Cluster
from cutwater.kafka.metadata import Partition
from cutwater.kafka.ordered_consumer import Retimer, Rows, objects, timestamps
from cutwater.kafka.reader import Reader, Record
from cutwater.producers.live.debezium.changes import (
    MESSAGE,
    READ,
    TRUNCATE,
    Refusal,
    RowChange,
    Writer,
    changes_of,
)
from cutwater.producers.live.debezium.columns import EdgeColumns, decimals_in_base64
from cutwater.producers.live.debezium.databases import doubtful_log
from cutwater.producers.live.debezium.nulls import NullCheck
from cutwater.producers.live.debezium.snapshots import TableSnapshot, keys_since, newest_snapshot
from cutwater.producers.live.debezium.table import CapturedTable, SharedKeys
from cutwater.producers.live.decoding.decoder import Decoder
from cutwater.producers.live.keyed_bridge import KeyedBridge
from cutwater.producers.live.topic_feed import Place, TopicFeed, require_sources
from cutwater.schemas.records.event_record import BadRecord
from cutwater.schemas.topics import Topics

log = logging.getLogger(__name__)


def run_debezium(
    cluster: Cluster,
    topics: Topics,
    topic: str,
    columns: EdgeColumns,
    stop: threading.Event,
    decoder: Decoder,
    state_dir: Path,
    undirected: bool,
    until_idle: bool,
    **switches: bool,
) -> str:
    """Apply the topic's changes until told to stop, and return a summary. `switches` are `Debezium`'s."""
    with cluster.connected(), Reader.open(cluster, topics) as reader:
        require_sources(reader, [topic], " Debezium creates it with the first row.")
        with KeyedBridge.open(cluster, topics, f"debezium.{topic}", state_dir, undirected, stop) as bridge:
            table = Debezium(reader, bridge, decoder, topic, columns, **switches)
            TopicFeed(reader, stop, until_idle, table.skip_gap).run(table)
    return bridge.summary


class _DebeziumPosition(Place):
    snapshot: TableSnapshot | None = None
    shared_keys: SharedKeys = msgspec.field(default_factory=SharedKeys)
    keeps_nulls: bool = False
    """Whether a null has come in a column with a default, which shows that the writer keeps them."""
    writer: Writer = Writer()


@dataclass
class Debezium:
    """Applies a table's changes to its edges, as a `TopicFeed` hands them over."""

    reader: Reader
    bridge: KeyedBridge
    decoder: Decoder
    topic: str
    columns: EdgeColumns
    skip_bad: bool = False
    trust_values: bool = False
    partial_snapshots: bool = False
    trust_database: bool = False
    skip_gap: bool = False

    rows_at_once = 2000
    needs_start = True
    lost_start_advice = "Take a new snapshot to bring their rows, unless the topic still has a whole one."

    def __post_init__(self) -> None:
        self._position = msgspec.convert(self.bridge.position or {}, _DebeziumPosition, str_keys=True)
        self._table = CapturedTable(self.bridge, self.columns, self._position.shared_keys)
        self.places = {self.topic: self._position}
        self._nulls = NullCheck(self.columns, self._position.writer if self._position.keeps_nulls else None)
        self._has_warned = False
        self._scratch = self.bridge.store.folder / "snapshot"
        shutil.rmtree(self._scratch, ignore_errors=True)  # a killed run leaves rows' keys there
        log.info("Reading changes from %s.", self.topic)

    def advance(self) -> None:
        keeper = self._nulls.keeper
        self._position.keeps_nulls, self._position.writer = keeper is not None, keeper or Writer()
        self.bridge.advance(msgspec.to_builtins(self._position, str_keys=True))

    def retimers(self) -> dict[Partition, Retimer]:
        return {}

    def columns_of(self, _: Partition, records: list[Record]) -> Sequence[Array]:
        changes = changes_of(records, self.decoder)
        read = [each for each in changes if isinstance(each, RowChange)]
        if not self.trust_values:
            self._nulls.look_ahead(read)
            if doubt := decimals_in_base64(self.columns, read):
                changes = [doubt if isinstance(each, RowChange) and each.after else each for each in changes]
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

    def _apply(self, record: Record, change: RowChange) -> None:
        if not self.trust_database and (cause := doubtful_log(change.connector)):
            raise Refusal(cause)
        if change.op == TRUNCATE:
            if len(self._position.offsets) > 1:
                raise BadRecord("a truncate has no order with the changes on the other Kafka partitions")
            self.advance()
            self.bridge.drop_all()
        elif change.op != MESSAGE:
            if change.after and not self.trust_values:
                self._nulls.require_true_values(change)
            if change.op == READ and not self.partial_snapshots:
                self._follow_snapshot(change)
            self._table.apply(change, record.partition())

    def _follow_snapshot(self, change: RowChange) -> None:
        before = self._position.snapshot
        newest = newest_snapshot(before, change.source, self._position.offsets, not self.bridge.store.size)
        if str(change.source.get("snapshot")).lower() == "incremental" and not self._has_warned:
            self._has_warned = True
            log.warning(
                "%s: An incremental snapshot deletes no edge. To find lost deletes, take a blocking one.",
                self.topic,
            )
        if newest and newest.is_whole and newest != before and not newest.began_empty:
            self._drop_missing(newest)
        self._position.snapshot = newest

    def _drop_missing(self, snapshot: TableSnapshot) -> None:
        self.advance()  # up to this row, so that a restart does the rest
        with keys_since(self.reader, self.topic, snapshot.starts, self.decoder, self._scratch) as is_written:
            if is_written is None:
                cause = "the topic has lost the start of this snapshot, so deleted rows may keep their edges"
                if not self.skip_gap:
                    raise Refusal(f"{cause}. Take a new snapshot, and go on with --skip-gap")
                log.warning("%s: %s.", self.topic, cause)
            elif dropped := self.bridge.drop_all(keep=is_written):
                self.bridge.tally["rows that a snapshot lacked"] += dropped

    def _refuse(self, record: Record, error: BadRecord) -> None:
        problem = f"{self.topic} partition {record.partition()} offset {record.offset()}: {error}."
        if isinstance(error, Refusal) or not self.skip_bad:
            self.advance()
            self.bridge.commit()
            advice = "" if isinstance(error, Refusal) else " Fix that, or pass --skip-bad to skip it."
            raise CutwaterError(problem + advice) from None
        if not self.bridge.tally["bad records skipped"]:
            log.warning("%s Skipping it, and any other bad record.", problem)
        self.bridge.tally["bad records skipped"] += 1
