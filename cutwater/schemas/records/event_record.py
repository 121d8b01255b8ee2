"""Parses one record of the input topic. This defines what is valid, and the kernels are only a fast path."""

import re
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, Event
from cutwater.schemas.limits import (
    MAX_ID_BYTES,
    MAX_INTEGER_ID,
    MAX_NESTING,
    MAX_RECORD_BYTES,
    MIN_INTEGER_ID,
)
from cutwater.schemas.scopes import Scope

_MAX_REASON = 200
"""The most characters quoted in a reason. msgspec quotes an unknown op whole, and a reject must fit Kafka."""
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)


class BadRecord(ValueError):
    """A record is not a valid event. The message says why."""


class _Insert(msgspec.Struct, tag_field="op", tag="insert", gc=False):
    src: str | int
    dst: str | int
    label: str | None = None
    props: msgspec.Raw = msgspec.Raw(b"null")


class _Delete(msgspec.Struct, tag_field="op", tag="delete", gc=False):
    src: str | int
    dst: str | int
    label: str | None = None


class _DeleteVertex(msgspec.Struct, tag_field="op", tag="delete_vertex", gc=False):
    id: str | int
    scope: Scope | None = None


_DECODER = msgspec.json.Decoder(_Insert | _Delete | _DeleteVertex)


def parse_record(value: bytes | None) -> Event:
    """Return the event in a record's value, or raise BadRecord."""
    record = _decode(value)
    if isinstance(record, _DeleteVertex):
        scope = msgspec.json.encode(record.scope) if record.scope else b""
        return Event(DELETE_VERTEX, _id("id", record.id), props=scope)
    edge = _id("src", record.src), _id("dst", record.dst), _within_limit("label", record.label or "")
    if isinstance(record, _Delete):
        return Event(DELETE, *edge)
    props = bytes(record.props)
    if props == b"null":
        return Event(INSERT, *edge)
    if not props.startswith(b"{"):
        raise BadRecord("wrong type: props must be a JSON object")
    return Event(INSERT, *edge, props)


def _decode(value: bytes | None) -> _Insert | _Delete | _DeleteVertex:
    if value is None:
        raise BadRecord("the value is null")
    if len(value) > MAX_RECORD_BYTES:
        raise BadRecord(f"the record has {len(value):,} bytes, over the limit of {MAX_RECORD_BYTES:,}")
    try:
        value.decode()  # msgspec does not look inside the strings that it skips
    except UnicodeDecodeError as error:
        raise BadRecord(f"not valid UTF-8 (byte {error.start})") from None
    brackets = value.count(b"{") + value.count(b"[")
    if brackets > MAX_NESTING and _nesting(value) - 1 > MAX_NESTING:
        raise BadRecord(f"a field is nested deeper than the limit of {MAX_NESTING} levels")
    try:
        return _DECODER.decode(value)
    except msgspec.ValidationError as error:
        raise BadRecord(_reworded(str(error))) from None
    except msgspec.DecodeError as error:
        raise BadRecord(f"not valid JSON: {_malformed(value, str(error))}") from None


def _nesting(value: bytes) -> int:
    """How deep the brackets outside strings go. The text need not be valid."""
    outside = np.frombuffer(_STRING.sub(b"", value), np.uint8)
    return int(np.cumsum(np.isin(outside, [*b"{["]) * 1 - np.isin(outside, [*b"}]"])).max(initial=0))


def _malformed(value: bytes, message: str) -> str:
    """Say why a value is not JSON. NaN and Infinity are named, as Python's `json` writes them by default."""
    at = re.search(r"\(byte (\d+)\)", message)
    if at and (word := re.match(rb"-?(NaN|Infinity)", value[int(at[1]) :])):
        return f"JSON has no {word[1].decode()}, so write null in its place {at[0]}"
    return message.removeprefix("JSON is malformed: ")


def _reworded(message: str) -> str:
    if " - at `$.scope" in message:
        return f"wrong scope: {message[:_MAX_REASON]}"
    if match := re.fullmatch(r"Invalid value '(.*)' - at `\$\.op`", message, re.DOTALL):
        return f"unknown op {match[1][:_MAX_REASON]!r}: expected insert, delete or delete_vertex"
    if match := re.fullmatch(r"Object missing required field `(\w+)`", message):
        return f"missing field {match[1]}"
    if match := re.fullmatch(r"Expected `(.*)`, got `(\w+)`(?: - at `\$\.(\w+)`)?", message):
        field = match[3] or "the record"
        wanted = {"the record": "a JSON object", "op": "a string", "label": "a string"}
        return f"wrong type: {field} must be {wanted.get(field, 'a string or an integer')}, not {match[2]}"
    return message[:_MAX_REASON]


def _id(field: str, value: str | int) -> str:
    if isinstance(value, int):
        if not MIN_INTEGER_ID <= value <= MAX_INTEGER_ID:
            raise BadRecord(f"{field} is an integer of more than 64 bits: write it as a string")
        return str(value)
    if not value:
        raise BadRecord(f"{field} is empty")
    return _within_limit(field, value)


def _within_limit(field: str, value: str) -> str:
    if (size := len(value.encode())) > MAX_ID_BYTES:
        raise BadRecord(f"{field} has {size:,} bytes, over the limit of {MAX_ID_BYTES:,}")
    return value


def record_of(fields: Mapping[str, Any]) -> bytes:
    """Write the fields that are not None as a record, for `parse_record` to check. Raises ValueError."""
    try:
        return _ENCODER.encode({name: field for name, field in fields.items() if field is not None})
    except (TypeError, RecursionError) as error:
        raise ValueError(f"the event cannot be written as JSON: {error}") from None


def _plain(value: Any) -> Any:
    """Convert NumPy's numbers and arrays, and any mapping, to the built-in types that JSON has."""
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"it holds a {type(value).__name__}")


_ENCODER = msgspec.json.Encoder(enc_hook=_plain)
