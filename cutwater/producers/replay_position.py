"""Finds where an unfinished replay of a file stopped, and proves that it read the file to the same events.

A position is a count of events, stored as a consumer group's offset. Its metadata is "1", or "2" and a
checksum of all the file's events. With another checksum, or none, the proof is that the input topic has the
events that would be skipped. So a release may read a file differently without a list of such files.
"""

import dataclasses
import hashlib
import itertools
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing

import numpy as np
from confluent_kafka import KafkaException, TopicPartition

from cutwater.errors import CutwaterError
from cutwater.graph_io import EventFile
from cutwater.graph_io.recognise import FORMATS
from cutwater.jit import Array
from cutwater.kafka.cluster import Cluster
from cutwater.kafka.reader import Reader, keys_and_values
from cutwater.kafka.transactions import ATTEMPT_SECONDS
from cutwater.schemas.encoded_ids import span_length
from cutwater.schemas.events import INSERT, EventBatch
from cutwater.schemas.records import event_packs
from cutwater.schemas.topics import Topics
from cutwater.state.edge_hashes import edge_hashes

COUNT_ALONE, VERSION = "1", "2"
_IDENTITY_LENGTH = 24


def group_name(topics: Topics, identity: str) -> str:
    return f"{topics.name}.replay-{identity[:_IDENTITY_LENGTH]}"


def read_position(cluster: Cluster, topics: Topics, group: str) -> TopicPartition | None:
    with closing(cluster.consumer(group)) as consumer:
        [stored] = consumer.committed([TopicPartition(topics.events, 0)], ATTEMPT_SECONDS)
    if stored.error:
        raise KafkaException(stored.error)
    if stored.offset > 0 and (stored.metadata or "").partition(" ")[0] not in (COUNT_ALONE, VERSION):
        raise CutwaterError(f"The group {group} holds a newer Cutwater's position. Resume with that release.")
    return stored if stored.offset >= 0 else None


class CheckedFile:
    """A file that has been read to its end, which gave its count of events and their checksum."""

    def __init__(
        self,
        file: EventFile,
        undirected_flag: bool = False,
        report: Callable[[int], None] = lambda read: None,
    ) -> None:
        self._file, self._undirected_flag, self.total, checksum = file, undirected_flag, 0, 0
        for batch in file:
            self.total, checksum = self.total + batch.size, zlib.crc32(_event_hashes(batch), checksum)
            report(file.position)
        self.metadata = f"{VERSION} {checksum:08x}"

    def identities(self) -> Iterator[str]:
        """Yield the hash of the file's bytes, format and flags, then each with other formats or fewer flags.

        An earlier release may have needed no --encoding, or have taken the file for another format. These
        hashes name stored positions, so their rule cannot change.
        """
        file, digest = self._file, self._file.source.digest()
        fixed = {"skip_bad": False, "undirected": False}
        if file.timeline.window and file.is_for_undirected:
            fixed["undirected"] = self._undirected_flag or not file.undirected
        elif file.timeline.window and file.undirected:
            fixed["directed"] = True
        options = dataclasses.asdict(file.options).items()
        flags = [(name, value) for name, value in options if value is not fixed.get(name)]
        subsets = (each for size in range(len(flags), -1, -1) for each in itertools.combinations(flags, size))
        for subset, kind in itertools.product(subsets, [file.format, *FORMATS]):
            given = fixed | dict(subset)
            reading = repr((kind, file.is_timed and given["skip_bad"], sorted(given.items())))
            yield hashlib.sha256(digest + reading.encode()).hexdigest()

    def find_group(self, cluster: Cluster, topics: Topics) -> str:
        """Name the group of an unfinished replay that may be this one, or else this one's own."""
        names = dict.fromkeys(group_name(topics, identity) for identity in self.identities())
        own, admin = next(iter(names)), cluster.admin()
        listed = admin.list_consumer_groups(request_timeout=ATTEMPT_SECONDS).result()
        for error in listed.errors:
            raise KafkaException(error)
        for name in filter({group.group_id for group in listed.valid}.__contains__, names):
            stored = read_position(cluster, topics, name)
            if stored and stored.offset and (name == own or stored.metadata in (COUNT_ALONE, self.metadata)):
                return name
        return own

    def require_sent(self, stored: TopicPartition, cluster: Cluster, topics: Topics) -> None:
        """Raise unless the events before a stored position are the first that the file has now."""
        if stored.metadata != self.metadata and not self._starts_topic(stored.offset, cluster, topics):
            raise CutwaterError(
                f"An unfinished replay of {self._file.name} has sent {stored.offset:,} events, but "
                f"{topics.events} does not have those that the file, as it is read now, starts with. No "
                "event was sent. Give the flags that read it as before, such as --encoding or --no-header, "
                "or replay it into a new graph. To send it all on top of those events, pass --start 0."
            )

    def _starts_topic(self, count: int, cluster: Cluster, topics: Topics) -> bool:
        """Whether the topic has the file's first events among any others, in order in each partition."""
        wanted = _all_hashes(self._file)[:count]
        is_found = np.zeros(len(wanted), np.bool_)
        with Reader.open(cluster, topics) as reader:
            for partition, offsets in enumerate(zip(*reader.input_watermarks(), strict=True)):
                chunks = reader.read_range(topics.events, partition, *offsets)
                batches = (event_packs.decode(keys_and_values(records)[1]).events for records in chunks)
                sent = _all_hashes(batches)
                is_here, unmatched = np.isin(wanted, sent), iter(sent.data)
                if all(each in unmatched for each in wanted[is_here].data):
                    is_found |= is_here
        return np.count_nonzero(is_found) == count


def _all_hashes(batches: Iterable[EventBatch]) -> Array:
    return np.concatenate([np.empty(0, np.int64), *map(_event_hashes, batches)])


def _event_hashes(events: EventBatch) -> Array:
    """Hash each event's edge, its op, and the length of its props."""
    props: Array = span_length(events.props)
    return edge_hashes(events, False) ^ events.op ^ np.where(events.op == INSERT, props << 8, 0)
