"""Loads the window that earlier replays have stored, and gives the records that store this replay's."""

import math
from collections.abc import Iterator

from cutwater.graph_io import EventFile
from cutwater.kafka.cluster import Cluster
from cutwater.kafka.provisioning import COMPACTED, provide_topics
from cutwater.kafka.reader import Reader, keys_and_values
from cutwater.kafka.retries import Backoff
from cutwater.kafka.stored_window import StoredWindow
from cutwater.producers.carried_window import CarriedWindow
from cutwater.schemas.events import INSERT, EventBatch
from cutwater.schemas.record_batch import records_of
from cutwater.schemas.records import event_packs
from cutwater.schemas.records.commits import padded
from cutwater.schemas.records.part_records import decode_keys
from cutwater.schemas.records.window_records import SOURCE, SeenEdges, WindowRecords
from cutwater.schemas.topics import Topics
from cutwater.state.last_values import LastValues


def load_window(
    file: EventFile, topics: Topics, cluster: Cluster
) -> tuple[CarriedWindow | None, WindowRecords]:
    """Load the window, if the file has one, and the records that tell a new graph's agent its direction."""
    provide_topics(cluster, topics, {topics.source(SOURCE): COMPACTED})
    with Reader.open(cluster, topics) as reader:
        (stored := StoredWindow(reader)).require_direction(file.is_for_undirected)
        direction = {} if stored.head else stored.records_for(file.is_for_undirected, -math.inf, SeenEdges())
        if not file.timeline.window:
            return None, direction
        reader.newest_commit()  # a login that may not read it cannot know the graph's direction
        return CarriedWindow(file, stored, _present_edges(reader)), direction


def last_records(window: CarriedWindow, topics: Topics, cluster: Cluster) -> WindowRecords:
    def read() -> WindowRecords:
        with Reader.open(cluster, topics) as reader:
            return window.records_replacing(StoredWindow(reader))

    return Backoff().retrying(read)


def _present_edges(reader: Reader) -> Iterator[EventBatch]:
    """Yield the edges of the newest commit, and those of the inserts that the agent has yet to apply."""
    commit_set, (firsts, ends) = reader.newest_commit_set(), reader.input_watermarks()
    commits = commit_set.commits if commit_set else []
    for commit in commits:
        for part in range(len(commit.parts)):
            chunks = (records_of(*keys_and_values(each)) for each in reader.read_part(commit, part))
            yield from (decode_keys(each)[0] for each in LastValues.of(chunks).live().chunks())
    is_current = commits and commits[0].matches_input(reader.metadata.id(reader.topics.events))
    applied = [padded(commit.input_offsets, len(ends)) for commit in commits if is_current] or [firsts]
    for partition, (first, end) in enumerate(zip(firsts, ends, strict=True)):
        start = max(first, min(offsets[partition] for offsets in applied))
        for records in reader.read_range(reader.topics.events, partition, start, end):
            events = event_packs.decode(keys_and_values(records)[1]).events
            yield events.rows(events.op == INSERT)
