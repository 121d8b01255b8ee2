"""Protobuf's messages as plain data, by its own JSON mapping where that has a form, and their schemas."""

import base64
import copy
import functools
from collections.abc import Mapping
from typing import Any

from google.protobuf import json_format
from google.protobuf.message import DecodeError, Message

from cutwater.producers.live.decoding.record_types import TYPE, Path, note_branch
from cutwater.producers.live.decoding.writer_schema import WriterSchema

_WELL_KNOWN, _WRAPPERS = "google.protobuf.", "google/protobuf/wrappers.proto"


def data_of(message: Any) -> Any:
    """Convert a message. A field that the mapping refuses, such as a foreign Any, costs no other."""
    try:
        return json_format.MessageToDict(
            message,
            always_print_fields_with_no_presence=True,  # or an id of 0 would be missing
            preserving_proto_field_name=True,
            descriptor_pool=message.DESCRIPTOR.file.pool,
        )
    except (TypeError, ValueError, OverflowError, json_format.Error, DecodeError):
        return _by_field(message)


def typed_data_of(message: Any) -> Any:
    """Convert a message, with the fields of `record_types`. A oneof is a union, named by its fields."""
    document, added = data_of(message), {TYPE: message.DESCRIPTOR.full_name}
    if type(document) is not dict:
        return document
    _note_oneofs(message, document, (), added)
    return document | added


def _by_field(message: Any) -> Any:
    kind = message.DESCRIPTOR.full_name
    if kind == f"{_WELL_KNOWN}Any":
        return {"@type": message.type_url, "value": base64.b64encode(message.value).decode()}
    if kind.startswith(_WELL_KNOWN):
        return " ".join(str(message).split())
    rest, inner = copy.copy(message), {}
    for field, value in message.ListFields():
        if isinstance(value, Message):
            inner[field.name] = data_of(value)
        elif isinstance(value, Mapping):
            if not field.message_type.fields_by_name["value"].message_type:
                continue
            inner[field.name] = {str(key): data_of(each) for key, each in value.items()}
        elif field.message_type:
            inner[field.name] = list(map(data_of, value))
        else:
            continue
        if field.is_extension:
            rest.ClearExtension(field)
        else:
            rest.ClearField(field.name)
    return data_of(rest) | inner if inner else " ".join(str(message).split())


def _note_oneofs(message: Any, document: Any, path: Path, added: dict[str, Any]) -> None:
    oneofs, nested = _oneofs_and_messages(message.DESCRIPTOR)
    for oneof in oneofs:
        if member := message.WhichOneof(oneof):
            note_branch(added, (*path, oneof), member, document.get(member))
            if kind := message.DESCRIPTOR.fields_by_name[member].message_type:
                note_branch(added, (*path, oneof, "message"), kind.full_name, None)
    for name in nested:
        content, inner = document.get(name), getattr(message, name)
        if type(content) is dict and isinstance(inner, Message):
            _note_oneofs(inner, content, (*path, name), added)


@functools.cache
def _oneofs_and_messages(descriptor: Any) -> tuple[list[str], list[str]]:
    """A message's oneofs, less those that stand for `optional`, and its fields that hold messages."""
    oneofs = [each.name for each in descriptor.oneofs if not each.name.startswith("_")]
    fields = (each for each in descriptor.fields if each.message_type)
    return oneofs, [each.name for each in fields if not each.message_type.full_name.startswith(_WELL_KNOWN)]


@functools.cache
def writer_schema_of(descriptor: Any) -> WriterSchema:
    """Turn the schema of a table's row, or of Debezium's envelope around one, back into Connect's.

    Only what tells a null from another value is kept. Protobuf loses some of that, so a column can have two
    keywords that Connect lacks: `hides_default`, and `zero`, which is what a null is read as.
    """
    inner = {each.name: each.message_type.fields for each in descriptor.fields if each.message_type}

    def columns(row: Any) -> dict[str, Any]:
        # An envelope's `source` has nullable fields, so it shows whether the converter marks those.
        marks_nullables = any(map(_is_marked_nullable, [*row, *inner.get("source", ())]))
        return {field.name: _column(field, marks_nullables) for field in row}

    envelope = {"after": {"properties": columns(inner.get("after", ()))}}
    return WriterSchema(
        "Protobuf", [{"properties": columns(descriptor.fields)}, {"properties": envelope}], {}
    )


def _is_marked_nullable(field: Any) -> bool:
    return bool(field.message_type.file.name == _WRAPPERS if field.message_type else field.has_presence)


def _column(field: Any, marks_nullables: bool) -> dict[str, Any]:
    if marks_nullables and not field.has_presence:
        return {}
    if field.has_default_value:
        return {"optional": True, "default": field.default_value}
    zero = None if field.has_presence else 0 if field.default_value == 0 else ""
    return {"optional": True, "hides_default": True, "zero": zero}
