"""Gives each record as one flat set of names: out of its envelope, and with its key and headers if needed."""

import base64
from collections.abc import Collection
from typing import Any

from cutwater.kafka.reader import Record
from cutwater.producers.live.decoding.connect_json import DECIMAL_MARK, payload_and_schema, with_decimals
from cutwater.producers.live.decoding.readers import read_json
from cutwater.producers.live.ingest.fields import ATTRIBUTE, HEADER, KEY, Fields
from cutwater.schemas.event_record import BadRecord
from cutwater.schemas.foreign_formats import is_cloud_event, is_connect_envelope

BINARY_CLOUD_EVENT = f"{ATTRIBUTE}specversion"
_DATA, _DATA_IN_BASE64 = "data", "data_base64"


def envelope_of(names: Collection[str]) -> str | None:
    if is_connect_envelope(names):
        return "Connect's envelope"
    return "CloudEvents" if is_cloud_event(names) else None


def content_of(envelope: Fields, payload: Any) -> Any:
    """What is in an envelope that came as these bytes, or the BadRecord of why it cannot be read."""
    try:
        if not is_connect_envelope(envelope):
            return _cloud_event(envelope)
        content, schema = payload_and_schema(envelope)
        return with_decimals(content, schema) if DECIMAL_MARK in payload else content
    except BadRecord as error:
        return error


def key_fields(key: Any, payload: bytes | None) -> Fields:
    """A key that cannot be read has none."""
    if payload and isinstance(key, dict) and is_connect_envelope(key):
        key = content_of(key, payload)
    if isinstance(key, dict):
        return {f"{KEY}.{name}": value for name, value in key.items()}
    return {} if key is None or isinstance(key, BadRecord) else {KEY: key}


def header_fields(record: Record, wants_all: bool) -> Fields:
    """A CloudEvent's attributes, if they are in headers, and with `wants_all` every header."""
    texts = {name: value and value.decode(errors="replace") for name, value in record.headers() or ()}
    fields = {name: text for name, text in texts.items() if name.startswith(ATTRIBUTE)}
    return fields | {HEADER + name: text for name, text in texts.items()} if wants_all else fields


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
    return (data or {}) | {ATTRIBUTE + name: event[name] for name in attributes}
