"""JSON Lines and JSON arrays: the input topic's records, or objects whose fields are a table's columns."""

import itertools
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from cutwater.graph_io.chunk import Chunk, Reading, Unreadable, reading_as
from cutwater.graph_io.fields import named
from cutwater.graph_io.tables.columns import Columns
from cutwater.graph_io.tables.schema import TableSchema
from cutwater.graph_io.text import NEWLINE, FirstLines, InputFile, Lines, parse_lines
from cutwater.jit import Array
from cutwater.schemas.json_scan import OPEN_OBJECT
from cutwater.schemas.records.event_json import decode, decode_spans

_OWN_NAMES = "src", "dst", "op", "label", "props", "id"
_APOC_NAMES = "start", "end", "label", "properties"
_OBJECT, _RAW_OBJECT = msgspec.json.Decoder(dict), msgspec.json.Decoder(dict[str, msgspec.Raw])
_SAMPLE_RECORDS = 200


def is_json_lines(sample: FirstLines) -> bool:
    starts = ["".join(line[:100].split()) for _, line in sample.content()[:3]]
    if starts[:1] == ["{"]:
        raise Unreadable(
            "it is JSON with an object over several lines. Write an event on each line, as `jq -c .` does, "
            "or one array of them. If it has `nodes` and `links` or `edges`, pass --format node-link."
        )
    return any(start.startswith('{"') for start in starts) or "".join(starts).startswith(("[{", "[[", "[]"))


def read_json_lines(file: InputFile) -> Reading:
    start = "".join("".join(line[:100] for _, line in file.sample.content()[:2]).split())
    if not start.startswith("["):
        return _read_objects(file, "JSON Lines")
    with reading_as("one JSON array", "Write it whole, with an object or an array for each edge."):
        if start.startswith("[["):
            from cutwater.graph_io.tables.arrow_tables import of_rows

            held = of_rows(msgspec.json.decode(file.whole()))
            return held.reading(held.schema(file.options, file.timed), "JSON array")
        items = msgspec.json.decode(file.whole(), type=list[msgspec.Raw])
    lines = (bytes(each).replace(b"\n", b" ") + b"\n" for each in items)  # JSON has one only as a space
    return _read_objects(file.converted(lines), "JSON array")._replace(unit="item")


def _read_objects(file: InputFile, title: str) -> Reading:
    """The input topic's own records go through its kernel, and any others through their columns."""
    options, objects = file.options, [_decoded(line) for _, line in file.sample.content()[:_SAMPLE_RECORDS]]
    keys = list(dict.fromkeys(itertools.chain(*objects)))
    has_row_ids = any("id" in fields and fields.get("dst") is not None for fields in objects)
    has_own_names = not keys or ("op" in keys and ("src" in keys or "id" in keys))
    is_own = has_own_names and not (has_row_ids or options.picks_columns)
    header = list(dict.fromkeys([*_OWN_NAMES, *keys])) if is_own else keys
    if is_apoc := bool(objects) and _is_apoc(objects[0]) and not (options.source or options.target):
        header, objects, title = list(_APOC_NAMES), [], "JSON Lines of Neo4j's APOC"
        options = replace(options, source="start", target="end")
    if is_own and not file.timed:
        schema = TableSchema(Columns(0, 1, 2, 3, min(named("time", header), default=-1)), header)
    else:
        from cutwater.graph_io.tables.arrow_tables import typed_schema  # pyarrow is slow to import

        sample = [[fields.get(key) for fields in objects] for key in header]
        schema = typed_schema(header, sample, options, file.timed)
    if is_own or is_apoc:
        schema = schema._replace(props=header.index("props" if is_own else "properties"))

    def parse(lines: Lines) -> tuple[Chunk, int]:
        spans = _records(lines)
        if is_own and not file.timed:
            events, rejects = decode_spans(lines.text, *spans[:2])
            # A record that the topic would reject may be a table's row, with an op such as "ADD".
            if not (rejects and as_rows(lines.text, spans[:, [at for at, _ in rejects]]).events.size):
                return Chunk(events, [(int(spans[2, at]), why) for at, why in rejects]), len(lines.text)
        return as_rows(lines.text, spans), len(lines.text)

    def as_rows(text: Array, spans: Array) -> Chunk:
        from cutwater.graph_io.tables.arrow_tables import typed_chunk, typed_positions

        records, numbers = _slices(text, *spans[:2]), spans[2]
        objects = list(map(_decoded, records))
        if is_apoc:
            kept = [at for at, fields in enumerate(objects) if fields.get("type") != "node"]
            records, objects = [records[at] for at in kept], [objects[at] for at in kept]
            numbers = numbers[kept]
        # The first records, which gave the header, may have had no op, no label or no props.
        late = {"op", "label", "props"} & set().union(*objects) - {*header}
        names = {key: key for key in late if not getattr(options, key, None)}
        names |= {role: header[at] for role, at in typed_positions(schema).items()}
        columns = {role: list(map(dict.get, objects, itertools.repeat(key))) for role, key in names.items()}
        for at, props in enumerate(columns.get("props", ())):
            if type(props) is dict:  # it is kept byte for byte
                columns["props"][at] = _RAW_OBJECT.decode(records[at])[names["props"]]
        chunk, faults = typed_chunk(schema, columns, numbers), []
        for number, cause in chunk.faults:  # the topic's parser tells best what is wrong with its records
            if not objects[at := int(np.searchsorted(numbers, number))] or is_own:
                cause = dict(decode([records[at]])[1]).get(0, cause)
            faults.append((number, cause))
        return chunk._replace(faults=faults)

    return schema.reading("jsonl", [title], lambda: parse_lines(file.blocks(), parse), "line")


def _is_apoc(fields: dict[str, Any]) -> bool:
    """Whether it is a record of `apoc.export.json`, which writes the nodes first."""
    kind = fields.get("type")
    return "id" in fields if kind == "node" else kind == "relationship" and {"start", "end"} <= fields.keys()


def _records(lines: Lines) -> Array:
    """Return the start, end and number of each line that is neither blank nor a comment, as three rows."""
    text = lines.text
    ends = np.flatnonzero(text == NEWLINE)
    starts = np.concatenate([[0], ends[:-1] + 1])
    keep = text[starts] == OPEN_OBJECT
    odd = np.flatnonzero(~keep)
    keep[odd] = [line.strip(b" \t\r\x1a")[:1] not in b"#" for line in _slices(text, starts[odd], ends[odd])]
    return np.stack([starts[keep], ends[keep], np.flatnonzero(keep) + lines.first])


def _slices(text: Array, starts: Array, ends: Array) -> list[bytes]:
    view = memoryview(text)
    return [bytes(view[start:end]) for start, end in zip(starts.tolist(), ends.tolist(), strict=True)]


def _decoded(record: bytes | str) -> dict[str, Any]:
    try:
        return _OBJECT.decode(record)
    except (ValueError, RecursionError):
        return {}
