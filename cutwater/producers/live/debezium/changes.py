"""What a change event says, in Debezium's envelope or flattened by ExtractNewRecordState."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from cutwater.kafka.reader import Record
from cutwater.producers.live.decoding.connect_json import field_schema, payload_and_schema
from cutwater.producers.live.decoding.decoder import Decoder
from cutwater.schemas.event_record import BadRecord
from cutwater.schemas.limits import MAX_RECORD_BYTES

Row = dict[str, Any]

CREATE, READ, UPDATE, DELETE, TRUNCATE, MESSAGE, TOMBSTONE = "c", "r", "u", "d", "t", "m", "tombstone"
_FLATTENED_SOURCE = "__source_"


class Change(NamedTuple):
    op: str
    primary: Any = None
    """The primary key's columns. A table that has none has null keys, so the whole row is then its key."""
    before: Row | None = None
    after: Row | None = None
    source: Mapping[str, Any] = {}
    """Where in the database's log the change is."""
    schema: Any = None
    """Connect's schema of a row, if the record has it."""

    @property
    def old_key(self) -> bytes:
        return _canonical(self.before if self.primary is None else self.primary)

    @property
    def new_key(self) -> bytes:
        return _canonical(self.after if self.primary is None else self.primary)


def changes_of(records: Sequence[Record], decoder: Decoder) -> list[Change | BadRecord]:
    """Each record's change, or why it cannot be read. Raises what `Decoder.decode` does."""
    changes: list[Change | BadRecord] = []
    keys, values = decoder.decode(records, "key"), decoder.decode(records, "value")
    for record, key, value in zip(records, keys, values, strict=True):
        if isinstance(key, str):  # the decoder takes a key such as 7 for text, but a row is stored under 7
            with suppress(ValueError, RecursionError):
                key = json.loads(record.key())
        try:
            changes.append(_change_of(key, value))
        except BadRecord as error:
            changes.append(error)
    return changes


def _change_of(key: Any, value: Any) -> Change:
    for side, decoded in ("value", value), ("key", key):
        if isinstance(decoded, BadRecord) or (isinstance(decoded, str) and decoded.startswith("Struct{")):
            cause = decoded if isinstance(decoded, BadRecord) else f"the {side} is a struct's text"
            raise BadRecord(f"{cause}; {side}.converter must be JsonConverter, or a schema registry's")
    (primary, _), (event, schema) = payload_and_schema(key), payload_and_schema(value)
    if event is None:  # all that compaction leaves of a delete; with no key it names no row
        return Change(MESSAGE if primary is None else TOMBSTONE, primary)
    if not isinstance(event, dict):
        raise BadRecord("the value is no JSON object")
    if not ("op" in event and isinstance(event.get("source"), dict)):
        return _flattened(primary, event, schema)
    op, before, after = event["op"], event.get("before"), event.get("after")
    if op not in (CREATE, READ, UPDATE, DELETE, TRUNCATE, MESSAGE):
        raise BadRecord(f"the op {op!r:.40} is none of Debezium's")
    if op in (CREATE, READ, UPDATE) and not isinstance(after, dict):
        raise BadRecord('"after" is no row')
    before = before if isinstance(before, dict) else None
    if primary is None and op in (UPDATE, DELETE) and before is None:
        raise BadRecord('it has no key and no "before": add a primary key, or set REPLICA IDENTITY FULL')
    return Change(op, primary, before, after, event["source"], schema and field_schema(schema, "after"))


def _flattened(primary: Any, row: Row, schema: Any) -> Change:
    if primary is None:
        raise BadRecord("it is no change event, and has no key")
    added = (name for name in row if name.startswith(_FLATTENED_SOURCE))
    source = {name.removeprefix(_FLATTENED_SOURCE): row[name] for name in added}
    if row.get("__deleted") in ("true", True):
        return Change(DELETE, primary, row, None, source, schema)
    is_read = str(source.get("snapshot") or "false").lower() != "false"
    return Change(READ if is_read else UPDATE, primary, None, row, source, schema)


def _canonical(key: Any) -> bytes:
    """The same bytes whether or not schemas are on, and whatever the order of the columns."""
    text = json.dumps(key, sort_keys=True, separators=(",", ":"), default=str).encode()
    if len(text) > MAX_RECORD_BYTES:
        raise BadRecord(f"the row's key has {len(text):,} bytes, over the limit of {MAX_RECORD_BYTES:,}")
    return text
