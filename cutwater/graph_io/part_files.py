"""Reads several files as one table, in name order, as Spark, Hive and `cutwater export` write it.

A folder such as `op=add` gives its files a column. Where that takes deletes away from the inserts that they
follow, the rows are put in order again.
"""

import hashlib
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np

from cutwater.errors import CutwaterError
from cutwater.graph_io.chunk import Chunk, Ids, Reading, Unreadable, excerpt, naming
from cutwater.graph_io.fields import find_roles, op_words
from cutwater.graph_io.members import Members, in_natural_order
from cutwater.graph_io.options import NO_COLUMN, ReadOptions
from cutwater.graph_io.recognise import recognise
from cutwater.graph_io.source import Source
from cutwater.graph_io.tables.columns import Columns, pick_columns
from cutwater.graph_io.tables.schema import TableSchema
from cutwater.graph_io.times import recognise_time_format
from cutwater.jit import Array
from cutwater.schemas.encoded_ids import ABSENT, append_text
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, EventBatch, concatenate
from cutwater.schemas.packed import trimmed_events
from cutwater.state.edge_hashes import edge_hashes

_KEY = re.compile(r"([^/=]+)=([^/]*)/")
_NULL = "__HIVE_DEFAULT_PARTITION__"
_ROLES = "op", "label", "time"
_AS_ONE_FILE = "the rows as one file, in their order."
_CHUNK_ROWS = 1 << 16


class _Folder(NamedTuple):
    """What the names of a file's folders say of its rows."""

    op: int
    label: str
    time: str
    rank: str  # sorts as the time does, and then any other numbers in the names


def folder_keys(name: str) -> dict[str, str]:
    """Return the columns that a path's folders give, as `op=add/` does. A year and a month make a date."""
    keys = {unquote(key): "" if value == _NULL else unquote(value) for key, value in _KEY.findall(name)}
    if "year" in keys and "month" in keys:
        keys.setdefault("date", "{year}-{month:0>2}-{day:0>2}".format_map({"day": "1"} | keys))
    return keys


class PartFiles(Source):
    """Has the size, position and digest of all the files. Only one is open at a time."""

    def __init__(self, name: str, members: Members) -> None:
        super().__init__(name)
        self._members = members
        self._sizes = {path: each().size or 0 for path, each in members.items()}
        self.size = sum(self._sizes.values())

    def digest(self) -> bytes:
        """Hash the files in name order. A replay's stored position has this, so the rule cannot change."""
        digests = [each().digest() for each in self._members.values()]
        return digests[0] if len(digests) == 1 else hashlib.sha256(b"".join(digests)).digest()

    def reading(self, options: ReadOptions, timed: bool) -> Reading:
        """Recognise the largest part, which has the most evidence. The others must be laid out as it is."""
        largest = max(self._sizes, key=self._sizes.__getitem__)
        keys, source = list(folder_keys(largest)), self._members[largest]()
        asked: dict[str, Any] = {role: NO_COLUMN for role in _ROLES if getattr(options, role) in keys}
        own = replace(options, **asked)
        try:
            model = recognise(source, own, False)
        except CutwaterError:
            _refuse_ends_in_folders((), keys, options)
            raise
        _refuse_ends_in_folders(model.header or (), keys, options)
        if model.declared and len(self._members) > 1:
            raise Unreadable("each of its files is a whole graph. Name one with --member.")
        files = TableSchema(Columns(*model.columns or (0, 1)), model.header)
        picked = _keys_by_role(files, keys, self._members, options)
        has_ops = files.columns.op >= 0
        folders = {path: _folder(path, picked, has_ops) for path in self._members}
        has_deletes = any(each.op for each in folders.values()) or ("label" in picked and has_ops)
        needs_own_times = (has_deletes and files.columns.time >= 0) or (timed and "time" not in picked)
        if needs_own_times:
            model = recognise(source, own, True)
        elif timed:
            times = [each.time for each in folders.values()]
            read_time = recognise_time_format(times, options.time_format, picked["time"]).seconds
            model = model._replace(read_time=read_time)
            folders = dict(sorted(folders.items(), key=lambda item: read_time(item[1].time)))
        own, top = replace(own, format=model.format), _first_line(source)
        lone: dict[str, Iterable[Ids]] = {}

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

        def parts() -> Iterator[tuple[_Folder, Chunk]]:
            done = 0
            for path, folder in folders.items():
                if next((file := self._members[path]()).blocks(), b"").strip():
                    with naming(file.name):
                        for chunk in (reading := read_part(file)).chunks():
                            self.position = done + min(file.position, self._sizes[path])
                            yield folder, _with_folder_columns(chunk._replace(file=file.name), folder, model)
                        lone[path] = reading.lone()
                done += self._sizes[path]

        def chunks() -> Iterator[Chunk]:
            if has_deletes or (needs_own_times and picked):
                return _in_order(parts(), "op" in picked, timed)
            return (chunk for _, chunk in parts())

        facts = [f"{len(folders):,} part files, of which the largest is {model.facts[0]}", *model.facts[1:]]
        facts = facts if len(folders) > 1 else model.facts
        facts += [f"{role} in the folders {excerpt(key + '=')}" for role, key in picked.items()]
        return model._replace(facts=facts, chunks=chunks, lone=lambda: itertools.chain(*lone.values()))


def _keys_by_role(
    files: TableSchema, keys: list[str], paths: Members, options: ReadOptions
) -> dict[str, str]:
    """Pick the op, the label and the time among the keys, as if they were columns after the files' ends."""
    flags: dict[str, Any] = {}
    for role, at in zip(_ROLES, files.columns[2:], strict=True):
        if (flag := getattr(options, role)) or (at >= 0 and files.name_at(at) not in keys):
            flags[role] = flag if flag in keys else NO_COLUMN
    header = [*map(files.name_at, files.columns[:2]), *keys]
    rows = [["1", "2", *(found.get(key, "") for key in keys)] for found in map(folder_keys, paths)]
    columns = pick_columns(header, rows, ReadOptions(source="1", target="2", **flags))
    return {role: header[at] for role, at in zip(_ROLES, columns[2:], strict=True) if at >= 0}


def _folder(path: str, picked: dict[str, str], files_have_ops: bool) -> _Folder:
    keys, op_key = folder_keys(path), picked.get("op", "")
    word, label, time = (keys.get(picked.get(role, ""), "") for role in _ROLES)
    op = op_words(op_key).get(word.lower()) if op_key else INSERT
    if op is None or (op == DELETE_VERTEX and not files_have_ops):
        raise Unreadable(
            f"the folder {excerpt(op_key + '=' + word)} has neither inserts nor deletes of edges. "
            f"If it names no op, pass --op none, or else save {_AS_ONE_FILE}"
        )
    numbers = [value for key, value in keys.items() if key != op_key and value[:1].isdigit()]
    return _Folder(op, label, time, in_natural_order("/".join([time, *numbers])))


def _refuse_ends_in_folders(names: Sequence[str], keys: list[str], options: ReadOptions) -> None:
    header, keys = names or ("src", "dst"), [key for key in keys if key not in names]
    source, target, *_ = find_roles([*header, *keys])
    usual = [keys[at - len(header)] for at in source + target if at >= len(header)]
    ends = [options.source, options.target] if options.source and options.target else usual
    for key in set(ends).intersection(keys):
        raise Unreadable(
            f"its folders {excerpt(key + '=')} have an end of each edge. Save both ends in one file, "
            "as `polars.read_parquet(FOLDER).write_parquet(FILE)` does."
        )


def _with_folder_columns(chunk: Chunk, part: _Folder, model: Reading) -> Chunk:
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


def _in_order(parts: Iterator[tuple[_Folder, Chunk]], by_op: bool, timed: bool) -> Iterator[Chunk]:
    """Sort all the rows by time, then by any numbers that their folders give, and then with inserts first."""
    batches, times, folders = [], [], []
    for part, (events, faults, extra, file) in parts:
        yield Chunk(events.rows(slice(0)), faults, np.empty(0), file)
        batches.append(trimmed_events(events))
        times.append(np.zeros(events.size) if extra is None else extra)
        folders.append(part)
    if not any(sizes := [each.size for each in batches]):
        return
    events, time = concatenate(batches), np.concatenate(times)
    folder = np.unique([each.rank for each in folders], return_inverse=True)[1].repeat(sizes)
    order = np.lexsort([np.repeat([each.op for each in folders], sizes), folder, time])
    events, time = events.rows(order), time[order]
    steps = np.cumsum(np.append(0, (np.diff(time) != 0) | (np.diff(folder[order]) != 0)))
    has_times = time.any() or any(each.time for each in folders)
    if ((events.op == DELETE_VERTEX).any() and not has_times) or (by_op and _has_ties(events, steps)):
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
