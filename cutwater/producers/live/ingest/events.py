"""Reads the events of records that have the same field names, a column at a time."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import msgspec

from cutwater.graph_io.tables.arrow_events import events_of
from cutwater.graph_io.times import seconds_of_each
from cutwater.jit import Array
from cutwater.kafka.ordered_consumer import objects
from cutwater.producers.live.decoding.ids import id_text
from cutwater.producers.live.decoding.uniform import values_of
from cutwater.producers.live.ingest.fields import (
    Missing,
    Path,
    RecordLayout,
    Unsettled,
    id_field,
    id_in,
    required,
)
from cutwater.producers.live.ingest.groups import RecordGroup
from cutwater.producers.live.ingest.learned import LearnedFields
from cutwater.producers.live.ingest.mapping import TopicMapping
from cutwater.producers.live.ingest.ops import UNKNOWN, OpReader
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT
from cutwater.schemas.records import event_json
from cutwater.schemas.records.event_record import BadRecord

_TOMBSTONE = "a tombstone is a delete, unless --tombstones says otherwise, but "
_encode_props = msgspec.json.Encoder(decimal_format="number", enc_hook=str).encode


@dataclass
class EventReader:
    """Writes a group's events into its `mapped`, or refuses their rows, and says which fields it read."""

    mapping: TopicMapping
    ops: OpReader
    learned: LearnedFields

    def read(self, group: RecordGroup, layout: RecordLayout) -> Iterator[str]:
        """Read the edges and then the vertex deletes, and yield how each kind was read, if any was."""
        mapped = group.mapped
        try:
            ops, op_text = self.ops.read(group, layout)
        except BadRecord as error:
            mapped.refuse(group.rows, error)
            return
        if (unknown := group.only(ops == UNKNOWN)).documents:
            with suppress(BadRecord):  # its time gives a stop its place among other topics' records
                self._read_times(unknown, layout)
        for read, which in (self._read_edges, ops <= DELETE), (_read_vertices, ops == DELETE_VERTEX):
            if not (own := group.only(which)).documents:
                continue
            try:
                facts = read(own, layout, ops[which])
                facts += op_text, "" if group.is_tombstone else self._read_times(own, layout)
            except BadRecord as error:
                is_plain = isinstance(error, Unsettled) or not group.is_tombstone
                mapped.refuse(own.rows, error if is_plain else f"{_TOMBSTONE}{error}")
                if layout.is_typed and not group.is_tombstone:  # so every record of its type fails alike
                    mapped.refuse(own.rows[ops[which] != INSERT], Unsettled(f"it is a delete, but {error}"))
                continue
            if any(row not in mapped.reasons for row in own.rows):
                yield ", ".join(filter(None, facts))

    def _read_edges(self, group: RecordGroup, layout: RecordLayout, ops: Array) -> list[str]:
        (src, source), (dst, target) = (
            _ids(group, layout.source, "source"),
            _ids(group, layout.target, "target"),
        )
        labels, label = self._labels(group, layout)
        _encode(group, ops, src, dst, labels)
        props = "" if group.is_tombstone else self._add_props(group, layout, ops)
        return [f"source {source}", f"target {target}", label, props]

    def _labels(self, group: RecordGroup, layout: RecordLayout) -> tuple[Sequence[Any] | None, str]:
        if fixed := self.mapping.fixed_label:
            return [fixed] * len(group.rows), f"labelled {fixed!r}"
        if layout.label:
            labels, name = _ids(group, layout.label, "label")
            self.learned.has_labels = True
            return labels, f"label {name}"
        if (group.is_tombstone or not group.has_data) and self.learned.has_labels:
            raise BadRecord(
                "its key lacks the label that the values have: put it there, or pass --label none"
            )
        return None, ""

    def _read_times(self, group: RecordGroup, layout: RecordLayout) -> str:
        if not layout.time:
            return "Kafka's timestamps"
        column, name = group.column(path := required(layout.time)), ".".join(path)
        group.mapped.times[group.rows], faults = seconds_of_each(column, self.mapping.time_format)
        for at, fault in faults.items():
            group.refuse(at, f"it has no {name}: check --time" if column[at] is Missing else fault)
        return f"time {name}"

    def _add_props(self, group: RecordGroup, layout: RecordLayout, ops: Array) -> str:
        if not layout.props:
            return "none of the --props" if self.mapping.props else ""
        inserts = group.only(ops == INSERT)
        values = group.mapped.values[inserts.rows].tolist()
        for at, found in enumerate(zip(*map(inserts.column, layout.props.values()), strict=True)):
            props = {name: its for name, its in zip(layout.props, found, strict=True) if its is not Missing}
            try:
                if (whole := props if self.mapping.props else found[0]) is not None:
                    values[at] = b'%b,"props":%b}' % (values[at][:-1], _encode_props(whole))
            except (ValueError, TypeError, RecursionError) as error:
                inserts.refuse(at, f"its props cannot be written as JSON: {error}")
        for at, reason in event_json.decode(values)[1]:
            inserts.refuse(at, f"with its props, {reason}")
        group.mapped.values[inserts.rows] = objects(values)
        return f"props {' '.join(layout.props)}"


def _read_vertices(group: RecordGroup, layout: RecordLayout, ops: Array) -> list[str]:
    ids, name = _ids(group, layout.vertex, "source")
    _encode(group, ops, ids, ids, None)
    return [f"id {name}"]


def _encode(
    group: RecordGroup, ops: Array, src: Sequence[Any], dst: Sequence[Any], labels: Sequence[Any] | None
) -> None:
    events, faults = events_of(src, dst, ops, labels)
    for at, fault in faults.items():
        group.refuse(at, f"{fault}: check --source and --target")
    for column in events.src, events.dst, events.label:
        column[list(faults)] = 0  # an id that is too long has no text to write
    group.mapped.keys[group.rows], group.mapped.values[group.rows] = map(objects, event_json.encode(events))


def _ids(group: RecordGroup, role: Path | BadRecord, flag: str) -> tuple[Sequence[Any], str]:
    """Read a column of ids or labels, and name its field. An object stands for its own id."""
    column, name = group.column(path := required(role)), ".".join(path)
    if inner := isinstance(column[0], dict) and id_field(column[0]):
        with suppress(KeyError, TypeError):  # where all have an `id`, this is `id_in` at less cost
            column = values_of(column, "id")
    shown = f"{name}.{inner}" if inner else name
    if set(map(type, column)) in ({str}, {int}):
        return column, shown
    texts: list[str | None] = [None] * len(column)
    for at, value in enumerate(map(id_in, column)):
        try:
            if value is Missing:
                raise BadRecord(
                    f"it has no {name}" if column[at] is Missing else f"{name} is an object with no id"
                )
            texts[at] = None if value is None else id_text(value, name)
        except BadRecord as error:
            group.refuse(at, f"{error}: check --{flag}")
    return texts, shown
