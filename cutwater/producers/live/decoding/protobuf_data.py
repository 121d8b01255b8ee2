"""A Protobuf message as plain data, by Protobuf's own JSON mapping wherever that has a form for it."""

import base64
import copy
import functools
from collections.abc import Mapping
from typing import Any

from google.protobuf import json_format
from google.protobuf.message import DecodeError, Message

from cutwater.producers.live.decoding.record_types import TYPE, note_branch

_WELL_KNOWN = "google.protobuf."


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


def _note_oneofs(message: Any, document: Any, path: tuple[str, ...], added: dict[str, Any]) -> None:
    oneofs, nested = _oneofs_and_messages(message.DESCRIPTOR)
    for oneof in oneofs:
        if member := message.WhichOneof(oneof):
            note_branch(added, (*path, oneof), member, document.get(member))
            if kind := message.DESCRIPTOR.fields_by_name[member].message_type:
                note_branch(added, (*path, oneof, "message"), kind.full_name, None)
    for name in nested:
        if type(content := document.get(name)) is dict and isinstance(
            inner := getattr(message, name), Message
        ):
            _note_oneofs(inner, content, (*path, name), added)


@functools.cache
def _oneofs_and_messages(descriptor: Any) -> tuple[list[str], list[str]]:
    """A message's oneofs, less those that stand for `optional`, and its fields that hold messages."""
    oneofs = [each.name for each in descriptor.oneofs if not each.name.startswith("_")]
    fields = (each for each in descriptor.fields if each.message_type)
    return oneofs, [each.name for each in fields if not each.message_type.full_name.startswith(_WELL_KNOWN)]
