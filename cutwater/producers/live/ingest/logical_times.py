"""Reads times by their logical types in Kafka Connect and Debezium, which give each count's unit."""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from cutwater.graph_io.times import UNITS
from cutwater.kafka.reader import Record
from cutwater.producers.live.decoding.connect_json import payload_and_schema
from cutwater.producers.live.decoding.decoder import Decoder, Side
from cutwater.producers.live.ingest.fields import KEY, Path, column_of
from cutwater.producers.live.ingest.groups import Mapped, RecordGroup

_CONNECT, _DEBEZIUM = "org.apache.kafka.connect.data.", "io.debezium.time."
_SECONDS = {
    f"{_CONNECT}Date": UNITS["days"],
    f"{_CONNECT}Timestamp": UNITS["ms"],
    f"{_DEBEZIUM}Date": UNITS["days"],
    f"{_DEBEZIUM}Timestamp": UNITS["ms"],
    f"{_DEBEZIUM}MicroTimestamp": UNITS["us"],
    f"{_DEBEZIUM}NanoTimestamp": UNITS["ns"],
}
_NO_MOMENTS = {f"{_CONNECT}Time"} | {
    _DEBEZIUM + name for name in ("Time", "MicroTime", "NanoTime", "MicroDuration", "NanoDuration", "Year")
}
_NAME_KEYS = "name", "connect.name", "title"
"""Where Connect's JSON, Avro and JSON Schema have a logical type's name."""


def apply_logical_type(
    decoder: Decoder, batch: list[Record], group: RecordGroup, path: Path, mapped: Mapped
) -> None:
    """Correct the times that have been read from counts by their size alone."""
    rows = group.rows.tolist()
    if not (_logical_type(decoder, batch[rows[0]], path) or _logical_type(decoder, batch[rows[-1]], path)):
        return
    known: dict[bytes | int, str | None] = {}
    for row, count in zip(rows, column_of(group.documents, path), strict=True):
        if type(count) is not int or np.isnan(mapped.times[row]):
            continue
        if (mark := _schema_mark(decoder, batch[row], path)) not in known:
            known[mark] = _logical_type(decoder, batch[row], path)
        if (name := known[mark]) in _SECONDS:
            mapped.times[row] = count * _SECONDS[name]
        elif name:
            mapped.times[row] = np.nan
            reason = f"{'.'.join(path)} is of the type {name}, which is no moment in time"
            mapped.refuse([row], f"{reason}: give --time another field, or none for Kafka's timestamps")


def _side_of(path: Path) -> Side:
    return "key" if path[0].partition(".")[0] == KEY else "value"


def _schema_mark(decoder: Decoder, record: Record, path: Path) -> bytes | int:
    """Something that only records with the same schema share. Connect writes the payload last."""
    side = _side_of(path)
    if writer := decoder.schema_of(record, side):
        return id(writer.root)
    text: bytes = getattr(record, side)() or b""
    schema = text.rpartition(b'"payload"')[0]
    return schema if b'"schema"' in schema else text


def _logical_type(decoder: Decoder, record: Record, path: Path) -> str | None:
    side = _side_of(path)
    if writer := decoder.schema_of(record, side):
        schema = writer.root
    else:
        schema = payload_and_schema(decoder.decode([record], side)[0])[1]
    for name in (*path[0].split(".")[1:], *path[1:]) if side == "key" else path:
        schema = next(filter(None, (_field(each, name) for each in _objects_in(schema))), None)
    names = (each.get(key) for each in _objects_in(schema) for key in _NAME_KEYS)
    return next((name for name in names if isinstance(name, str) and name in {*_SECONDS, *_NO_MOMENTS}), None)


def _field(schema: dict[str, Any], name: str) -> Any:
    """A field's definition, if this is a struct, a record or an object that has it."""
    if isinstance(properties := schema.get("properties"), dict):
        return properties.get(name)
    fields = schema["fields"] if isinstance(schema.get("fields"), list) else ()
    named = (each for each in fields if isinstance(each, dict))
    return next((each for each in named if each.get("field", each.get("name")) == name), None)


def _objects_in(schema: Any) -> Iterator[dict[str, Any]]:
    """The objects in a schema, outermost first, which passes through the unions of every format."""
    waiting = deque([schema])
    while waiting:
        if isinstance(each := waiting.popleft(), dict):
            yield each
            waiting += (value for key, value in each.items() if not key.startswith("__"))
        elif isinstance(each, list):
            waiting += each
