"""Reads the events of records that have the same field names, a column at a time."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import msgspec

from cutwater.graph_io.tables.arrow_events import events_of
from cutwater.graph_io.times import seconds_of_each
from cutwater.jit import Array
from cutwater.kafka.ordered_consumer import objects
from cutwater.producers.live.decoding.ids import id_text
from cutwater.producers.live.decoding.uniform import UniformObjects
from cutwater.producers.live.ingest.fields import Missing, Path, RecordLayout, column_of, id_field, required
from cutwater.producers.live.ingest.groups import Mapped, RecordGroup, Unsettled
from cutwater.producers.live.ingest.learned import LearnedFields
from cutwater.producers.live.ingest.mapping import TopicMapping
from cutwater.producers.live.ingest.ops import UNKNOWN, OpReader
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT
from cutwater.schemas.records import event_json
from cutwater.schemas.records.event_record import BadRecord

_TOMBSTONE = "a tombstone is a delete, unless --tombstones says otherwise, but "
_encode_props = msgspec.json.Encoder(decimal_format="number", enc_hook=str).encode


class EventReader:
    """Writes events into `mapped`, or refuses their rows. Each step describes the fields that it has read."""

    def __init__(self, mapping: TopicMapping, ops: OpReader, learned: LearnedFields) -> None:
        self._mapping, self._learned = mapping, learned
        self._ops = ops

    def read(self, group: RecordGroup, layout: RecordLayout, mapped: Mapped) -> list[str]:
        """Returns how the edges were read, and how the vertex deletes, if there were any."""
        try:
            return list(self._read(group, layout, mapped))
        except BadRecord as error:
            mapped.refuse(group.rows, error)
            return []

    def _read(self, group: RecordGroup, layout: RecordLayout, mapped: Mapped) -> Iterator[str]:
        ops, op_text = self._ops.read(group, layout, mapped)
        if (unknown := group.only(ops == UNKNOWN)).documents:
            with suppress(BadRecord):  # its time gives a stop its place among other topics' records
                self._read_times(unknown, layout, mapped)
        for read, which in (self._read_edges, ops <= DELETE), (self._read_vertices, ops == DELETE_VERTEX):
            if not (own := group.only(which)).documents:
                continue
            try:
                facts = read(own, layout, ops[which], mapped)
                facts += op_text, "" if group.is_tombstone else self._read_times(own, layout, mapped)
            except BadRecord as error:
                is_plain = isinstance(error, Unsettled) or not group.is_tombstone
                mapped.refuse(own.rows, error if is_plain else f"{_TOMBSTONE}{error}")
                if layout.is_typed and not group.is_tombstone:  # so every record of its type fails alike
                    mapped.stop_at(own.rows[ops[which] != INSERT], f"it is a delete, but {error}")
                continue
            if any(row not in mapped.reasons for row in own.rows.tolist()):
                yield ", ".join(filter(None, facts))

    def _read_vertices(
        self, group: RecordGroup, layout: RecordLayout, ops: Array, mapped: Mapped
    ) -> list[str]:
        ids, name = _ids(group, required(layout.vertex), "source", mapped)
        _encode(group, ops, ids, ids, None, mapped)
        return [f"id {name}"]

    def _read_edges(self, group: RecordGroup, layout: RecordLayout, ops: Array, mapped: Mapped) -> list[str]:
        src, source = _ids(group, required(layout.source), "source", mapped)
        dst, target = _ids(group, required(layout.target), "target", mapped)
        labels, label = self._labels(group, layout, mapped)
        _encode(group, ops, src, dst, labels, mapped)
        props = "" if group.is_tombstone else self._add_props(group, ops, layout, mapped)
        return [f"source {source}", f"target {target}", label, props]

    def _labels(
        self, group: RecordGroup, layout: RecordLayout, mapped: Mapped
    ) -> tuple[Sequence[Any] | None, str]:
        if fixed := self._mapping.fixed_label:
            return [fixed] * len(group.rows), f"labelled {fixed!r}"
        if layout.label:
            labels, name = _ids(group, required(layout.label), "label", mapped)
            self._learned.has_labels = True
            return labels, f"label {name}"
        if (group.is_tombstone or not group.has_data) and self._learned.has_labels:
            raise BadRecord(
                "its key lacks the label that the values have: put it there, or pass --label none"
            )
        return None, ""

    def _read_times(self, group: RecordGroup, layout: RecordLayout, mapped: Mapped) -> str:
        if not layout.time:
            return "Kafka's timestamps"
        column = column_of(group.documents, path := required(layout.time))
        mapped.times[group.rows], faults = seconds_of_each(column, self._mapping.time_format)
        for at, fault in faults.items():
            reason = f"it has no {'.'.join(path)}: check --time" if column[at] is Missing else fault
            mapped.refuse([group.rows[at]], reason)
        return f"time {'.'.join(path)}"

    def _add_props(self, group: RecordGroup, ops: Array, layout: RecordLayout, mapped: Mapped) -> str:
        if not layout.props:
            return "none of the --props" if self._mapping.props else ""
        inserts = group.only(ops == INSERT)
        columns = [column_of(inserts.documents, path) for path in layout.props.values()]
        values = mapped.values[inserts.rows].tolist()
        for at, found in enumerate(zip(*columns, strict=True)):
            props = {
                name: each for name, each in zip(layout.props, found, strict=True) if each is not Missing
            }
            try:
                if (whole := props if self._mapping.props else found[0]) is not None:
                    values[at] = b'%b,"props":%b}' % (values[at][:-1], _encode_props(whole))
            except (ValueError, TypeError, RecursionError) as error:
                mapped.refuse([inserts.rows[at]], f"its props cannot be written as JSON: {error}")
        for at, reason in event_json.decode(values)[1]:
            mapped.refuse([inserts.rows[at]], f"with its props, {reason}")
        mapped.values[inserts.rows] = objects(values)
        return f"props {' '.join(layout.props)}"


def _encode(
    group: RecordGroup,
    ops: Array,
    src: Sequence[Any],
    dst: Sequence[Any],
    labels: Sequence[Any] | None,
    mapped: Mapped,
) -> None:
    events, faults = events_of(src, dst, ops, labels)
    for at, fault in faults.items():
        mapped.refuse([group.rows[at]], f"{fault}: check --source and --target")
    for column in events.src, events.dst, events.label:
        column[list(faults)] = 0  # an id that is too long has no text to write
    mapped.keys[group.rows], mapped.values[group.rows] = map(objects, event_json.encode(events))


def _ids(group: RecordGroup, path: Path, flag: str, mapped: Mapped) -> tuple[Sequence[Any], str]:
    """A column of ids or labels, and the name of its field. An object stands for its own id."""
    column, name = column_of(group.documents, path), ".".join(path)
    types, shown = {dict} if isinstance(column, UniformObjects) else set(map(type, column)), name
    if types == {dict} and (inner := id_field(column[0])):
        shown = f"{name}.{inner}"
        inners = column_of(column, (inner,))
        if inner == "id" and type(Missing) not in (inner_types := set(map(type, inners))):
            column, name, types = inners, shown, inner_types
    if types in ({str}, {int}):
        return column, shown
    texts: list[str | None] = [None] * len(column)
    for at, value in enumerate(column):
        try:
            value = value.get(id_field(value), value) if isinstance(value, dict) else value
            if value is Missing:
                raise BadRecord(f"it has no {name}")
            texts[at] = None if value is None else id_text(value, name)
        except BadRecord as error:
            mapped.refuse([group.rows[at]], f"{error}: check --{flag}")
    return texts, shown
