"""Tells the records that Cutwater writes on each of a graph's topics from another program's, by their shape.

The shapes cover all records ever written, and leave room for newer formats.
"""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import msgspec

from cutwater.schemas.topics import Topics

Recogniser = Callable[[bytes, bytes], bool]
"""Says whether Cutwater wrote a record, given its key and value, which are empty if they are null."""

_STRING = rb'"(?:[^"\\]|\\.)*"'
_EDGE_KEY = re.compile(rb'\{"src":%b,"dst":%b(,"label":%b)?\}' % (_STRING, _STRING, _STRING))
_SOURCE_KEY = re.compile(rb"place|claim|window(:[0-9]+)?|row:.*", re.DOTALL)
_PACK = re.compile(rb'\{[ \t]*"packed"[ \t]*:[ \t]*[0-9]+[ \t]*\}')
_COMMIT_FIELDS = {"version", "number", "settings"}
_REJECT_FIELDS = {"version", "partition", "offset", "reason", "value"}


def recogniser_for(topics: Topics, topic: str) -> Recogniser:
    named: dict[str, Recogniser] = {
        topics.events: _is_event,
        topics.commits: _is_commit,
        topics.rejected: _is_reject,
        topics.ingest_rejected: _is_reject,
        topics.control: _is_command,
        topics.vertices: _is_vertex,
        topics.edges: partial(_is_edge, added={"part"}),
        topics.routed: _is_packed,
        topics.replicas: _is_packed,
    }
    return named.get(topic) or (partial(_is_edge, added=set()) if topics.is_part(topic) else _is_source_state)


def is_broken_json(value: bytes) -> bool:
    """Whether a value is empty, or starts like a JSON object but is not one. No program's format does so."""
    return not value or (value.startswith(b"{") and not _fields(value) and not _PACK.match(value))


def _is_event(key: bytes, value: bytes) -> bool:
    """Whether a record is an event, even a bad one. Other programs share our ops, but not `src` and `dst`."""
    op = (fields := _fields(value)).get("op")
    is_edge = op in ("insert", "delete") and ("src" in fields or "dst" in fields)
    return is_edge or op == "delete_vertex" or bool(_PACK.match(value))


def _is_commit(key: bytes, value: bytes) -> bool:
    return (key, value) == (b"probe", b"{}") or (key.isdigit() and _fields(value).keys() >= _COMMIT_FIELDS)


def _is_reject(key: bytes, value: bytes) -> bool:
    return not key and _fields(value).keys() >= _REJECT_FIELDS


def _is_command(key: bytes, value: bytes) -> bool:
    op = (fields := _fields(value)).get("op")
    return (op == "resize" and "k" in fields) or (op == "rebalance" and "moves" in fields)


def _is_vertex(key: bytes, value: bytes) -> bool:
    is_id = key.startswith(b'{"id":"') and len(_fields(key)) == 1
    return is_id and (not value or value.startswith(key[:-1] + b',"master":'))


def _is_edge(key: bytes, value: bytes, added: set[str]) -> bool:
    if not (_EDGE_KEY.fullmatch(key) and value):
        return bool(_EDGE_KEY.fullmatch(key))
    return value.startswith(key[:-1]) and _fields(value).keys() - {"src", "dst", "label", "props"} == added


def _is_packed(key: bytes, value: bytes) -> bool:
    return _fields(value, msgspec.msgpack.decode).keys() >= {"version", "columns"}


def _is_source_state(key: bytes, value: bytes) -> bool:
    return bool(_SOURCE_KEY.fullmatch(key))


def _fields(value: bytes, decode: Callable[..., Any] = msgspec.json.decode) -> dict[str, Any]:
    """The fields of an object, or none if the value is anything else. Only `op` is decoded."""
    try:
        fields: dict[str, Any] = decode(value, type=dict[str, msgspec.Raw])
        return fields | {"op": decode(fields["op"])} if "op" in fields else fields
    except (msgspec.DecodeError, ValueError, RecursionError):
        return {}
