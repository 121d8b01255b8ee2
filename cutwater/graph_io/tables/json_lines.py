"""JSON Lines and JSON arrays: the input topic's records, or objects whose fields are a table's columns."""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from cutwater.graph_io.chunk import Chunk, Reading, Unreadable, one_line
from cutwater.graph_io.options import ReadOptions
from cutwater.graph_io.text import NEWLINE, FirstLines, Lines, parse_lines
from cutwater.jit import Array
from cutwater.schemas.json_scan import OPEN_OBJECT
from cutwater.schemas.records.event_json import decode, decode_spans

if TYPE_CHECKING:
    from cutwater.graph_io.tables.arrow_tables import TypedTable

_OWN_NAMES = "op", "src", "dst", "label", "props", "id"
_APOC_NAMES = ["start", "end", "label", "properties"]
_OBJECT, _RAW_OBJECT = msgspec.json.Decoder(dict), msgspec.json.Decoder(dict[str, msgspec.Raw])
_SAMPLE_RECORDS, _BATCH_RECORDS = 200, 1 << 14


def is_json_lines(sample: FirstLines) -> bool:
    starts = ["".join(line[:100].split()) for _, line in sample.content()[:3]]
    if starts[:1] == ["{"]:
        raise Unreadable(
            "it is JSON with an object over several lines. Write an event on each line, as `jq -c .` does, "
            "or one array of them. If it has `nodes` and `links` or `edges`, pass --format node-link."
        )
    return any(start.startswith('{"') for start in starts) or "".join(starts).startswith(("[{", "[[", "[]"))


def read_json_lines(
    blocks: Callable[[], Iterator[bytes]], sample: FirstLines, options: ReadOptions, timed: bool
) -> Reading:
    records = [line.encode() for _, line in sample.content()[:_SAMPLE_RECORDS]]
    if not (records and records[0].lstrip().startswith(b"[")):
        return _read_objects(blocks, records, "JSON Lines", options, timed)
    try:
        data = b"".join(blocks()).decode("utf-8-sig")
        if "".join(data[:100].split()).startswith("[["):
            from cutwater.graph_io.tables.arrow_tables import columns_of, read_columns, recognise_table

            columns, header = columns_of(msgspec.json.decode(data))
            table = recognise_table(header or None, columns, options, timed)
            return read_columns(table, columns, "JSON array")
        items = msgspec.json.decode(data, type=list[msgspec.Raw])
    except (ValueError, RecursionError) as error:
        raise Unreadable(f"cannot read it as one JSON array: {one_line(error)}.") from None
    lines = [bytes(each).replace(b"\n", b" ") + b"\n" for each in items]  # JSON has one only as a space

    def joined() -> Iterator[bytes]:
        return (b"".join(lines[at : at + _BATCH_RECORDS]) for at in range(0, len(lines), _BATCH_RECORDS))

    return _read_objects(joined, lines[:_SAMPLE_RECORDS], "JSON array", options, timed)._replace(unit="item")


def _read_objects(
    blocks: Callable[[], Iterator[bytes]], head: list[bytes], title: str, options: ReadOptions, timed: bool
) -> Reading:
    """The input topic's own records go through its kernel, and any others through their columns."""
    objects = [_decoded(record) for record in head]
    keys = list(dict.fromkeys(key for fields in objects for key in fields))
    has_row_ids = any("id" in fields and fields.get("dst") is not None for fields in objects)
    has_own_names = not keys or ("op" in keys and ("src" in keys or "id" in keys))
    is_own = has_own_names and not any(
        (has_row_ids, options.source, options.target, options.op, options.label)
    )
    is_apoc = bool(objects) and _is_apoc(objects[0]) and not (options.source or options.target or timed)
    if is_apoc:
        keys, objects, title = _APOC_NAMES, [], "JSON Lines of Neo4j's APOC"
        options = replace(options, source="start", target="end")
    header = list(dict.fromkeys([*_OWN_NAMES, *keys] if is_own else keys))

    @functools.cache
    def table() -> "TypedTable":
        from cutwater.graph_io.tables.arrow_tables import recognise_table  # pyarrow is slow to import

        sample = [[fields.get(key) for fields in objects] for key in header]
        found = recognise_table(header, sample, options, timed)
        own_props = "properties" if is_apoc else "props"
        return found._replace(props=header.index(own_props)) if is_apoc or is_own else found

    def parse(lines: Lines) -> tuple[Chunk, int]:
        spans = _records(lines)
        if is_own and not timed:
            events, rejects = decode_spans(lines.text, *spans[:2])
            # A record that the topic would reject may be a table's row, with an op such as "ADD".
            rejected = spans[:, [at for at, _ in rejects]]
            if not (rejects and _as_rows(table(), lines, rejected, options).events.size):
                return Chunk(events, [(int(spans[2, at]), why) for at, why in rejects]), len(lines.text)
        return _as_rows(table(), lines, spans, options, is_own, is_apoc), len(lines.text)

    if is_own and not timed:
        return Reading("jsonl", [title], lambda: parse_lines(blocks(), parse), header=header)
    return table().reading(title, lambda: parse_lines(blocks(), parse), "jsonl")._replace(unit="line")


def _is_apoc(fields: dict[str, Any]) -> bool:
    """Whether it is a record of `apoc.export.json`, which writes the nodes first."""
    kind = fields.get("type")
    return "id" in fields if kind == "node" else kind == "relationship" and {"start", "end"} <= fields.keys()


def _as_rows(
    table: "TypedTable",
    lines: Lines,
    spans: Array,
    options: ReadOptions,
    is_own: bool = False,
    skips_nodes: bool = False,
) -> Chunk:
    records, numbers = _slices(lines.text, *spans[:2]), spans[2]
    objects = list(map(_decoded, records))
    if skips_nodes:
        kept = [at for at, fields in enumerate(objects) if fields.get("type") != "node"]
        records, objects, numbers = [records[at] for at in kept], [objects[at] for at in kept], numbers[kept]
    # The first records, which gave the header, may have had no op, no label or no props.
    keys, header, columns = set().union(*objects), list(table.header or ()), table.columns._asdict()
    for key in sorted({"op", "label", "props"} & keys - {*header}):
        if key == "props":
            table = table._replace(props=len(header))
        elif columns[key] < 0 and getattr(options, key) is None:
            columns[key] = len(header)
        header.append(key)
    table = table._replace(header=header, columns=type(table.columns)(**columns))

    def column_at(at: int) -> list[Any]:
        values = list(map(dict.get, objects, itertools.repeat(key := header[at])))
        if at != table.props or key not in keys:
            return values
        pairs = zip(records, values, strict=True)  # an object is kept byte for byte
        return [_RAW_OBJECT.decode(record)[key] if type(each) is dict else each for record, each in pairs]

    chunk, faults = table.chunk(column_at, numbers), []
    for number, cause in chunk.faults:  # the topic's parser tells best what is wrong with one of its records
        if not objects[at := int(np.searchsorted(numbers, number))] or is_own:
            cause = dict(decode([records[at]])[1]).get(0, cause)
        faults.append((number, cause))
    return chunk._replace(faults=faults)


def _records(lines: Lines) -> Array:
    """The start, end and number of each line that is neither blank nor a comment, as three rows."""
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


def _decoded(record: bytes) -> dict[str, Any]:
    try:
        return _OBJECT.decode(record)
    except (ValueError, RecursionError):
        return {}
