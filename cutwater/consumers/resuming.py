"""Follows a graph from a position with no copy of the parts, and proves that no record is missing.

Checksums need the parts, since only they tell a new edge from new props. So records are counted instead: each
commit says how many it wrote. Compaction can only remove records, and the commits are numbered with no gaps.
"""

import math
from collections.abc import Callable, Collection, Iterator

import numpy as np
from confluent_kafka import KafkaException

from cutwater.consumers.commit_feed import CommitFeed, Step
from cutwater.consumers.parts import ChecksumMismatch
from cutwater.consumers.positions import Position, overtaken
from cutwater.consumers.resets import ResetGuard
from cutwater.kafka.cluster import Cluster
from cutwater.kafka.reader import OffsetOutOfRange
from cutwater.kafka.retries import Backoff, is_outage
from cutwater.schemas.record_batch import SAME_AS_KEY, TOMBSTONE, Records, concatenate
from cutwater.schemas.records.commits import CHECKSUM_MODULUS, Part
from cutwater.schemas.records.part_records import decode_keys
from cutwater.schemas.topics import Topics
from cutwater.state.last_values import LastValues


def steps_after(
    cluster: Cluster, position: Position, wanted: Collection[int] | None, timeout: float | None
) -> Iterator[Step]:
    """Yield each later commit, until none comes for `timeout`. Without that, any outage is waited out."""
    topics, backoff = Topics(position.graph), Backoff()
    guard = ResetGuard.of(cluster, topics, position.graph_id)
    while True:
        try:
            with guard.explaining(), CommitFeed.open(cluster, topics, position, wanted) as feed:
                guard.check()
                seconds = math.inf if timeout is None else timeout
                while step := next_whole(feed, wanted, seconds, guard.check_if_due):
                    position = step.position
                    backoff.reset()
                    yield step
            return guard.check()
        except (KafkaException, OffsetOutOfRange) as failure:
            if timeout is not None and is_outage(failure):
                raise
            backoff.wait(failure, "Connecting again.")


def next_whole(
    feed: CommitFeed, wanted: Collection[int] | None, seconds: float, on_wait: Callable[[], None]
) -> Step | None:
    """The feed's next step, with just the records that its commit wrote. Raises Overtaken if any is gone."""
    if not (step := feed.next(seconds, on_wait)):
        return None
    commit, name = step.commit, step.position.graph
    is_whole, parts = commit.number == step.before.number + 1, dict(step.parts)
    for part in (part for part in range(len(commit.parts)) if wanted is None or part in wanted):
        if not commit.written:  # release 0.1 wrote it, and new props cannot be told from a lost tombstone
            is_whole &= adds_only_new_edges(step, part)
        elif (surplus := (parts[part].size if part in parts else 0) - commit.written[part]) < 0:
            is_whole = False
        elif surplus and is_whole:
            parts[part] = _repairs(step, part, surplus)
    if not is_whole:
        raise overtaken(name, step.position.commit_set.after(step.before).number)
    return step._replace(parts=parts)


def adds_only_new_edges(step: Step, part: int) -> bool:
    """Whether the part's new totals follow from taking each value as a new edge, and none as new props."""
    before = step.before.parts[part] if part < len(step.before.parts) else Part()
    records = step.parts[part] if part in step.parts else concatenate([])
    signs, after = np.where(records.value == TOMBSTONE, -1, 1), step.commit.parts[part]
    checksum = (before.checksum + int(signs @ records.crc)) % CHECKSUM_MODULUS
    return (before.edges + int(signs.sum()), checksum) == (after.edges, after.checksum)


def _repairs(step: Step, part: int, orphans: int) -> Records:
    """The commit's own records, which must undo the orphans before them, less any that is no edge."""
    records = step.parts[part]
    own, keys = records.rows(slice(orphans, None)), records.with_value(SAME_AS_KEY)
    if LastValues.of([keys.rows(slice(orphans, None))]).lacking(keys).size:
        topics = Topics(step.position.graph)
        raise ChecksumMismatch(topics, topics.part(part), step.position.commit_set)
    return own.rows(np.delete(np.arange(own.size), decode_keys(own)[1]))
