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
from cutwater.producers.live.decoding.readers import SchemaReader, WriterSchema
from cutwater.producers.live.decoding.record_types import note_branch, with_type
from cutwater.producers.live.decoding.uniform import UniformObjects
from cutwater.schemas.records.event_record import BadRecord

_MARKER_BYTES = 8
"""A random marker follows each payload, to show that its row ended where it does."""


def avro_reader(text: str, references: Mapping[str, str]) -> SchemaReader:
    written = WriterSchema("Avro", *_parsed(text, references, None))
    schema, named = _parsed(text, references, _lenient)
    records = _records_in(schema if isinstance(schema, list) else [schema], named)
    has_unions = any(_has_union_of_records(each, named) for each in (schema, *named.values()))
    fields: list[dict[str, Any]] = []
    getters = _flatten(schema, named, fields)
    rows_schema = fastavro.parse_schema(_rows_schema(fields), named)

    def read(payloads: list[bytes]) -> Sequence[Any]:
        if len(payloads) == 1 or callable(getters):  # only a record's schema can be flattened
            return [_read(payload, schema) for payload in payloads]
        marker = os.urandom(_MARKER_BYTES)
        fastavro.schemaless_writer(count := BytesIO(), "long", len(payloads))
        rows = _read(count.getvalue() + marker.join([*payloads, b"\0"]), rows_schema)["rows"]
        if list(map(itemgetter("marker"), rows)) != [marker] * len(payloads):
            raise BadRecord("is not the Avro that its schema says")
        return UniformObjects(rows, getters)

    def read_typed(payloads: list[bytes]) -> Sequence[Any]:
        documents = [_with_branches(each, schema) for each in payloads] if has_unions else read(payloads)
        return with_type(documents, records[0]["name"]) if len(records) == 1 else documents

    return SchemaReader(read, read_typed, lambda _: written)


def _parsed(text: str, references: Mapping[str, str], hook: Any) -> tuple[Any, dict[str, Any]]:
    """The schema, and its named types. `hook` may change each of their JSON objects."""
    named: dict[str, Any] = {}
    for each in references.values():
        fastavro.parse_schema(json.loads(each, object_hook=hook), named)
    return fastavro.parse_schema(json.loads(text, object_hook=hook), named), named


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

    def untagged(datum: Any, path: tuple[str, ...] | None) -> Any:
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


def _records_in(types: list[Any], named: Mapping[str, Any]) -> list[dict[str, Any]]:
    wholes = (named.get(each) if isinstance(each, str) else each for each in types)
    return [each for each in wholes if isinstance(each, dict) and each["type"] == "record"]


def _has_union_of_records(schema: Any, named: Mapping[str, Any]) -> bool:
    """Whether the type, or that of one of its own fields, is a union of several records."""
    types = [field["type"] for field in schema.get("fields", ())] if isinstance(schema, dict) else [schema]
    return any(isinstance(each, list) and len(_records_in(each, named)) > 1 for each in types)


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
