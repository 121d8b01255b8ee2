"""Gives each record as one flat set of names: out of its envelope, and with its key and headers if needed."""

import base64
from collections.abc import Collection
from typing import Any

from cutwater.graph_io.fields import named
from cutwater.kafka.reader import Record
from cutwater.producers.live.decoding.connect_json import envelope_schema, with_decimals
from cutwater.producers.live.decoding.readers import read_json
from cutwater.producers.live.decoding.record_types import BRANCHES, TYPE, is_from_schema, note_branch
from cutwater.producers.live.ingest.fields import (
    ATTRIBUTE,
    CLOUD_EVENT_TYPE,
    HEADER,
    KEY,
    Fields,
    is_op_header,
)
from cutwater.producers.live.ingest.words import PLAIN, meaning_of
from cutwater.schemas.records.event_record import BadRecord
from cutwater.schemas.records.foreign_formats import is_cloud_event, is_connect_envelope, schema_id_of

BINARY_CLOUD_EVENT = f"{ATTRIBUTE}specversion"
_SHORT_BYTES = 2
_DATA, _DATA_IN_BASE64 = "data", "data_base64"


def envelope_of(names: Collection[str]) -> str | None:
    if is_connect_envelope([name for name in names if not is_from_schema(name)]):
        return "Connect's envelope"
    return "CloudEvents" if is_cloud_event(names) else None


def content_of(envelope: Fields, payload: Any) -> Any:
    """What is in an envelope that came as these bytes, or the BadRecord of why it cannot be read."""
    try:
        if is_cloud_event(envelope):
            return _cloud_event(envelope)
        content, schema = envelope["payload"], envelope["schema"]
        if b"Decimal" in payload and (
            written := envelope_schema(payload.removeprefix(schema_id_of(payload)))
        ):
            content = with_decimals(content, written)
        name = schema.get("name") if isinstance(schema, dict) else None
        return content | {TYPE: name} if isinstance(name, str) and type(content) is dict else content
    except BadRecord as error:
        return error


def key_fields(key: Any, payload: bytes | None) -> Fields:
    """The fields of a key. One that cannot be read has none, nor has one of Java's ShortSerializer."""
    if payload and len(payload) == _SHORT_BYTES and payload < b" ":
        return {}
    if payload and isinstance(key, dict) and is_connect_envelope(key):
        key = content_of(key, payload)
    if isinstance(key, dict):
        return {f"{KEY}.{name}": value for name, value in key.items() if name != TYPE}
    return {} if key is None or isinstance(key, BadRecord) else {KEY: key}


def header_fields(record: Record, wants_all: bool) -> Fields:
    """A CloudEvent's attributes, and the headers that may hold an op, or with `wants_all` every header."""
    texts = {name: value and value.decode(errors="replace") for name, value in record.headers() or ()}
    fields = {name: text for name, text in texts.items() if name.startswith(ATTRIBUTE)}
    return fields | {HEADER + name: text for name, text in texts.items() if wants_all or is_op_header(name)}


def is_cloud_event_with_no_data(record: Record) -> bool:
    return not record.value() and CLOUD_EVENT_TYPE in dict(record.headers() or ())


def may_have_branches(names: Collection[str]) -> bool:
    return any(name == BRANCHES or meaning_of(name).op != PLAIN for name in names)


def with_branches(document: Fields, target: str | None) -> Fields:
    """Add the fields of a record's union branches. An object in a field such as `unfollowed` is one too."""
    document = dict(document)
    if BRANCHES not in document:
        for name, each in list(document.items()):
            if isinstance(each, dict) and meaning_of(name).op != PLAIN:
                note_branch(document, ("field",), name, each)
    inner = document.get(BRANCHES, {})
    if target is None and "followed" in document and named("target", list(inner)):
        document.pop("followed", None)  # a branch's name, and not the target
    return document | {name: each for name, each in inner.items() if document.get(name) is None}


def _cloud_event(event: Fields) -> Fields:
    data = event.get(_DATA)
    try:
        if isinstance(encoded := event.get(_DATA_IN_BASE64), str):
            data = read_json(base64.b64decode(encoded))
        elif isinstance(data, str):
            data = read_json(data.encode())
    except ValueError as error:
        raise BadRecord(f"the CloudEvent's data {error}") from None
    if not isinstance(data, dict | None):
        raise BadRecord("the CloudEvent's data is no object")
    attributes = (name for name in event if name not in (_DATA, _DATA_IN_BASE64))
    return (data or {}) | {
        name if is_from_schema(name) else ATTRIBUTE + name: event[name] for name in attributes
    }
