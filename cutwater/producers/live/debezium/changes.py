"""What a change event says, in Debezium's envelope or flattened by ExtractNewRecordState."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from cutwater.kafka.reader import Record
from cutwater.producers.live.debezium.databases import unreadable_envelope
from cutwater.producers.live.debezium.row_schemas import row_schema
from cutwater.producers.live.decoding.connect_json import field_schema, payload_and_schema
from cutwater.producers.live.decoding.decoder import Decoder
from cutwater.producers.live.decoding.readers import WriterSchema
from cutwater.schemas.limits import MAX_RECORD_BYTES
from cutwater.schemas.records.event_record import BadRecord

Row = dict[str, Any]

CREATE, READ, UPDATE, DELETE, TRUNCATE, MESSAGE, TOMBSTONE = "c", "r", "u", "d", "t", "m", "tombstone"
_FLATTENED_SOURCE = "__source_"
_CONNECTOR_HEADER, _RUN_HEADER = "__debezium.context.connectorName", "__debezium.context.runId"
_OLD_KEY_HEADER = "__debezium.oldkey"


class Refusal(BadRecord):
    """The fault is the connector's, and not one record's. Skipping would lose good rows, so it never is."""


class Writer(NamedTuple):
    """Records with the same writer have passed through the same transforms and converter."""

    format: str = "JSON"
    is_flattened: bool = False
    run: str | None = None
    """Names one run of the connector, within which its settings stay. Older Debezium names none."""


class RowChange(NamedTuple):
    op: str
    primary: Any = None
    """The primary key's columns. A table that has none has null keys, so the whole row is then its key."""
    before: Row | None = None
    after: Row | None = None
    source: Mapping[str, Any] = {}
    """Where in the database's log the change is."""
    schema: Any = None
    """Connect's schema of a row, or None if the record has none."""
    writer: Writer = Writer()
    connector: str | None = None
    is_rekeyed: bool = False
    """Whether an insert is the second half of an update of the primary key."""

    @property
    def old_key(self) -> bytes:
        return _canonical(self.before if self.primary is None else self.primary)

    @property
    def new_key(self) -> bytes:
        return _canonical(self.after if self.primary is None else self.primary)


def changes_of(records: Sequence[Record], decoder: Decoder) -> list[RowChange | BadRecord]:
    """Each record's change, or why it cannot be read. Raises what `Decoder.decode` does."""
    changes: list[RowChange | BadRecord] = []
    row_schemas: dict[tuple[int, bool], Any] = {}

    def row_schema_of(written: WriterSchema, is_flattened: bool) -> Any:
        if (key := (id(written.root), is_flattened)) not in row_schemas:
            row_schemas[key] = row_schema(written, is_flattened)
        return row_schemas[key]

    keys, values = decoder.decode(records, "key"), decoder.decode(records, "value")
    for record, key, value in zip(records, keys, values, strict=True):
        if isinstance(key, str):  # the decoder takes a key such as 7 for text, but a row is stored under 7
            with suppress(ValueError, RecursionError):
                key = json.loads(record.key())
        try:
            change = _with_headers(_change_of(key, value), dict(record.headers() or ()))
            if (change.after or change.before) and (written := decoder.schema_of(record, "value")):
                schema = row_schema_of(written, change.writer.is_flattened)
                change = change._replace(schema=schema, writer=change.writer._replace(format=written.format))
            changes.append(change)
        except BadRecord as error:
            changes.append(error)
    return changes


def _change_of(key: Any, value: Any) -> RowChange:
    for side, decoded in ("value", value), ("key", key):
        if isinstance(decoded, BadRecord) or (isinstance(decoded, str) and decoded.startswith("Struct{")):
            cause = decoded if isinstance(decoded, BadRecord) else f"the {side} is a struct's text"
            raise BadRecord(f"{cause}; {side}.converter must be JsonConverter, or a schema registry's")
    (primary, _), (event, schema) = payload_and_schema(key), payload_and_schema(value)
    if event is None:  # all that compaction leaves of a delete; with no key it names no row
        return RowChange(MESSAGE if primary is None else TOMBSTONE, primary)
    if not isinstance(event, dict):
        raise BadRecord("the value is no JSON object")
    if not ("op" in event and isinstance(event.get("source"), dict)):
        return _flattened(primary, event, schema)
    connector = _text(event["source"].get("connector"))
    if refusal := unreadable_envelope(connector):
        raise Refusal(refusal)
    op, before, after = event["op"], event.get("before"), event.get("after")
    if op not in (CREATE, READ, UPDATE, DELETE, TRUNCATE, MESSAGE):
        raise BadRecord(f"the op {op!r:.40} is none of Debezium's")
    if op in (CREATE, READ, UPDATE) and not isinstance(after, dict):
        raise BadRecord('"after" is no row')
    before = before if isinstance(before, dict) else None
    if primary is None and op in (UPDATE, DELETE) and before is None:
        raise BadRecord('it has no key and no "before": add a primary key, or set REPLICA IDENTITY FULL')
    after, schema = after if isinstance(after, dict) else None, schema and field_schema(schema, "after")
    return RowChange(op, primary, before, after, event["source"], schema, connector=connector)


def _flattened(primary: Any, row: Row, schema: Any) -> RowChange:
    if primary is None:
        raise BadRecord("it is no change event, and has no key")
    added = (name for name in row if name.startswith(_FLATTENED_SOURCE))
    source = {name.removeprefix(_FLATTENED_SOURCE): row[name] for name in added}
    rest = source, schema, Writer(is_flattened=True), _text(source.get("connector", row.get("__connector")))
    if row.get("__deleted") in ("true", True):
        return RowChange(DELETE, primary, row, None, *rest)
    is_read = str(source.get("snapshot") or "false").lower() != "false"
    return RowChange(READ if is_read else UPDATE, primary, None, row, *rest)


def _with_headers(change: RowChange, headers: Mapping[str, Any]) -> RowChange:
    if not headers:
        return change
    return change._replace(
        writer=change.writer._replace(run=_text(headers.get(_RUN_HEADER))),
        connector=change.connector or _text(headers.get(_CONNECTOR_HEADER)),
        is_rekeyed=_OLD_KEY_HEADER in headers,
    )


def _text(value: Any) -> str | None:
    """Read a name from a field, or from a header, which `header.converter` may have made JSON."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
        if value.startswith(("{", '"')):
            with suppress(ValueError, RecursionError):
                value, _ = payload_and_schema(json.loads(value))
    return str(value) if value else None


def _canonical(key: Any) -> bytes:
    """Encode a row's key, the same whether or not schemas are on, and whatever the order of the columns."""
    text = json.dumps(key, sort_keys=True, separators=(",", ":"), default=str).encode()
    if len(text) > MAX_RECORD_BYTES:
        raise BadRecord(f"the row's key has {len(text):,} bytes, over the limit of {MAX_RECORD_BYTES:,}")
    return text
