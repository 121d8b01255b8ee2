"""Decides whether a topic or a consumer group with one of a graph's names is the graph's own.

A name proves nothing: `orders.rejected` may be any program's. The evidence is the mark that Cutwater gives
the topics that it creates, the graph's commits, and who wrote a topic's oldest records.
"""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from enum import Enum, auto
from functools import cached_property
from itertools import chain

from confluent_kafka import KafkaException

from cutwater.errors import CutwaterError
from cutwater.kafka.cluster import REQUEST_SECONDS, is_unauthorized
from cutwater.kafka.metadata import Partition
from cutwater.kafka.reader import Reader, Record
from cutwater.kafka.reset_marks import was_reset
from cutwater.schemas.records.commits import Commit
from cutwater.schemas.records.topic_records import is_broken_json, recogniser_for

TOPIC_MARK = {"segment.jitter.ms": "2953"}
"""The setting that marks our topics, as Kafka has no labels. It is harmless, and its value is arbitrary."""
OFFSET_MARK = "cutwater"
"""The metadata of the offsets that an agent commits to its group."""
OTHER_NAME = (
    "Give the graph another name. `cutwater backup` and `cutwater restore` move an existing graph to one."
)
_SAMPLE_RECORDS = 200
"""How many records are read at each end of the input, so that some bad ones hide no events."""


class Owner(Enum):
    NOBODY = auto()
    """It is missing, or is empty and nothing ties it to the graph. It may be used, and is not deleted."""
    GRAPH = auto()
    SHARED = auto()
    """The graph had it first, and something else has written to it. It may be used, and is not deleted."""
    OTHER = auto()


class Ownership:
    """Judges a graph's names as of its first look at the cluster, so make one for each decision."""

    def __init__(self, reader: Reader) -> None:
        self._reader, self.topics, self._metadata = reader, reader.topics, reader.metadata

    def require_creatable(self, wanted: Collection[str]) -> None:
        """Raise if one of these topics is missing, and Kafka would confuse it with one that exists."""
        spellings = {topic.replace(".", "_"): topic for topic in self._existing}
        for topic in wanted:
            if topic not in self._existing and (other := spellings.get(topic.replace(".", "_"))):
                raise CutwaterError(
                    f"Kafka cannot have {topic} beside {other}, as it takes '.' and '_' for the same. "
                    + OTHER_NAME
                )

    def require_topics(self, wanted: Collection[str]) -> None:
        """Raise unless the graph may create, or write to, each of these topics."""
        self.require_creatable(wanted)
        for topic in wanted:
            if topic == self.topics.events:
                with _unless_unauthorized():
                    self._require_input()
            elif self.is_foreign(topic):
                raise CutwaterError(
                    f"{topic} holds records that this graph did not write, so it is left alone. "
                    f"{OTHER_NAME} If no program needs the topic, delete it instead."
                )

    def is_own(self, topic: str) -> bool:
        """Whether this topic, which is not the input, exists and is the graph's alone."""
        with _unless_unauthorized():
            return topic in self._existing and self.owner_of(topic) is Owner.GRAPH
        return False

    def is_foreign(self, topic: str) -> bool:
        """Whether the graph must not write to this topic, which is not its input."""
        with _unless_unauthorized():
            if topic not in self._existing or (topic not in self._marked and topic in self._intact_parts):
                return False
            if topic == self.topics.control and not self.commits:
                owner = self.owner_of(topic)  # a reset leaves a shared one, whose old commands must not run
                is_stale = owner is Owner.SHARED and was_reset(self._metadata, self.topics)
                return is_stale or owner is Owner.OTHER
            return self.owner_of(topic, thorough=False) is Owner.OTHER
        return False

    def owner_of(self, topic: str, *, thorough: bool = True) -> Owner:
        """Judge an existing topic other than the input. Only a thorough look tells SHARED from GRAPH."""
        topics, is_marked = self.topics, topic in self._marked
        holds_graph = topics.holds_graph(topic) or topic in (topics.commits, topics.edges)
        if is_marked and (topic in self._used if holds_graph else not thorough):
            return Owner.GRAPH
        if topic == topics.edges and topic in self._used:
            return Owner.GRAPH
        if not (oldest := self._oldest_records(topic)):
            return self._owner_of_empty(topic)
        if not self._are_own(topic, oldest):
            return Owner.SHARED if is_marked and not holds_graph else Owner.OTHER
        if topic == topics.edges and not is_marked:  # a user's own copy of the parts has the same records
            return Owner.SHARED
        if holds_graph or not thorough:
            return Owner.GRAPH
        ranges = (self._reader.read_kept(*each) for each in self._metadata.partitions_of(topic))
        records = chain.from_iterable(chain.from_iterable(ranges))
        return Owner.GRAPH if self._are_own(topic, records) else Owner.SHARED

    def require_group(self) -> None:
        """Raise unless the graph's workers may join the consumer group of its name, and commit to it."""
        with _unless_unauthorized():
            if self.owner_of_group() is Owner.OTHER:
                raise CutwaterError(
                    f"The consumer group {self.topics.group} is another program's, so it is left alone. "
                    f"{OTHER_NAME} If no program needs the group, delete it instead."
                )

    def owner_of_group(self) -> Owner:
        group, events = self.topics.group, self.topics.events
        if any(topics - {self.topics.control} for topics in self._metadata.assignments(group)):
            return Owner.OTHER
        offsets = self._metadata.group_offsets(group)
        if not offsets:
            return Owner.GRAPH if self._has_graph else Owner.NOBODY
        own = [each.topic == events and (each.metadata == OFFSET_MARK or self._has_graph) for each in offsets]
        return Owner.GRAPH if all(own) else Owner.SHARED if any(own) else Owner.OTHER

    def _require_input(self) -> None:
        """Raise if the input is another program's. Clients may write bad records, so one event suffices."""
        topic = self.topics.events
        if topic not in self._existing or topic in self._marked:
            return
        id = self._metadata.id(topic)
        readers = [commit for commit in self.commits if commit.matches_input(id)]
        if any(commit.totals.events for commit in readers):
            return
        is_event, strange, ranges = recogniser_for(self.topics, topic), [], self._metadata.ranges(topic)
        for partition, (start, end) in ranges.items():
            for at in {start, max(start, end - _SAMPLE_RECORDS)}:
                records = self._first_records(partition, at, end)
                if any(is_event(b"", record.value() or b"") for record in records):
                    return
                strange += [record for record in records if not is_broken_json(record.value() or b"")]
        is_whole = not any(start for start, _ in ranges.values())
        if strange and not (readers and is_whole and self._is_graph_older(strange)):
            raise CutwaterError(
                f"{topic} holds records, and none is an event, so it is left alone as another program's. "
                "Give the graph another name: `cutwater ingest` can then read that topic. If it is meant for "
                "this graph, send it one valid event with any Kafka client."
            )

    def _is_graph_older(self, records: list[Record]) -> bool:
        commits = self._oldest_records(self.topics.commits)
        return bool(commits) and all(commits[0].timestamp()[1] <= each.timestamp()[1] for each in records)

    def _owner_of_empty(self, topic: str) -> Owner:
        topics = self.topics
        if topic in self._marked or topic in self._used:
            return Owner.GRAPH
        if topic in (topics.commits, topics.rejected, topics.control) or topics.is_part(topic):
            if self._has_graph:  # its commits may be lost, and then k is unknown
                return Owner.NOBODY if self.commits else Owner.GRAPH
            # Its records have expired. Only `NAME.commits` may have our aborted ones before the first commit.
            ranges = self._metadata.ranges(topic).values()
            if any(start if topic == topics.commits else end for start, end in ranges):
                return Owner.OTHER
        return Owner.NOBODY

    def _are_own(self, topic: str, records: Iterable[Record]) -> bool:
        is_own = recogniser_for(self.topics, topic)
        return all(is_own(record.key() or b"", record.value() or b"") for record in records)

    def _oldest_records(self, topic: str) -> list[Record]:
        """Each Kafka partition's first record. A tombstone says little, so one with a value is preferred."""
        samples = (self._first_records(each, *span) for each, span in self._metadata.ranges(topic).items())
        return [next((each for each in sample if each.value()), sample[0]) for sample in samples if sample]

    def _first_records(self, partition: Partition, start: int, end: int) -> list[Record]:
        """Committed records, or failing those the records of a transaction that is still open."""
        records: list[Record] = []
        for chunk in self._reader.read_range(*partition, start, end):
            if len(records := records + chunk) >= _SAMPLE_RECORDS:
                break
        if not records and (written := self._metadata.ends([partition], uncommitted=True)[0]) > end:
            with Reader.open(self._reader.cluster, self.topics, uncommitted=True) as reader:
                records = next(reader.read_range(*partition, end, written), [])
        return records[:_SAMPLE_RECORDS]

    @cached_property
    def _existing(self) -> set[str]:
        return set(self._metadata.names())

    @cached_property
    def _marked(self) -> set[str]:
        named = [topic for topic in self._existing if topic.startswith(f"{self.topics.name}.")]
        configs = self._metadata.configs(named, REQUEST_SECONDS) if named else {}
        return {topic for topic, config in configs.items() if TOPIC_MARK.items() <= config.items()}

    @cached_property
    def commits(self) -> list[Commit]:
        """Each shard's newest commit. There are none if they cannot be read."""
        topic = self.topics.commits
        with _unless_unauthorized(), suppress(CutwaterError):
            if topic in self._marked or self._begins_as_own(topic):
                return list(self._reader.newest_commits().values())
        return []

    @cached_property
    def _used(self) -> set[str]:
        """The topics that the commits say the graph has, or had before a resize."""
        topics, used = self.topics, set()
        for commit in self.commits:
            used |= {topics.commits, topics.rejected, topics.control, *topics.parts(commit.settings.k)}
            used.update(topics.parts(max(commit.former.k, default=0)))
            used.update([topics.routed, topics.replicas] if commit.exchange else ())
            used.update([topics.vertices] if commit.vertex_topic else ())
            if commit.edge_topic and commit.edge_topic.id == self._metadata.id(topics.edges):
                used.add(topics.edges)
        return used

    @cached_property
    def _intact_parts(self) -> set[str]:
        """The unmarked parts that end where the commits say. That spares a restart the reading of each."""
        covered = {
            (topic, commit.shard): part.offset
            for commit in self.commits
            for topic, part in zip(self.topics.parts(len(commit.parts)), commit.parts, strict=True)
            if topic in self._existing and topic not in self._marked
        }
        with suppress(KafkaException):  # one of them has lost Kafka partitions, and so each is read
            ends = zip(covered.items(), self._metadata.ends(covered), strict=True)
            moved = {at[0] for (at, offset), end in ends if end not in (offset, offset + bool(offset))}
            return {topic for topic, _ in covered} - moved
        return set()

    @cached_property
    def _has_graph(self) -> bool:
        """Whether an agent or a restore has written under this name, even if the commits are lost."""
        topics = self.topics
        named = topics.commits, topics.rejected, topics.control
        outputs = (each for each in sorted(self._existing) if each in named or topics.holds_graph(each))
        return bool(self.commits) or any(map(self._begins_as_own, outputs))

    def _begins_as_own(self, topic: str) -> bool:
        oldest = self._oldest_records(topic) if topic in self._existing else []
        return bool(oldest) and self._are_own(topic, oldest)


@contextmanager
def _unless_unauthorized() -> Iterator[None]:
    """Skip a check that the ACLs refuse: an administrator let this login write what it may not read."""
    try:
        yield
    except KafkaException as failure:
        if not is_unauthorized(failure):
            raise
