"""Reads Avro's binary encoding by the schema that wrote it, with fastavro.

Avro writes a record as its fields in a row, with nothing around them. So many payloads are read in one call,
as an array of flat rows, which saves a call for each payload and a dict for each nested record.
"""

import json
import os
from collections.abc import Mapping, Sequence
from io import BytesIO
from operator import itemgetter
from typing import Any
from uuid import UUID

import fastavro
from fastavro.read import LOGICAL_READERS

from cutwater.producers.live.decoding.ids import UUID_BYTES
from cutwater.producers.live.decoding.readers import SchemaReader
from cutwater.producers.live.decoding.record_types import TYPE, Path, note_branch
from cutwater.producers.live.decoding.uniform import UniformObjects
from cutwater.producers.live.decoding.writer_schema import WriterSchema
from cutwater.schemas.records.event_record import BadRecord

_MARKER_BYTES = 8
"""A random marker follows each payload, to show that its row ended where it does."""


def avro_reader(text: str, references: Mapping[str, str]) -> SchemaReader:
    named: dict[str, Any] = {}
    for each in *references.values(), text:
        schema = fastavro.parse_schema(json.loads(each, object_hook=_lenient), named)
    written = WriterSchema("Avro", schema, named)
    inner = (field for name in named for field in WriterSchema("Avro", name, named).fields.values())
    has_unions = any(len(_record_names(each)) > 1 for each in (written, *inner))
    names = _record_names(written)
    fields: list[dict[str, Any]] = []
    getters = _flatten(schema, named, fields)
    rows_schema = fastavro.parse_schema(_rows_schema(fields), named)

    def read(payloads: list[bytes], typed: bool) -> Sequence[Any]:
        added = {TYPE: names[0]} if typed and len(names) == 1 else {}
        if typed and has_unions:
            documents = [_with_branches(each, schema) for each in payloads]
        elif len(payloads) == 1 or callable(getters):  # only a record's schema can be flattened
            documents = [_read(each, schema) for each in payloads]
        else:
            constant = {name: lambda _: names[0] for name in added}
            return UniformObjects(_read_rows(payloads, rows_schema), getters | constant)
        return [each | added if added and type(each) is dict else each for each in documents]

    return SchemaReader(read, lambda _: written)


def _lenient(schema: dict[str, Any]) -> dict[str, Any]:
    """Give a logical type a reader that gives text for a value which Python's class cannot hold.

    The largest long often stands for "never", and such a field must not cost the whole record.
    """
    kind, logical = schema.get("type"), schema.get("logicalType")
    is_uuid = (kind, logical, schema.get("size")) == ("fixed", "uuid", UUID_BYTES)
    strict = (lambda data, *_: UUID(bytes=data)) if is_uuid else LOGICAL_READERS.get(f"{kind}-{logical}")
    if strict is None or logical == "decimal":
        return schema

    def read(data: Any, writer_schema: Any, reader_schema: Any) -> Any:
        try:
            return strict(data, writer_schema, reader_schema)
        except (ValueError, OverflowError):
            return f"{data} as {logical}" if kind in ("int", "long") else data

    LOGICAL_READERS[f"{kind}-lenient-{logical}"] = read
    return schema | {"logicalType": f"lenient-{logical}"}


def _read(payload: bytes, schema: Any, **options: Any) -> Any:
    try:
        datum = fastavro.schemaless_reader(stream := BytesIO(payload), schema, **options)
    except Exception as error:  # damage shows as almost any kind
        raise BadRecord(f"is not the Avro that its schema says: {error!r:.100}") from None
    if stream.tell() < len(payload):
        raise BadRecord("is longer than the Avro that its schema says")
    return datum


def _with_branches(payload: bytes, schema: Any) -> Any:
    """Read a payload, and add the names of the branches that its unions of several records hold."""
    added: dict[str, Any] = {}

    def untagged(datum: Any, path: Path | None) -> Any:
        if type(datum) is tuple:
            content = untagged(datum[1], path)
            if path is not None:
                note_branch(added, path, datum[0], content)
            return content
        if type(datum) is dict:
            return {
                name: untagged(each, None if path is None else (*path, name)) for name, each in datum.items()
            }
        return [untagged(each, None) for each in datum] if type(datum) is list else datum

    document = untagged(_read(payload, schema, return_record_name=True, return_record_name_override=True), ())
    return document | added if type(document) is dict else document


def _record_names(schema: WriterSchema) -> list[str]:
    return list({each["name"] for each in schema.branches if each["type"] == "record"})


def _flatten(schema: Any, named: Mapping[str, Any], fields: list[dict[str, Any]]) -> Any:
    """Add the fields of a flat row for this type. Returns a record's Getters, or another type's getter."""
    whole = named.get(schema) if isinstance(schema, str) else schema
    if isinstance(whole, dict) and whole["type"] == "record":
        return {field["name"]: _flatten(field["type"], named, fields) for field in whole["fields"]}
    fields.append({"name": f"field_{len(fields)}", "type": _by_name(schema)})
    return itemgetter(fields[-1]["name"])


def _by_name(schema: Any) -> Any:
    """The type with each named type in it given by its name, since a schema may define one only once."""
    if isinstance(schema, list):
        return list(map(_by_name, schema))
    if not isinstance(schema, dict):
        return schema
    if schema["type"] in ("record", "error", "enum", "fixed"):
        return schema["name"]
    return schema | {key: _by_name(schema[key]) for key in ("items", "values") if key in schema}


def _rows_schema(fields: list[dict[str, Any]]) -> dict[str, Any]:
    marker = {"name": "marker", "type": {"type": "fixed", "name": "CutwaterMarker", "size": _MARKER_BYTES}}
    row = {"type": "record", "name": "CutwaterRow", "fields": [*fields, marker]}
    rows = {"name": "rows", "type": {"type": "array", "items": row}}
    return {"type": "record", "name": "CutwaterRows", "fields": [rows]}


def _read_rows(payloads: list[bytes], rows_schema: Any) -> list[Any]:
    marker = os.urandom(_MARKER_BYTES)
    fastavro.schemaless_writer(count := BytesIO(), "long", len(payloads))
    rows: list[Any] = _read(count.getvalue() + marker.join([*payloads, b"\0"]), rows_schema)["rows"]
    if list(map(itemgetter("marker"), rows)) != [marker] * len(payloads):
        raise BadRecord("is not the Avro that its schema says")
    return rows
