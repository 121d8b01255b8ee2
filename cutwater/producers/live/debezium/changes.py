"""What a change event says, in Debezium's envelope or flattened by ExtractNewRecordState."""

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from cutwater.kafka.reader import Record
from cutwater.producers.live.debezium.databases import NO_ROWS
from cutwater.producers.live.decoding.connect_json import payload_of
from cutwater.producers.live.decoding.decoder import Decoder
from cutwater.producers.live.decoding.writer_schema import UNDECLARED, WriterSchema
from cutwater.schemas.records.event_record import BadRecord

Row = dict[str, Any]
_Content = tuple[str, Row | None, Row | None, Row]
"""A change's op, its rows before and after, and its source."""

CREATE, READ, UPDATE, DELETE, TRUNCATE, MESSAGE, TOMBSTONE = "c", "r", "u", "d", "t", "m", "tombstone"
_FLATTENED_SOURCE = "__source_"
_CONNECTOR_HEADER, _RUN_HEADER = "__debezium.context.connectorName", "__debezium.context.runId"
_OLD_KEY_HEADER = "__debezium.oldkey"


class Refusal(BadRecord):
    """A fault of the connector, and not of one record. It is never skipped, as that would lose good rows."""


class Writer(NamedTuple):
    """What wrote a record. Those with the same writer have passed the same transforms and converter."""

    format: str = "JSON"
    is_flattened: bool = False
    run: str | None = None
    """Names one run of the connector, within which its settings stay. Older Debezium names none."""


class RowChange(NamedTuple):
    op: str
    primary: Any
    """The primary key's columns. A table that has none has null keys, so the whole row is then its key."""
    before: Row | None
    after: Row | None
    source: Row
    """Where in the database's log the change is."""
    schema: WriterSchema | None
    """The schema of a row, or None if the record has none."""
    writer: Writer
    connector: str | None
    is_rekeyed: bool
    """Whether an insert is the second half of an update of the primary key."""

    def column(self, name: str) -> WriterSchema:
        return self.schema.field(name) if self.schema else UNDECLARED

    @property
    def old_key(self) -> bytes:
        return _canonical(self.before if self.primary is None else self.primary)

    @property
    def new_key(self) -> bytes:
        return _canonical(self.after if self.primary is None else self.primary)


def changes_of(records: Sequence[Record], decoder: Decoder) -> list[RowChange | BadRecord]:
    """Return each record's change, or why it cannot be read. Raises what `Decoder.decode` does."""
    changes: list[RowChange | BadRecord] = []
    keys, values = decoder.decode(records, "key"), decoder.decode(records, "value")
    for record, key, value in zip(records, keys, values, strict=True):
        if isinstance(key, str):  # the decoder takes a key such as 7 for text, but a row is stored under 7
            with suppress(ValueError, RecursionError):
                key = json.loads(record.key())
        try:
            event, primary = _readable(value, "value"), _readable(key, "key")
            schema, headers = decoder.schema_of(record, "value"), dict(record.headers() or ())
            changes.append(_change_of(event, primary, schema, headers))
        except BadRecord as error:
            changes.append(error)
    return changes


def _readable(decoded: Any, side: str) -> Any:
    if isinstance(decoded, BadRecord) or (isinstance(decoded, str) and decoded.startswith("Struct{")):
        cause = decoded if isinstance(decoded, BadRecord) else f"the {side} is a struct's text"
        raise BadRecord(f"{cause}; {side}.converter must be JsonConverter, or a schema registry's")
    return payload_of(decoded)


def _change_of(event: Any, primary: Any, schema: WriterSchema | None, headers: Row) -> RowChange:
    is_flattened = isinstance(event, dict) and not ("op" in event and isinstance(event.get("source"), dict))
    op, before, after, source = (_flattened if is_flattened else _enveloped)(event, primary)
    writer = Writer(schema.format if schema else "JSON", is_flattened, _text(headers.get(_RUN_HEADER)))
    connector = _text(source.get("connector")) or _text(headers.get(_CONNECTOR_HEADER))
    schema = schema.field("after") if schema and not is_flattened else schema
    return RowChange(
        op, primary, before, after, source, schema, writer, connector, _OLD_KEY_HEADER in headers
    )


def _enveloped(event: Any, primary: Any) -> _Content:
    if event is None:  # all that compaction leaves of a delete; with no key it names no row
        return MESSAGE if primary is None else TOMBSTONE, None, None, {}
    if not isinstance(event, dict):
        raise BadRecord("the value is no JSON object")
    if name := NO_ROWS.get(_text(event["source"].get("connector")) or ""):
        raise Refusal(
            f"it is from {name}, whose change events hold no whole rows. Only PostgreSQL is supported"
        )
    op, before, after = event["op"], event.get("before"), event.get("after")
    if op not in (CREATE, READ, UPDATE, DELETE, TRUNCATE, MESSAGE):
        raise BadRecord(f"the op {op!r:.40} is none of Debezium's")
    if op in (CREATE, READ, UPDATE) and not isinstance(after, dict):
        raise BadRecord('"after" is no row')
    before = before if isinstance(before, dict) else None
    if primary is None and op in (UPDATE, DELETE) and before is None:
        raise BadRecord('it has no key and no "before": add a primary key, or set REPLICA IDENTITY FULL')
    return op, before, after if isinstance(after, dict) else None, event["source"]


def _flattened(row: Any, primary: Any) -> _Content:
    if primary is None:
        raise BadRecord("it is no change event, and has no key")
    added = (name for name in row if name.startswith(_FLATTENED_SOURCE))
    source = {name.removeprefix(_FLATTENED_SOURCE): row[name] for name in added}
    source.setdefault("connector", row.get("__connector"))
    if row.get("__deleted") in ("true", True):
        return DELETE, row, None, source
    is_read = str(source.get("snapshot") or "false").lower() != "false"
    return READ if is_read else UPDATE, None, row, source


def _text(value: Any) -> str | None:
    """Read a field or a header, which is bare text unless `header.converter` has made it JSON."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
        if value.startswith(("{", '"')):
            with suppress(ValueError, RecursionError):
                value = payload_of(json.loads(value))
    return str(value) if value else None


def _canonical(key: Any) -> bytes:
    """Encode a key alike whether or not schemas are on, and whatever the order of its columns."""
    return json.dumps(key, sort_keys=True, separators=(",", ":"), default=str).encode()
