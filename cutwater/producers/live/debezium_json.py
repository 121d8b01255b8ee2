"""Debezium's change events as Kafka Connect's JSON converter writes them, with or without their schemas."""

import json
from typing import Any, NamedTuple

from cutwater.schemas.event_record import BadRecord
from cutwater.schemas.limits import MAX_RECORD_BYTES

Row = dict[str, Any]

_WRITES = "c", "r", "u"  # create, snapshot read and update
_UNAVAILABLE = "__debezium_unavailable_value"
_SCHEMA_REGISTRY_MAGIC = b"\0"


class Change(NamedTuple):
    """The row with this `key` is now `row`, and the one with the key `gone` is no more."""

    gone: bytes | None = None
    key: bytes | None = None
    row: Row | None = None
    truncates: bool = False


class Columns(NamedTuple):
    src: str
    dst: str
    label: str | None = None

    def edge_of(self, row: Row) -> tuple[str, str, str] | None:
        """The row's src, dst and label, or None if an end is null."""
        src, dst = _field(row, self.src, "--source"), _field(row, self.dst, "--target")
        label = _field(row, self.label, "--label") if self.label else None
        return None if src is None or dst is None else (src, dst, label or "")


def change_of(key: bytes | None, value: bytes | None) -> Change:
    """Parse a change event. A table with no primary key has null keys, so the whole row is then its key."""
    primary, event = _payload(key, "key"), _payload(value, "value")
    if event is None:  # a tombstone, which is all that compaction leaves of a delete
        return Change(gone=None if primary is None else _canonical(primary))
    if not isinstance(event, dict):
        raise BadRecord("the value is no JSON object")
    if not ("op" in event and "source" in event and isinstance(event["source"], dict)):
        return _flattened(primary, event)
    op, before, after = event["op"], event.get("before"), event.get("after")
    if op in ("t", "m"):  # a message from the log has no row
        return Change(truncates=op == "t")
    if op not in (*_WRITES, "d"):
        raise BadRecord(f"the op {op!r:.40} is none of Debezium's")
    if op in _WRITES and not isinstance(after, dict):
        raise BadRecord('"after" is no row')
    if primary is None and op in ("u", "d") and not isinstance(before, dict):
        raise BadRecord('it has no key and no "before": add a primary key, or set REPLICA IDENTITY FULL')
    if op == "d":
        return Change(gone=_canonical(before if primary is None else primary))
    if primary is None:
        return Change(_canonical(before) if op == "u" else None, _canonical(after), after)
    return Change(None, _canonical(primary), after)


def _flattened(primary: Any, row: Row) -> Change:
    """Parse a row that the transformation ExtractNewRecordState has flattened."""
    if primary is None:
        raise BadRecord("it is no change event, and has no key")
    if row.get("__deleted") in ("true", True):
        return Change(gone=_canonical(primary))
    return Change(None, _canonical(primary), row)


def _payload(content: bytes | None, what: str) -> Any:
    if content is None:
        return None
    if content.startswith(_SCHEMA_REGISTRY_MAGIC):
        raise BadRecord(f"the {what} is in a schema registry's format: set {what}.converter to JsonConverter")
    try:
        parsed = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise BadRecord(f"the {what} is not JSON ({error}): set {what}.converter to JsonConverter") from None
    has_schema = isinstance(parsed, dict) and parsed.keys() == {"schema", "payload"}
    return parsed["payload"] if has_schema else parsed


def _canonical(key: Any) -> bytes:
    """The same bytes whether or not schemas are on, and whatever the order of the columns."""
    text = json.dumps(key, sort_keys=True, separators=(",", ":")).encode()
    if len(text) > MAX_RECORD_BYTES:
        raise BadRecord(f"the row's key has {len(text):,} bytes, over the limit of {MAX_RECORD_BYTES:,}")
    return text


def _field(row: Row, column: str, flag: str) -> str | None:
    if column not in row:
        raise BadRecord(f"the row has no column {column!r}: give {flag} one of {list(row)!a:.300}")
    value = row[column]
    if value == _UNAVAILABLE:
        raise BadRecord(f"the database left out the value of {column!r}: set REPLICA IDENTITY FULL")
    if type(value) not in (str, int, type(None)):
        raise BadRecord(f"the column {column!r} holds {value!a:.40}, and not a string or an integer")
    return None if value is None else str(value)
