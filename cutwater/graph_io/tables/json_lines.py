"""JSON Lines: the input topic's records, or any objects with fields that name an edge's ends."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from cutwater.graph_io.chunk import Chunk, Reading, Unreadable, excerpt
from cutwater.graph_io.fields import OP_WORDS, plain
from cutwater.graph_io.options import NO_COLUMN, ReadOptions
from cutwater.graph_io.tables.columns import pick_columns
from cutwater.graph_io.text import NEWLINE, FirstLines, Lines, parse_lines
from cutwater.graph_io.times import NO_TIME_COLUMN, TimeFormat, recognise_time_format, with_times
from cutwater.jit import Array
from cutwater.schemas.encoded_ids import append_text
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT
from cutwater.schemas.json_scan import OPEN_OBJECT
from cutwater.schemas.limits import MAX_ID_BYTES
from cutwater.schemas.records.event_json import decode, decode_spans

Fields = dict[str, msgspec.Raw]

_OP_NAMES = {INSERT: b'"insert"', DELETE: b'"delete"', DELETE_VERTEX: b'"delete_vertex"'}
_OWN_NAMES = {name: name for name in ("op", "src", "dst", "id", "label", "props")}
_FIELDS = msgspec.json.Decoder(Fields)
_SAMPLE_RECORDS = 200


def is_json_lines(sample: FirstLines) -> bool:
    starts = ["".join(line[:100].split()) for _, line in sample.content()[:3]]
    if "".join(starts).startswith(('[{"', "[[")) or starts[:1] == ["{"]:
        raise Unreadable(
            "it is one JSON document. Write an event on each line, as `jq -c '.[]'` does. "
            "If it has `nodes` and `links` or `edges`, pass --format node-link."
        )
    return any(start.startswith('{"') for start in starts)


def read_json_lines(
    blocks: Callable[[], Iterator[bytes]], sample: FirstLines, options: ReadOptions, timed: bool
) -> Reading:
    objects = [_fields(line.encode()) for _, line in sample.content()[:_SAMPLE_RECORDS]]
    if objects and _is_apoc(objects[0]) and not (options.source or options.target or timed):
        apoc = _ObjectReader(
            {"src": "start", "dst": "end", "label": "label", "props": "properties"}, False, True
        )
        if options.label == NO_COLUMN:
            del apoc.names["label"]
        return Reading("jsonl", ["JSON Lines of Neo4j's APOC"], lambda: parse_lines(blocks(), apoc.parse))
    keys = list(dict.fromkeys(key for fields in objects for key in fields))
    renamed = any((options.source, options.target, options.op, options.label))
    is_own = not renamed and (not keys or ("op" in keys and ("src" in keys or "id" in keys)))
    facts, names = ["JSON Lines"], _OWN_NAMES
    header = list(dict.fromkeys([*_OWN_NAMES, *keys])) if is_own else keys
    columns = pick_columns(header, [[_text(fields, key) for key in header] for fields in objects], options)
    if not is_own:
        roles = zip(("src", "dst", "op", "label"), columns, strict=False)
        names = {name: header[at] for name, at in roles if 0 <= at < len(header)}
        names |= {plain(key): key for key in keys if plain(key) in ("id", "props")}
        facts.append(columns.describe(header, timed=False))
    reader = _ObjectReader(names, is_own)
    if timed:
        if not 0 <= columns.time < len(header):
            raise Unreadable(NO_TIME_COLUMN)
        key = header[columns.time]
        moments = [text for fields in objects if (text := _text(fields, key))]
        time_format = recognise_time_format(moments, options.time_format, key)
        reader = reader._replace(time=key, time_format=time_format)
        facts.append(f"times from {excerpt(key)} in {time_format.name}")
    read_time = reader.time_format.seconds if reader.time_format else None
    return Reading("jsonl", facts, lambda: parse_lines(blocks(), reader.parse), read_time=read_time)


def _is_apoc(fields: Fields) -> bool:
    """Whether it is a record of `apoc.export.json`, which writes the nodes first."""
    kind = _text(fields, "type")
    return (kind == "node" and "id" in fields) or (
        kind == "relationship" and {"start", "end"} <= fields.keys()
    )


class _ObjectReader(NamedTuple):
    names: dict[str, str]  # the file's name for each field of a record
    is_own: bool
    skips_nodes: bool = False
    time: str = ""
    time_format: TimeFormat | None = None

    def parse(self, lines: Lines) -> tuple[Chunk, int]:
        text = lines.text
        starts, ends, numbers = _records(lines)
        if self.skips_nodes:
            kept = np.array(
                [_text(_fields(each), "type") != "node" for each in _slices(text, starts, ends)], bool
            )
            starts, ends, numbers = starts[kept], ends[kept], numbers[kept]
        if self.is_own:
            events, rejects = decode_spans(text, starts, ends)
        if not self.is_own or any(reason.startswith("unknown op") for _, reason in rejects):
            events, rejects = decode([self._rewrite(record) for record in _slices(text, starts, ends)])
        chunk = Chunk(events, [(int(numbers[at]), reason) for at, reason in rejects])
        if self.time_format:
            good = np.delete(np.arange(len(starts)), [at for at, _ in rejects])
            buffer = bytearray(events.text)
            records = _slices(text, starts[good], ends[good])
            moments = [_text(_fields(record), self.time) for record in records]
            encoded_ids = np.array([append_text(moment.encode(), buffer) for moment in moments], np.int64)
            chunk = Chunk(events._replace(text=np.frombuffer(buffer, np.uint8)), chunk.faults, encoded_ids)
            chunk = with_times(chunk, numbers[good], self.time_format)
        return chunk, len(text)

    def _rewrite(self, record: bytes) -> bytes:
        """The record with the input topic's names for its fields and its op. If it is no object, itself."""
        if not (fields := _fields(record)):
            return record
        own = {name: fields[key] for name, key in self.names.items() if key in fields}
        for end in own.keys() & {"src", "dst"}:  # an end may be an object that has the id
            if memoryview(own[end])[:1] == b"{":
                own[end] = _fields(bytes(own[end])).get("id", own[end])
        op = OP_WORDS.get(_text(own, "op").strip().lower()) if "op" in self.names else INSERT
        if op is not None:
            own["op"] = msgspec.Raw(_OP_NAMES[op])
        if op == DELETE_VERTEX and "src" in own:
            own.setdefault("id", own["src"])
        return msgspec.json.encode(own)


def _records(lines: Lines) -> tuple[Array, Array, Array]:
    """The start, end and number of each line that is neither blank nor a comment."""
    text = lines.text
    ends = np.flatnonzero(text == NEWLINE)
    starts = np.concatenate([[0], ends[:-1] + 1])
    keep = text[starts] == OPEN_OBJECT
    odd = np.flatnonzero(~keep)
    keep[odd] = [line.strip(b" \t\r\x1a")[:1] not in b"#" for line in _slices(text, starts[odd], ends[odd])]
    return starts[keep], ends[keep], np.flatnonzero(keep) + lines.first


def _slices(text: Array, starts: Array, ends: Array) -> list[bytes]:
    view = memoryview(text)
    return [bytes(view[start:end]) for start, end in zip(starts.tolist(), ends.tolist(), strict=True)]


def _fields(record: bytes) -> Fields:
    try:
        return _FIELDS.decode(record.decode())
    except (ValueError, msgspec.DecodeError, RecursionError):
        return {}


def _text(fields: Fields, key: str) -> str:
    """A string's value, or any other value as it is written."""
    raw = bytes(fields.get(key, b""))
    if len(raw) > MAX_ID_BYTES:
        return ""
    return str(msgspec.json.decode(raw)) if raw.startswith(b'"') else raw.decode()
