"""Several files as one table, as Spark, Hive and `cutwater export` write it. They are read in name order.

A folder such as `op=add` gives its files a column. Where that takes deletes away from the inserts that they
follow, the rows are put in order again.
"""

import hashlib
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np

from cutwater.errors import CutwaterError
from cutwater.graph_io.chunk import Chunk, Ids, Reading, Unreadable, excerpt, joined_ids, naming
from cutwater.graph_io.fields import EXPECTED_OPS, find_roles, named, op_words
from cutwater.graph_io.members import Members, in_natural_order
from cutwater.graph_io.options import NO_COLUMN, ReadOptions
from cutwater.graph_io.recognise import recognise
from cutwater.graph_io.source import Source
from cutwater.graph_io.tables.columns import pick_columns
from cutwater.graph_io.times import recognise_time_format
from cutwater.jit import Array
from cutwater.schemas.encoded_ids import ABSENT, append_text
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, EventBatch, concatenate
from cutwater.schemas.packed import trimmed_events
from cutwater.state.edge_hashes import edge_hashes

_WHOLE_GRAPHS = "metis", "mtx", "dimacs", "pajek", "matrix", "graphml", "gexf", "gml", "node-link"
_KEY = re.compile(r"([^/=]+)=([^/]*)/")
_NULL = "__HIVE_DEFAULT_PARTITION__"
_ROLES = "op", "label", "time"
_AS_ONE_FILE = "the rows as one file, in their order."
_CHUNK_ROWS = 1 << 16


class _PartFile(NamedTuple):
    """A file, and what the names of its folders say of its rows."""

    open: Callable[[], Source]
    size: int
    keys: dict[str, str]
    op: int = INSERT
    label: str = ""
    time: str = ""


def folder_keys(name: str) -> dict[str, str]:
    """The columns that the folders of a path give, as `op=add/` does. A year and a month make a date."""
    keys = {unquote(key): "" if value == _NULL else unquote(value) for key, value in _KEY.findall(name)}
    if "year" in keys and "month" in keys:
        keys.setdefault("date", "{year}-{month:0>2}-{day:0>2}".format_map({"day": "1"} | keys))
    return keys


class PartFiles:
    """Stands in for the `Source` of one file. Only one part is open at a time."""

    def __init__(self, name: str, members: Members) -> None:
        self.name, self.position, self._members = name, 0, members
        self._parts = [_PartFile(each, each().size or 0, folder_keys(path)) for path, each in members.items()]
        self.size = sum(part.size for part in self._parts)

    def digest(self) -> bytes:
        """Hash the files in name order. A replay's stored position has this, so the rule cannot change."""
        digests = [each().digest() for each in self._members.values()]
        return digests[0] if len(digests) == 1 else hashlib.sha256(b"".join(digests)).digest()

    def reading(self, options: ReadOptions, timed: bool) -> Reading:
        """Recognise the largest part, which has the most evidence. The others must be laid out as it is."""
        largest = max(self._parts, key=lambda part: part.size)
        keys, source = list(largest.keys), largest.open()
        asked = {role: key for role in _ROLES if (key := getattr(options, role)) in keys}
        own = replace(options, **dict.fromkeys(asked, NO_COLUMN))  # type: ignore[arg-type]
        try:
            model = _recognised(source, own, False)
        except CutwaterError:
            _refuse_ends_in_folders(["src", "dst"], keys, options)
            raise
        if model.format in _WHOLE_GRAPHS and len(self._parts) > 1:
            raise Unreadable("each of its files is a whole graph. Name one with --member.")
        header = list(model.header or ("src", "dst"))
        _refuse_ends_in_folders(header, [key for key in keys if key not in (model.header or ())], options)
        has = {role: at >= 0 for role, at in zip(_ROLES, model.columns[2:], strict=False)}
        has = has or {"op": model.format == "jsonl", "time": own.time is None and bool(named("time", header))}
        picked = {
            role: key
            for role, key in self._keys_by_role(header, keys).items()
            if getattr(options, role) is None and (key in header or not has.get(role))
        } | asked
        has_deletes = self._read_folders(picked) or ("label" in picked and has["op"])
        if not has["op"] and any(part.op == DELETE_VERTEX for part in self._parts):
            raise Unreadable(f"vertex deletes cannot have a folder of their own. Save {_AS_ONE_FILE}")
        has_own_times = bool(has.get("time")) or own.time not in (None, NO_COLUMN)
        needs_own_times = (has_deletes and has_own_times) or (timed and "time" not in picked)
        model = _recognised(source, own, True) if needs_own_times else model
        if timed and not needs_own_times:
            times = [part.time for part in self._parts]
            read_time = recognise_time_format(times, options.time_format, picked["time"]).seconds
            model = model._replace(read_time=read_time)
            self._parts.sort(key=lambda part: read_time(part.time))
        own, top = replace(own, format=model.format), _first_line(source)
        vertices: list[Ids] = []

        def read_part(file: Source) -> Reading:
            has_header = True if model.header and _first_line(file) == top else own.header
            part = recognise(file, replace(own, header=has_header), needs_own_times)
            if model.format == "jsonl" or (part.header and set(part.header) == set(model.header or ())):
                return part
            if part.columns != model.columns or (part.header and model.header):
                raise CutwaterError(
                    f"{file.name} is not laid out as {source.name} is. Name the columns with --source, "
                    "--target and the like, or the files that belong together with --member."
                )
            return part

        def parts() -> Iterator[tuple[_PartFile, Chunk]]:
            vertices.clear()
            done = 0
            for part in self._parts:
                if next((file := part.open()).blocks(), b"").strip():
                    with naming(file.name):
                        for chunk in (reading := read_part(file)).chunks():
                            self.position = done + min(file.position, part.size)
                            yield part, _with_folder_columns(chunk._replace(file=file.name), part, model)
                        vertices.append(reading.vertices())
                done += part.size

        def chunks() -> Iterator[Chunk]:
            if has_deletes or (needs_own_times and picked):
                return _in_order(parts(), picked.get("op"), timed)
            return (chunk for _, chunk in parts())

        facts = [f"{len(self._parts):,} part files, of which the largest is {model.facts[0]}"]
        facts = facts + model.facts[1:] if len(self._parts) > 1 else model.facts
        facts += [f"{role} in the folders {excerpt(key + '=')}" for role, key in picked.items()]
        return model._replace(facts=facts, chunks=chunks, vertices=lambda: joined_ids(vertices))

    def _keys_by_role(self, header: list[str], keys: list[str]) -> dict[str, str]:
        """The keys that would be the op, the label and the time, if they were columns."""
        if not keys:
            return {}
        rows = [["1", "2", *(part.keys.get(key, "") for key in keys)] for part in self._parts]
        op, _, time = pick_columns(["src", "dst", *keys], rows, ReadOptions(), is_sure=True)[2:]
        label = max(find_roles([*header, *keys]).label, default=-1)
        found = zip(_ROLES, (op - 2, label - len(header), time - 2), strict=True)
        return {role: keys[at] for role, at in found if at >= 0}

    def _read_folders(self, picked: dict[str, str]) -> bool:
        """Give each part its op, label and time. Returns whether any has deletes."""
        for at, part in enumerate(self._parts):
            word, label, time = (part.keys.get(picked.get(role, ""), "") for role in _ROLES)
            if (op := op_words(picked["op"]).get(word.lower()) if "op" in picked else INSERT) is None:
                raise Unreadable(
                    f"the folder {excerpt(picked['op'] + '=' + word)} has an unknown op: {EXPECTED_OPS}. "
                    "If it is no op, pass --op none."
                )
            self._parts[at] = part._replace(op=op, label=label, time=time)
        return any(part.op for part in self._parts)


def _recognised(source: Source, options: ReadOptions, timed: bool) -> Reading:
    with naming(source.name):
        return recognise(source, options, timed)


def _refuse_ends_in_folders(header: list[str], keys: list[str], options: ReadOptions) -> None:
    source, target, *_ = find_roles([*header, *keys])
    usual = [keys[at - len(header)] for at in source + target if at >= len(header)]
    ends = [options.source, options.target] if options.source and options.target else usual
    for key in set(ends).intersection(keys):
        raise Unreadable(
            f"its folders {excerpt(key + '=')} have an end of each edge. Save both ends in one file, "
            "as `polars.read_parquet(FOLDER).write_parquet(FILE)` does."
        )


def _with_folder_columns(chunk: Chunk, part: _PartFile, model: Reading) -> Chunk:
    events = chunk.events
    if part.op:
        events.op[:], events.props[:] = part.op, ABSENT
    if part.label:
        label = append_text(part.label.encode(), text := bytearray(events.text))
        events.label[(events.label == ABSENT) & (events.op != DELETE_VERTEX)] = label
        events = events._replace(text=np.frombuffer(text, np.uint8))
    if model.read_time and chunk.extra is None:
        if np.isnan(time := model.read_time(part.time)):
            raise Unreadable(f"its folder's time {excerpt(part.time)} cannot be read. Check --time-format.")
        chunk = chunk._replace(extra=np.full(events.size, time))
    return chunk._replace(events=events)


def _in_order(parts: Iterator[tuple[_PartFile, Chunk]], op_key: str | None, timed: bool) -> Iterator[Chunk]:
    """Sort all the rows by time, then by any numbers that their folders give, and then with inserts first."""
    batches, times, folders, ops = [], [], [], []
    for part, (events, faults, extra, file) in parts:
        yield Chunk(events.rows(slice(0)), faults, np.empty(0), file)
        batches.append(trimmed_events(events))
        times.append(np.zeros(events.size) if extra is None else extra)
        others = [value for key, value in part.keys.items() if key != op_key and value[:1].isdigit()]
        folders.append(in_natural_order("/".join([part.time, *others])))
        ops.append(part.op)
    if not any(sizes := [each.size for each in batches]):
        return
    events, time = concatenate(batches), np.concatenate(times)
    folder = np.unique(folders, return_inverse=True)[1].repeat(sizes)
    order = np.lexsort([np.repeat(ops, sizes), folder, time])
    events, time = events.rows(order), time[order]
    steps = np.cumsum(np.append(0, (np.diff(time) != 0) | (np.diff(folder[order]) != 0)))
    has_times = time.any() or any(each.partition("/")[0] for each in folders)
    if ((events.op == DELETE_VERTEX).any() and not has_times) or (op_key and _has_ties(events, steps)):
        raise Unreadable(
            "its folders separate deletes from inserts, and nothing tells which of them came last. Name a "
            f"column of times that does with --time, or save {_AS_ONE_FILE}"
        )
    for rows in (slice(at, at + _CHUNK_ROWS) for at in range(0, events.size, _CHUNK_ROWS)):
        yield Chunk(trimmed_events(events.rows(rows)), extra=time[rows] if timed else None)


def _has_ties(events: EventBatch, steps: Array) -> bool:
    """Whether an edge has more inserts than deletes, and its last of each in one step of the order."""
    edges = np.unique(edge_hashes(events, False), return_inverse=True)[1]
    last = np.full((DELETE_VERTEX + 1, edges.max() + 1), -1)
    np.maximum.at(last, (events.op, edges), steps)
    surplus = np.bincount(edges, np.where(events.op == INSERT, 1, -1))
    return bool(((surplus > 0) & (last[INSERT] == last[DELETE])).any())


def _first_line(source: Source) -> bytes:
    return next(source.blocks(), b"").partition(b"\n")[0].strip()
