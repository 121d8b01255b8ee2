"""Turns one topic's records into events: decodes them, opens their envelopes, and reads each group."""

import functools
import itertools
from collections.abc import Callable

import numpy as np
from confluent_kafka import Message

from cutwater.kafka.reader import Record
from cutwater.producers.live.decoding.decoder import Decoder
from cutwater.producers.live.ingest import envelopes
from cutwater.producers.live.ingest.events import EventReader, LearnedFields
from cutwater.producers.live.ingest.fields import HEADER, KEY, Fields, layout_of
from cutwater.producers.live.ingest.groups import Group, Mapped
from cutwater.producers.live.ingest.mapping import IGNORE, TopicMapping
from cutwater.schemas.event_record import BadRecord

_CHUNK_RECORDS = 1500
"""So many decoded records still fit in a core's own cache. With fewer, the cost of each call shows."""


class Mapper:
    """`describe` is told how each group is read. `learned` is updated with what the records show."""

    def __init__(
        self, mapping: TopicMapping, decoder: Decoder, learned: LearnedFields, describe: Callable[[str], None]
    ) -> None:
        self._mapping, self._decoder, self._describe = mapping, decoder, describe
        self._events = EventReader(mapping, learned)
        self._layout_of = functools.lru_cache(1024)(functools.partial(layout_of, mapping=mapping))
        paths = mapping.source, mapping.target, mapping.op, mapping.label, mapping.time, *mapping.props
        self._wants_headers = any(HEADER in (path or "") for path in paths)
        self._wants_key = any(KEY in path for path in mapping.props)

    def map(self, records: list[Record]) -> Mapped:
        """Raises what `Decoder.decode` does."""
        mapped = Mapped(len(records))
        for start in range(0, len(records), _CHUNK_RECORDS):
            documents = self._decoder.decode_columns(records[start : start + _CHUNK_RECORDS])
            self._read_by_shape(Group(start + np.arange(len(documents)), documents), records, mapped)
        mapped.values[list(mapped.reasons)] = None
        return mapped

    def _read_by_shape(self, group: Group, batch: list[Record], mapped: Mapped) -> None:
        for shape, alike in group.by_shape():
            records = list(map(batch.__getitem__, alike.rows.tolist()))
            if shape is BadRecord:
                mapped.reasons.update(zip(alike.rows.tolist(), map(str, alike.documents), strict=True))
            elif shape is type(None):
                mapped.is_tombstone[alike.rows] = True
                if self._mapping.tombstone_op != IGNORE:
                    self._read(
                        alike._replace(documents=[{}] * len(records), is_tombstone=True), records, mapped
                    )
            elif not isinstance(shape, tuple):
                documents = [{"value": each} for each in alike.documents]
                self._read(alike._replace(documents=documents), records, mapped)
            elif not alike.envelope and (envelope := envelopes.envelope_of(shape)):
                contents = list(map(envelopes.content_of, alike.documents, map(Message.value, records)))
                self._read_by_shape(alike._replace(documents=contents, envelope=envelope), batch, mapped)
            else:
                self._read(alike, records, mapped)

    def _read(self, group: Group, records: list[Record], mapped: Mapped) -> None:
        """Read objects with the same names, together with their keys and headers where those may matter."""
        names, added = tuple(group.documents[0]), []
        if self._wants_key or any(isinstance(role, BadRecord) for role in self._layout_of(names)):
            keys = self._decoder.decode(records, "key")
            added.append(map(envelopes.key_fields, keys, map(Message.key, records)))
        if any(map(Message.headers, records)):
            added.append(map(envelopes.header_fields, records, itertools.repeat(self._wants_headers)))
        if added:
            group = group._replace(documents=list(map(_merged, group.documents, *added)))
        for shape, alike in group.by_shape() if added else [(names, group)]:
            for description in self._events.read(alike, self._layout_of(shape), mapped):
                self._describe(f"{self._format_of(alike, records[0])}; {description}")

    def _format_of(self, group: Group, sample: Record) -> str:
        if group.is_tombstone:
            return "tombstones"
        name, envelope = self._decoder.format_of(sample), group.envelope
        if not envelope and envelopes.BINARY_CLOUD_EVENT in group.documents[0]:
            envelope = "CloudEvents"
        return f"{name} in {envelope}" if envelope else name


def _merged(value: Fields, *others: Fields) -> Fields:
    """The value's own fields come first, and win."""
    return value | {name: each for fields in others for name, each in fields.items() if name not in value}
