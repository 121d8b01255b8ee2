"""Turns one topic's records into events: decodes them, opens their envelopes, and reads each group."""

import functools
import itertools
from collections.abc import Callable, Iterable

import numpy as np
from confluent_kafka import Message

from cutwater.kafka.reader import Record
from cutwater.producers.live.decoding.decoder import Decoder, unread_framing_of
from cutwater.producers.live.ingest import envelopes
from cutwater.producers.live.ingest.events import EventReader
from cutwater.producers.live.ingest.fields import HEADER, KEY, Fields, Unsettled, layout_of
from cutwater.producers.live.ingest.groups import Mapped, RecordGroup
from cutwater.producers.live.ingest.keys import KeyReader
from cutwater.producers.live.ingest.learned import LearnedFields
from cutwater.producers.live.ingest.logical_times import apply_logical_type
from cutwater.producers.live.ingest.mapping import IGNORE, TopicMapping
from cutwater.producers.live.ingest.ops import OpReader
from cutwater.producers.live.ingest.survey import SAMPLE_RECORDS, Groups, Survey
from cutwater.schemas.records.event_record import BadRecord

_CHUNK_RECORDS = 1500
"""The records decoded at once. They fit in a core's own cache, and with fewer each call's cost shows."""
_MOST_DESCRIPTIONS = 10


class Mapper:
    """Maps batches of one topic's records to events, and tells `describe` each new way of reading them.

    `learned` is updated with what the topic's `first_records` show. Without them, each batch stands for them.
    """

    def __init__(
        self,
        mapping: TopicMapping,
        decoder: Decoder,
        learned: LearnedFields,
        describe: Callable[[str], None],
        topic: str = "",
        first_records: Callable[[], list[Record]] | None = None,
    ) -> None:
        self._mapping, self._decoder, self._describe = mapping, decoder, describe
        self._topic, self._batch, self._descriptions = topic, list[Record](), set[str]()
        self._first_records = first_records or (lambda: self._batch)
        self._earliest = functools.cache(
            lambda: sorted(self._first_records(), key=lambda record: record.timestamp()[1])
        )
        self._ops = ops = OpReader(topic, mapping, learned)
        self._events = EventReader(mapping, ops, learned)
        self._keys = KeyReader(decoder, mapping.key_format, learned, self._earliest)
        self._survey = Survey(ops, learned, lambda: self._groups(Mapped(self._earliest())))
        self._layout_of = functools.lru_cache(1024)(functools.partial(layout_of, mapping=mapping))
        paths = mapping.source, mapping.target, mapping.op, mapping.label, mapping.time, *mapping.props
        self._wants_headers = any(HEADER in (path or "") for path in paths)
        self._wants_key = any(KEY in path for path in mapping.props)

    def map(self, records: list[Record]) -> Mapped:
        """Give each record its event or its reason. Raises what `Decoder.decode` and `first_records` do."""
        mapped = Mapped(records)
        self._batch = records
        self._earliest.cache_clear()  # they are read at most once for each batch
        for group, layout in self._groups(mapped):
            self._survey.settle(group, layout)
            for description in self._events.read(group, layout):
                line = f"{self._topic}: {self._format_of(group)}; {description}."
                if line not in self._descriptions and len(self._descriptions) < _MOST_DESCRIPTIONS:
                    self._descriptions.add(line)
                    self._describe(line)
            if isinstance(layout.time, tuple) and not (group.is_tombstone or self._mapping.time_format):
                apply_logical_type(self._decoder, group, layout.time)
        mapped.values[list(mapped.reasons)] = None
        for row in mapped.reasons:
            if mapped.is_tombstone[row] and records[row].key():
                self._refuse_tombstone(row, records[row], mapped)
        return mapped

    def map_first_records(self) -> Mapped:
        return self.map(self._first_records()[:SAMPLE_RECORDS])

    def _refuse_tombstone(self, row: int, record: Record, mapped: Mapped) -> None:
        """Stop at a tombstone that cannot be read, unless the topic has its deletes in values."""
        if framing := unread_framing_of(record, "key"):
            mapped.reasons[row] = f"the key has {framing}"
        if self._mapping.tombstones or not self._ops.has_op_field:
            mapped.refuse([row], Unsettled(mapped.reasons[row]))

    def _groups(self, mapped: Mapped) -> Groups:
        """Yield the records that may be events. Those that cannot be decoded are refused."""
        for start in range(0, len(mapped.records), _CHUNK_RECORDS):
            records = mapped.records[start : start + _CHUNK_RECORDS]
            documents = self._decoder.decode(records, "value", typed=True)
            yield from self._by_shape(
                RecordGroup(mapped, start + np.arange(len(records)), records, documents)
            )

    def _by_shape(self, group: RecordGroup) -> Groups:
        for shape, alike in group.by_shape():
            if shape in (BadRecord, type(None)):
                is_event = np.fromiter(map(envelopes.is_cloud_event_with_no_data, alike.records), np.bool_)
                blank, others = alike._replace(documents=[{}] * len(is_event)), alike.only(~is_event)
                yield from self._completed(blank.only(is_event)._replace(has_data=False))
                if shape is BadRecord:
                    for at, error in enumerate(others.documents):
                        others.refuse(at, error)
                    continue
                group.mapped.is_tombstone[others.rows] = True
                if self._mapping.tombstone_op != IGNORE:
                    yield from self._completed(blank.only(~is_event)._replace(is_tombstone=True))
            elif not isinstance(shape, tuple):
                yield from self._completed(
                    alike._replace(documents=[{"value": its} for its in alike.documents])
                )
            elif not alike.envelope and (envelope := envelopes.envelope_of(shape)):
                contents = list(map(envelopes.content_of, alike.documents, map(Message.value, alike.records)))
                yield from self._by_shape(alike._replace(documents=contents, envelope=envelope))
            else:
                yield from self._completed(alike)

    def _completed(self, group: RecordGroup) -> Groups:
        """Add their keys, headers and branches to objects with the same names, where those may matter."""
        if not group.documents:
            return
        records, names = group.records, tuple(group.documents[0])
        added: list[Iterable[Fields]] = []
        if self._wants_key or any(isinstance(role, BadRecord) for role in self._layout_of(names)):
            added.append(self._keys.fields(records))
        if any(map(Message.headers, records)):
            added.append(map(envelopes.header_fields, records, itertools.repeat(self._wants_headers)))
        if added:
            group = group._replace(documents=list(map(_merged, group.documents, *added)))
        for shape, alike in group.by_shape() if added else [(names, group)]:
            layout = self._layout_of(shape, has_data=group.has_data)
            if layout.has_ends or not envelopes.may_have_branches(shape):
                yield alike, layout
                continue
            opened = [envelopes.with_branches(each, self._mapping.target) for each in alike.documents]
            for own_shape, own in alike._replace(documents=opened).by_shape():
                yield own, self._layout_of(own_shape, has_data=group.has_data)

    def _format_of(self, group: RecordGroup) -> str:
        if group.is_tombstone or not group.has_data:
            return "tombstones" if group.is_tombstone else "CloudEvents with no data"
        schema, envelope = self._decoder.schema_of(group.records[0], "value"), group.envelope
        name = schema.format if schema else "JSON"
        if not envelope and envelopes.BINARY_CLOUD_EVENT in group.documents[0]:
            envelope = "CloudEvents"
        return f"{name} in {envelope}" if envelope else name


def _merged(value: Fields, *others: Fields) -> Fields:
    """Add other fields to a value's own, which come first and win."""
    return value | {name: each for fields in others for name, each in fields.items() if name not in value}
