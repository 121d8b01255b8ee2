"""Turns the schema that a registry's converter wrote back into Connect's schema of a table's row.

Only what tells a null or a decimal from another value is kept. Protobuf loses some of that, so its columns
can have two marks that Connect lacks: `hides_default`, and `zero`, which is what a null is read as.
"""

from collections.abc import Mapping
from typing import Any

from cutwater.producers.live.decoding.connect_json import decimal_of
from cutwater.producers.live.decoding.readers import WriterSchema

Column = dict[str, Any]

_WRAPPERS = "google/protobuf/wrappers.proto"


def row_schema(writer: WriterSchema, is_flattened: bool) -> dict[str, Any]:
    """Return Connect's schema of the row, which is a flattened record itself, or an envelope's `after`."""
    if writer.format == "Protobuf":
        columns = _protobuf_columns(writer.root, is_flattened)
    else:
        fields_of, column_of = _FORMATS[writer.format]
        fields = fields_of(writer.root, writer)
        fields = fields if is_flattened else fields_of(fields.get("after"), writer)
        columns = {name: column_of(field, writer) for name, field in fields.items()}
    return {"fields": [{"field": name, **column} for name, column in columns.items()]}


def _avro_branches(schema: Any, writer: WriterSchema) -> list[Any]:
    """The types that a field or a type allows, with names looked up."""
    if isinstance(schema, list):
        return [each for branch in schema for each in _avro_branches(branch, writer)]
    if isinstance(schema, dict) and "name" in schema and schema["type"] not in ("record", "enum", "fixed"):
        return _avro_branches(schema["type"], writer)
    return [writer.named.get(schema, {"type": schema}) if isinstance(schema, str) else schema or {}]


def _avro_fields(schema: Any, writer: WriterSchema) -> Mapping[str, Any]:
    branches = _avro_branches(schema, writer)
    return {field["name"]: field for branch in branches for field in branch.get("fields", ())}


def _avro_column(field: Any, writer: WriterSchema) -> Column:
    branches = _avro_branches(field, writer)
    own: Column = next((each for each in branches if each["type"] != "null"), {})
    default = own.get("connect.default") if field.get("default") is None else field["default"]
    if isinstance(default, str) and own.get("logicalType") == "decimal":  # each character stands for a byte
        default = decimal_of(default.encode("latin-1", "replace"), own.get("scale", 0))
    return {"optional": any(each["type"] == "null" for each in branches), "default": default}


def _json_branches(schema: Any, writer: WriterSchema, depth: int = 8) -> list[Any]:
    """The schema, and all that it is one of or refers to. References may be circular."""
    if not (isinstance(schema, dict) and depth):
        return []
    others = [*schema.get("oneOf", ()), *schema.get("anyOf", ())]
    if isinstance(reference := schema.get("$ref"), str):
        document, _, pointer = reference.partition("#")
        found = writer.named.get(document, writer.root)
        for name in pointer.split("/")[1:]:
            found = found.get(name) if isinstance(found, dict) else None
        others.append(found)
    return [schema, *(each for other in others for each in _json_branches(other, writer, depth - 1))]


def _json_fields(schema: Any, writer: WriterSchema) -> Mapping[str, Any]:
    branches = _json_branches(schema, writer)
    return {name: field for branch in branches for name, field in branch.get("properties", {}).items()}


def _json_column(field: Any, writer: WriterSchema) -> Column:
    branches = _json_branches(field, writer)
    merged = {key: value for branch in branches for key, value in branch.items() if value is not None}
    return {
        "optional": any("null" in branch.get("type", ()) for branch in branches),
        "default": merged.get("default"),
        "name": merged.get("title"),
        "parameters": merged.get("connect.parameters"),
    }


def _protobuf_columns(message: Any, is_flattened: bool) -> dict[str, Column]:
    """Describe the row's columns. The nullable fields of `source` show whether the converter marks those."""
    row, source = _protobuf_fields(message, "after"), _protobuf_fields(message, "source")
    row = list(message.fields) if is_flattened else row
    marks_nullables = any(map(_is_marked_nullable, [*row, *source]))
    return {field.name: _protobuf_column(field, marks_nullables) for field in row}


def _protobuf_fields(message: Any, name: str) -> list[Any]:
    field = message.fields_by_name.get(name)
    return list(field.message_type.fields) if field and field.message_type else []


def _is_marked_nullable(field: Any) -> bool:
    return bool(field.message_type.file.name == _WRAPPERS if field.message_type else field.has_presence)


def _protobuf_column(field: Any, marks_nullables: bool) -> Column:
    if marks_nullables and not field.has_presence:
        return {"optional": False}
    if field.has_default_value:
        return {"optional": True, "default": field.default_value}
    zero = None if field.has_presence else 0 if field.default_value == 0 else ""
    return {"optional": True, "hides_default": True, "zero": zero}


_FORMATS = {"Avro": (_avro_fields, _avro_column), "JSON Schema": (_json_fields, _json_column)}
