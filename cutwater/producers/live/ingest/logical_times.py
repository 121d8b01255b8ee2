"""Reads times by their logical types in Kafka Connect and Debezium, which give each count's unit."""

import functools
import math
from collections.abc import Iterator

from cutwater.graph_io.times import UNITS
from cutwater.kafka.reader import Record
from cutwater.producers.live.decoding.decoder import Decoder
from cutwater.producers.live.decoding.writer_schema import UNDECLARED, WriterSchema
from cutwater.producers.live.ingest.fields import KEY, Path
from cutwater.producers.live.ingest.groups import RecordGroup

_CONNECT, _DEBEZIUM = "org.apache.kafka.connect.data.", "io.debezium.time."
_SECONDS = {
    f"{_CONNECT}Date": UNITS["days"],
    f"{_CONNECT}Timestamp": UNITS["ms"],
    f"{_DEBEZIUM}Date": UNITS["days"],
    f"{_DEBEZIUM}Timestamp": UNITS["ms"],
    f"{_DEBEZIUM}MicroTimestamp": UNITS["us"],
    f"{_DEBEZIUM}NanoTimestamp": UNITS["ns"],
}
_NO_MOMENTS = {f"{_CONNECT}Time"} | {
    _DEBEZIUM + name for name in ("Time", "MicroTime", "NanoTime", "MicroDuration", "NanoDuration", "Year")
}


def apply_logical_type(decoder: Decoder, group: RecordGroup, path: Path) -> None:
    """Correct the times that have been read from counts by their size alone."""
    is_in_key = path[0].partition(".")[0] == KEY
    steps = (*path[0].split(".")[1:], *path[1:]) if is_in_key else path

    def type_of(record: Record) -> str | None:
        return _logical_type(decoder.schema_of(record, "key" if is_in_key else "value") or UNDECLARED, steps)

    if not (type_of(group.records[0]) or type_of(group.records[-1])):
        return
    times = group.mapped.times
    for row, record, count in zip(group.rows.tolist(), group.records, group.column(path), strict=True):
        if type(count) is not int or math.isnan(times[row]) or not (name := type_of(record)):
            continue
        times[row] = count * _SECONDS.get(name, math.nan)
        if name in _NO_MOMENTS:
            reason = f"{'.'.join(path)} is of the type {name}, which is no moment in time"
            group.mapped.refuse([row], f"{reason}: give --time another field, or none for Kafka's timestamps")


@functools.lru_cache(256)
def _logical_type(schema: WriterSchema, path: Path) -> str | None:
    for name in path:
        schema = next((each.fields[name] for each in _nested(schema) if name in each.fields), UNDECLARED)
    return next((name for name in schema.names if name in _SECONDS or name in _NO_MOMENTS), None)


def _nested(schema: WriterSchema, depth: int = 3) -> Iterator[WriterSchema]:
    """Yield the type and those inside it, as a path leaves out a CloudEvent's `data` and a union's field."""
    yield schema
    for each in schema.fields.values() if depth else ():
        yield from _nested(each, depth - 1)
