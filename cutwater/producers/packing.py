"""Packs events for the input topic. Each goes to the Kafka partition that its key would take it to alone."""

import time
import zlib
from collections.abc import Iterator

import numpy as np

from cutwater.errors import UsageError
from cutwater.jit import Array, inline, kernel, wrapping_mul
from cutwater.kafka.cluster import Cluster, Producer
from cutwater.kafka.transactions import ATTEMPT_SECONDS
from cutwater.schemas import event_json, event_packs
from cutwater.schemas.events import DELETE_VERTEX, EventBatch

_METADATA_SECONDS = 2.0
"""How often to look for Kafka partitions that were added, as librdkafka does for its own partitioner."""
_WORD, _MURMUR_SEED, _MURMUR_FACTOR = 0xFFFFFFFF, 0x9747B28C, 0x5BD1E995


class Packer:
    def __init__(self, cluster: Cluster, topic: str) -> None:
        name = cluster.settings.get("partitioner", "consistent")
        if (hashing := name.removesuffix("_random")) not in ("consistent", "murmur2"):
            raise UsageError(
                f"Packed records need the partitioner consistent_random or murmur2_random, not {name}."
            )
        self._hashes = murmur2_hashes if hashing == "murmur2" else _crc32_hashes
        self._topic, self._partitions, self._counted_at = topic, 1, -np.inf

    def records(self, producer: Producer, batch: EventBatch) -> Iterator[tuple[int, bytes]]:
        """Yield each record's Kafka partition and value. Raises KafkaException if the cluster is away."""
        if time.monotonic() - self._counted_at > _METADATA_SECONDS:
            found = producer.list_topics(self._topic, ATTEMPT_SECONDS).topics[self._topic].partitions
            self._partitions, self._counted_at = max(len(found), self._partitions), time.monotonic()
        if self._partitions == 1:
            yield from ((0, value) for value in event_packs.encode(batch))
            return
        homes = self._hashes(event_json.encode(batch)[0]) % self._partitions
        # A vertex delete concerns every Kafka partition, so no pack reaches across one.
        deletes = np.flatnonzero(batch.op == DELETE_VERTEX)
        for rows in np.split(np.arange(batch.size), np.union1d(deletes, deletes + 1)):
            for partition in np.unique(homes[rows]).tolist():
                own = batch.rows(rows[homes[rows] == partition])
                yield from ((partition, value) for value in event_packs.encode(own))


def _crc32_hashes(keys: list[bytes]) -> Array:
    return np.fromiter(map(zlib.crc32, keys), np.int64, len(keys))


def murmur2_hashes(keys: list[bytes]) -> Array:
    """Appleby's MurmurHash2, with the seed and the 31 bits of Kafka's Java client."""
    hashes = np.empty(len(keys), np.int64)
    _hash_all(*event_json.spans_of(keys), hashes)
    return hashes


@inline
def _times_factor(word: int) -> int:
    return wrapping_mul(word, _MURMUR_FACTOR) & _WORD


@kernel
def _hash_all(text: Array, starts: Array, ends: Array, hashes: Array) -> None:
    for row in range(len(hashes)):
        state = _MURMUR_SEED ^ (ends[row] - starts[row])
        for at in range(starts[row], ends[row], 4):
            word = 0
            for i in range(min(ends[row] - at, 4)):
                word |= int(text[at + i]) << 8 * i
            if at + 4 > ends[row]:
                state = _times_factor(state ^ word)
            else:
                word = _times_factor(word)
                state = _times_factor(state) ^ _times_factor(word ^ word >> 24)
        state = _times_factor(state ^ state >> 13)
        hashes[row] = (state ^ state >> 15) & _WORD >> 1
