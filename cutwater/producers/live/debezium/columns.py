"""Reads a row's edge, and refuses numbers that JsonConverter has written in base64."""

import base64
import re
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from cutwater.producers.live.debezium.changes import Refusal, Row, RowChange
from cutwater.producers.live.decoding.connect_json import with_decimals
from cutwater.producers.live.decoding.ids import decimal_of, id_text
from cutwater.producers.live.keyed_bridge import edge_text
from cutwater.schemas.records.event_record import BadRecord

_UNAVAILABLE = "__debezium_unavailable_value"
_SHORT_BASE64 = re.compile(r"(?:[A-Za-z0-9+/]{4}){0,2}[A-Za-z0-9+/]{2}(?:[A-Za-z0-9+/]{2}|[A-Za-z0-9+/]=|==)")
_TELLING_IDS = 16
"""The fewest ids with no padding that do not all read as positive numbers in base64 by chance."""


class EdgeColumns(NamedTuple):
    src: str
    dst: str
    label: str | None = None

    @property
    def names(self) -> list[str]:
        return [name for name in self if name]

    def edge_of(self, row: Row, change: RowChange) -> bytes | None:
        """The `edge_text` of one of the change's rows, or None if an end is null."""
        src, dst = _field(row, self.src, "--source", change), _field(row, self.dst, "--target", change)
        label = _field(row, self.label, "--label", change) if self.label else None
        return None if src is None or dst is None else edge_text(src, dst, label or "")


def is_same(value: Any, other: Any) -> bool:
    """Whether a column's value equals one from its schema. Protobuf's JSON has a 64-bit integer as text."""
    return other is not None and (value == other or str(value) == str(other))


def decimals_in_base64(columns: EdgeColumns, changes: Iterable[RowChange]) -> Refusal | None:
    """The error for changes with no schema, if one end of theirs looks like NUMERIC in base64 throughout."""
    rows = [change.after for change in changes if change.after and change.schema is None]
    for name in columns.src, columns.dst:
        values = [row[name] for row in rows if row.get(name) is not None]
        if all(isinstance(value, str) for value in values) and _are_decimals(set(values)):
            return Refusal(
                f"the column {name!r} holds {values[0]!a}, which looks like a NUMERIC in base64: set "
                "decimal.handling.mode=string, and value.converter.replace.null.with.default=false, take a "
                "new snapshot, and go on with --trust-values. If the column holds text, the flag is enough"
            )
    return None


def _are_decimals(texts: Collection[str]) -> bool:
    if not all(map(_SHORT_BASE64.fullmatch, texts)):
        return False
    if any(text.endswith("=") for text in texts):
        return True
    # Names such as Anna and Carl are base64 too, but their last letters have one case.
    lasts = "".join(text[-1] for text in texts)
    is_mixed = lasts.lower() != lasts != lasts.upper()
    return len(texts) >= _TELLING_IDS and is_mixed and all(base64.b64decode(text)[0] < 0x80 for text in texts)


def _field(row: Row, column: str, flag: str, change: RowChange) -> str | None:
    declared = change.column(column)
    if column not in row and not declared.is_optional:  # Protobuf leaves a null out
        raise BadRecord(f"the row has no column {column!r}: give {flag} one of {list(row)!a:.300}")
    value = with_decimals(row.get(column), declared)
    if value == "" == declared.keywords.get("zero"):  # no id is empty
        return None
    if value == _UNAVAILABLE:
        raise BadRecord(f"the database left out the value of {column!r}: set REPLICA IDENTITY FULL")
    if isinstance(value, dict) and value.keys() - {"precision"} == {"scale", "value"}:  # a NUMERIC's struct
        value = decimal_of(value["value"], value["scale"])
    return None if value is None else id_text(value, f"the column {column!r}")
