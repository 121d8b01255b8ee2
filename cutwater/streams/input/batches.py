"""Decodes records of the input topic into batches of events."""

from typing import NamedTuple

import numpy as np
from confluent_kafka import Message

from cutwater.jit import Array
from cutwater.kafka.ordered_consumer import timestamps
from cutwater.kafka.reader import Record
from cutwater.schemas.events import EventBatch, concatenate
from cutwater.schemas.records import event_packs
from cutwater.schemas.records.commits import Offsets, Reject
from cutwater.schemas.records.event_packs import Joined
from cutwater.schemas.records.foreign_formats import ingest_advice


class Batch(NamedTuple):
    """Decoded records of the input, and the input offsets after them."""

    events: EventBatch
    rejects: list[Reject]
    offsets: Offsets
    counted_elsewhere: int = 0
    """How many of the events are vertex deletes that another shard counts."""
    routed_offset: int = 0
    """The offset on a sharded graph's `NAME.routed` of the events after this batch."""
    partitions: Array | None = None
    """Each event's Kafka partition, if the input has several."""
    times: Array | None = None
    """Each event's timestamp, if the input has several Kafka partitions."""


def decode(records: list[Record], joined: Joined | None = None) -> tuple[EventBatch, Array, list[Reject]]:
    """Decode records as events, the index of each one's record, and rejects. `joined` has their values."""
    events, origins, bad = event_packs.decode_joined(joined or joined_values(records))
    rejects = [
        Reject(records[i].partition(), records[i].offset(), why + ingest_advice(value), value)
        for i, why, value in bad
    ]
    return events, origins, rejects


def joined_values(records: list[Record]) -> Joined:
    return event_packs.join(list(map(Message.value, records)))


def decoded_batch(records: list[Record], offsets: Offsets, joined: Joined | None = None) -> Batch:
    events, origins, rejects = decode(records, joined)
    if len(offsets) == 1:
        return Batch(events, rejects, offsets)
    partitions = np.fromiter(map(Message.partition, records), np.int32, len(records))
    return Batch(events, rejects, offsets, partitions=partitions[origins], times=timestamps(records)[origins])


def merged(pieces: list[Batch], offsets: Offsets) -> Batch:
    """Join pieces as one batch. One from when the input had one Kafka partition gets the time 0."""
    events = concatenate([piece.events for piece in pieces])
    rejects = [reject for piece in pieces for reject in piece.rejects]
    if len(offsets) == 1:
        return Batch(events, rejects, offsets)
    origins = [
        np.zeros((2, each.events.size), np.int64) if each.times is None else (each.partitions, each.times)
        for each in pieces
    ]
    partitions, times = np.concatenate(origins, axis=1)  # type: ignore[arg-type]
    return Batch(events, rejects, offsets, partitions=partitions.astype(np.int32), times=times)
