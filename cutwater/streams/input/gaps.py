"""Finds input that was lost before it was read. With --skip-gap, the graph goes on past it as it stands."""

import logging
from collections.abc import Sequence

from msgspec.structs import replace

from cutwater.errors import CutwaterError
from cutwater.kafka.reader import Reader
from cutwater.schemas.records.commits import Commit, Gap, Offsets, Target, padded
from cutwater.streams.config import WorkerConfig

log = logging.getLogger(__name__)

KEPT_GAPS = 10
"""Every commit repeats the newest gaps, as compaction keeps no older commit."""


def resume_input(config: WorkerConfig, reader: Reader, last: Commit, input_id: str) -> Commit:
    """Return the commit with input offsets that can be read. Without --skip-gap, a gap is an error."""
    topic = config.topics.events
    partitions = reader.metadata.partitions_of(topic)
    starts, offsets = tuple(reader.metadata.starts(partitions)), padded(last.input_offsets, len(partitions))
    is_recreated = not last.matches_input(input_id) or len(offsets) > len(partitions)
    if is_recreated:
        readable, loss = starts, f"The topic {topic} was deleted and recreated."
    else:
        ends = reader.metadata.fresh_ends(dict(zip(partitions, offsets, strict=True)))
        readable = _clamped(offsets, starts, ends)
        if readable == offsets:
            return replace(last, input_id=input_id)
        loss = _describe(topic, offsets, readable)
    if not config.skip_gap:
        raise CutwaterError(f"{loss} {config.topics.lost_input_advice}")
    log.warning("%s Going on with the graph as it stands, from the events that are left.", loss)
    gaps = (*(last.gaps or ()), Gap(last.number + 1, offsets, readable, is_recreated))[-KEPT_GAPS:]
    target = last.target and _target_past_gap(last.target, readable, None if is_recreated else tuple(ends))
    return replace(last, input_id=input_id, input_offsets=readable, target=target, gaps=gaps)


def _clamped(offsets: Offsets, starts: Offsets, ends: Sequence[int]) -> Offsets:
    """Each offset, moved into the range from its start to its end."""
    return tuple(
        max(start, min(offset, end)) for offset, start, end in zip(offsets, starts, ends, strict=True)
    )


def _describe(topic: str, offsets: Offsets, readable: Offsets) -> str:
    partition = next(at for at, offset in enumerate(offsets) if offset != readable[at])
    wanted, found = offsets[partition], readable[partition]
    cause = (
        f"retention deleted it, and the topic now starts at {found:,}, not {wanted:,}"
        if found > wanted
        else f"it was truncated to offset {found:,}, from {wanted:,} or more"
    )
    return f"Kafka partition {partition} of {topic} lacks the offset to be read next: {cause}."


def _target_past_gap(target: Target, starts: Offsets, ends: Offsets | None) -> Target:
    """What is left of a range that was partly published. It is no backlog, which would drop those edges."""
    if ends is None:
        return Target(starts, (0,) * len(starts), backlog=False)
    left = _clamped(padded(target.input_offsets, len(starts)), starts, ends)
    return Target(left, padded(target.rejected_offsets, len(starts)), backlog=False)
