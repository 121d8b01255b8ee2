"""Stops at an end or a label that a converter may have written in place of a null.

By default, every converter writes a column's default for its null, and Protobuf's reads as zero if it has
none. A schema says which values those are. JSON with schemas off does not, and Protobuf's omits the default.
"""

from collections.abc import Iterable

from cutwater.producers.live.debezium.changes import CREATE, DELETE, READ, UPDATE, Refusal, RowChange, Writer
from cutwater.producers.live.debezium.columns import EdgeColumns, is_same

_KEEP_NULLS = "value.converter.ignore.default.for.nullables=true"
_SETTINGS = {
    "JSON": "value.converter.replace.null.with.default=false",
    "Avro": f"{_KEEP_NULLS} (with Apicurio's converter, drop the column's default)",
    "JSON Schema": _KEEP_NULLS,
    "Protobuf": f"value.converter.optional.for.nullables=true and {_KEEP_NULLS}",
}


class NullCheck:
    """Learns from the records which writers keep nulls, and doubts the values of the others.

    Debezium leaves `source.snapshot` null outside a snapshot, and its default is "false". So a streamed
    change shows what its writer does with a null, and that holds for the connector's whole run.
    """

    def __init__(self, columns: EdgeColumns, keeper: Writer | None) -> None:
        self._columns, self._runs = columns, dict[Writer, bool]()
        self.keeper = keeper
        """The last writer that has left a null in a column with a default."""

    def look_ahead(self, changes: Iterable[RowChange]) -> None:
        for change in changes:
            if change.writer.run and change.op in (CREATE, UPDATE, DELETE):
                mark = change.source.get("snapshot", None if change.writer.format == "Protobuf" else "absent")
                if mark == "false":
                    self._runs.setdefault(change.writer, False)
                elif not (mark or change.writer.is_flattened):  # a transform may have filled the row alone
                    self._runs[change.writer] = True

    def require_true_values(self, change: RowChange) -> None:
        """Raise Refusal if an end or a label may stand for a null. Call it for each row, in order."""
        row, writer = change.after or {}, change.writer
        if change.op == READ and not writer.run and str(change.source.get("snapshot")).startswith("first"):
            self.keeper = None  # this may be another connector
        names = self._columns.names
        if any(row.get(name) is None and change.column(name).default is not None for name in names):
            self.keeper = writer
        keeps_nulls = writer == self.keeper or self._runs.get(writer)
        for name in names:
            value = row.get(name)
            is_no_label = name == self._columns.label and value == ""
            if not (value is None or is_no_label) and (doubt := _doubt(change, name, keeps_nulls)):
                raise Refusal(f"the column {name!r} holds {value!a:.40}, {doubt}. {_advice(change)}")


def _doubt(change: RowChange, name: str, keeps_nulls: bool | None) -> str | None:
    """Why the value may stand for a null. `keeps_nulls` is None until the writer has shown it either way."""
    value, column = (change.after or {})[name], change.column(name)
    if column.is_optional and not keeps_nulls and is_same(value, column.default):
        return "its default, which may have been written for a null"
    if isinstance(change.primary, dict) and name in change.primary:  # a primary key has no nulls
        return None
    if is_same(value, column.keywords.get("zero")):
        return "which is also how Protobuf reads a null"
    if change.schema is None and not keeps_nulls:
        return "and with no schema that cannot be told from a default that was written for a null"
    if column.keywords.get("hides_default") and keeps_nulls is False:
        return "and the converter writes defaults for nulls, which Protobuf's schema does not name"
    return None


def _advice(change: RowChange) -> str:
    settings = [_SETTINGS[change.writer.format]]
    if change.writer.is_flattened:
        settings.append("ExtractNewRecordState's transforms.NAME.replace.null.with.default=false")
    if change.schema is None:
        settings.append("value.converter.schemas.enable=true")
    return (
        f"Set {' and '.join(settings)}, take a new snapshot, and go on with --trust-values. "
        "If that was set from the start, or the column is never null, the flag is enough"
    )
