"""Writes events to the Kafka partitions of a graph's input, so that each edge's events keep their order.

An edge's events go where its key belongs, packed or not. A vertex delete goes to every Kafka partition, as
`schemas.scopes` explains.
"""

import math
import time
from collections.abc import Iterator, Sequence

import msgspec
import numpy as np

from cutwater.errors import UsageError
from cutwater.kafka.cluster import Cluster, WatchedProducer, produce_all
from cutwater.kafka.transactions import ATTEMPT_SECONDS
from cutwater.schemas.encoded_ids import append_span
from cutwater.schemas.events import DELETE_VERTEX, EventBatch
from cutwater.schemas.records import event_json, event_packs
from cutwater.schemas.scopes import KeyHash, Scope, scopes_of

_METADATA_SECONDS = 2.0
"""How often to look for Kafka partitions that were added, as librdkafka does for its own partitioner."""
_HASHES: dict[str, KeyHash] = {"consistent": "crc32", "murmur2": "murmur2", "fnv1a": "fnv1a"}


PartitionRecords = tuple[int, Sequence[bytes | None], Sequence[bytes]]
"""A Kafka partition, and the keys and values of records for it, in order."""


class InputWriter:
    def __init__(self, cluster: Cluster, topic: str, pack: bool = False) -> None:
        name = cluster.settings.get("partitioner", "consistent")
        if (key_hash := _HASHES.get(name.removesuffix("_random"))) is None:
            raise UsageError(
                f"The partitioner {name} would not keep an edge's events in order. Leave that setting out, "
                "or choose murmur2_random or fnv1a_random."
            )
        self._topic, self._hash, self._pack = topic, key_hash, pack
        self._partitions, self._counted_at = 1, -math.inf

    def count_partitions(self, producer: WatchedProducer, seconds: float = ATTEMPT_SECONDS) -> None:
        """Look for added Kafka partitions, if that is due. Raises KafkaException if the cluster is away.

        Call it between transactions, so that timestamps order the events on either side of a change.
        """
        if time.monotonic() - self._counted_at > _METADATA_SECONDS:
            found = producer.list_topics(self._topic, seconds).topics[self._topic].partitions
            self._partitions, self._counted_at = max(len(found), self._partitions), time.monotonic()

    def produce(self, producer: WatchedProducer, divided: Iterator[PartitionRecords]) -> None:
        for partition, keys, values in divided:
            produce_all(producer, self._topic, values, keys, partition)

    def divide_encoded(self, keys: Sequence[bytes], values: Sequence[bytes]) -> Iterator[PartitionRecords]:
        """Divide valid events that are encoded already. They are never packed."""
        if self._partitions == 1:
            yield 0, keys, values
        else:
            for partition, own in self._shares(event_json.decode(values)[0]):
                yield partition, *event_json.encode(own)

    def divide(self, batch: EventBatch) -> Iterator[PartitionRecords]:
        """Encode the events, and divide their records among the Kafka partitions."""
        for partition, own in [(0, batch)] if self._partitions == 1 else self._shares(batch):
            if self._pack:
                yield partition, [None] * len(packs := list(event_packs.encode(own))), packs
            else:
                yield partition, *event_json.encode(own)

    def _shares(self, batch: EventBatch) -> Iterator[tuple[int, EventBatch]]:
        count, is_copied = self._partitions, batch.op == DELETE_VERTEX
        homes = event_json.hash_keys(batch, self._hash) % count
        for row, scope in scopes_of(batch).items():  # a copy already, from a dump of an input topic
            homes[row], is_copied[row] = scope.partition % count, False
        if not is_copied.any():
            yield from ((each, batch.rows(homes == each)) for each in np.unique(homes).tolist())
            return
        text = bytearray(batch.text)
        scopes = [append_span(msgspec.json.encode(Scope(n, count, self._hash)), text) for n in range(count)]
        batch = batch._replace(text=np.frombuffer(text, np.uint8))
        for partition, span in enumerate(scopes):
            own = batch.rows(rows := np.flatnonzero((homes == partition) | is_copied))
            own.props[is_copied[rows]] = span
            yield partition, own
