"""Reads the graph that a Python caller gives, as a path or an object, with the flags as keyword arguments."""

import os
import re
import warnings
from collections.abc import Mapping
from datetime import timedelta
from numbers import Integral, Number
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cutwater.errors import BadArgument, CutwaterError
from cutwater.graph_io.chunk import Ids, Unreadable
from cutwater.graph_io.event_file import EventFile, read_events
from cutwater.graph_io.fields import named
from cutwater.graph_io.objects import held_graph
from cutwater.graph_io.options import NO_COLUMN, ReadOptions, seconds_in
from cutwater.graph_io.sides import named_vertices, with_sides
from cutwater.graph_io.source import Source
from cutwater.graph_io.tables.arrow_events import as_arrow
from cutwater.graph_io.tables.arrow_tables import HeldGraph
from cutwater.graph_io.tables.columns import Columns
from cutwater.jit import Array
from cutwater.schemas.encoded_ids import ABSENT
from cutwater.schemas.events import DELETE, EventBatch, batch_of, concatenate, rebatch
from cutwater.schemas.settings import DEFAULT_BATCH_SIZE

_FOR_ROWS = {*Columns._fields, "time_format", "bipartite", "skip_bad", "window", "until"}
"""The arguments that an object takes. The others say how a file is stored."""
_FLAG = re.compile(r"(?<![\w\"-])--(no-)?([a-z-]+)(?: (\d+|none|excel|days|s|%\S*\w)\b)?( (?=--))?")


class WholeGraph(NamedTuple):
    """All of a graph's events, in the caller's order."""

    events: EventBatch
    vertices: Array
    """The caller's own list of all the vertices, or None if it has none."""
    names: Ids
    """The ids of that list. Without one, any vertices that are named apart from the edges."""
    has_integers: bool | None = None
    """Whether the caller gave any id as a number. None for a file, whose ids are text."""
    has_all_rows: bool = False
    """Whether the events are an object's rows, one for one, and all are inserts."""


def read_graph(
    graph: Any, arguments: Mapping[str, Any], undirected: bool | None = None, *, to_send: bool = False
) -> WholeGraph:
    """Read a path or an object. A bad object raises ValueError, and a bad file CutwaterError.

    A graph that is read `to_send` to another has its props, and ids that mean the same in the next call.
    """
    if not isinstance(graph, str | os.PathLike):
        return _of_object(graph, arguments, undirected, to_send)
    options = _options(arguments)
    try:
        file = read_events(Path(graph), options, once=True, undirected=undirected)
        whole = WholeGraph(_all_events(file), None, file.named_vertices())
    except CutwaterError as error:
        if " --" in str(error):
            error.add_note('In Python, a flag such as --time-format s is the argument time_format="s".')
        raise
    if file.undirected and undirected is False:
        advice = "says that it is undirected, but the graph is directed. Pass undirected=True."
        warnings.warn(f"{file.name} {advice}", stacklevel=4)
    return whole


def events_for(edges: Any, op: int, arguments: Mapping[str, Any]) -> list[EventBatch]:
    """Read the events of `insert_many` or `delete_many`. Any bad one raises ValueError."""
    for name in sorted(arguments.keys() - (ReadOptions.__dataclass_fields__.keys() - {"window"})):
        raise BadArgument(f"insert_many and delete_many have no argument {name!r}.")
    events = read_graph(edges, arguments, to_send=True).events
    if op == DELETE and not events.op.any():
        events.op[:], events.props[:] = DELETE, ABSENT
    elif op == DELETE and not events.op.all():
        raise BadArgument(
            "the rows have both inserts and deletes. Pass them to insert_many, which applies each "
            'row\'s op, or pass op="none" to delete the edge of every row.'
        )
    return list(rebatch([events], DEFAULT_BATCH_SIZE))


def _of_object(
    graph: Any, arguments: Mapping[str, Any], undirected: bool | None, to_send: bool
) -> WholeGraph:
    for name in sorted(arguments.keys() - _FOR_ROWS):
        raise BadArgument(f"{name} says how to read a file, and this graph is no path.")
    held = held_graph(graph, to_send, arguments.get("bipartite"))
    options = _options({name: _position(held, name, each) for name, each in arguments.items()})
    timed = bool(options.window or options.until)
    is_filtered = timed or options.skip_bad
    try:
        schema = held.schema(options, timed)
        if not (options.op or options.label or (schema.header and options.source)):
            schema = held.with_label_by_order(schema)
        props = [at for at in named("props", schema.header or ()) if to_send and at not in schema.columns]
        reading = held.reading(schema._replace(props=min(props, default=-1)), "", first=0)
        reading = with_sides(reading, options.bipartite)
        if is_filtered and len(held.columns[0]):
            events = _all_events(EventFile(Source("the table"), reading, options, False, undirected))
        else:
            [chunk] = reading.chunks()
            for row, cause in chunk.faults[:1]:
                raise Unreadable(f"row {row}: {cause}")
            events = chunk.events
    except (Unreadable, CutwaterError) as error:
        raise BadArgument(_FLAG.sub(lambda flag: _as_argument(flag, held), str(error))) from None
    except (TypeError, NotImplementedError) as error:
        raise BadArgument(f"the edges cannot be read: {error}") from None
    has_integers = not to_send and any(_has_numbers(held.columns[at]) for at in schema.columns[:2])
    has_all_rows = not (is_filtered or events.op.any())
    return WholeGraph(events, held.vertices, named_vertices(reading), has_integers, has_all_rows)


def _all_events(file: EventFile) -> EventBatch:
    events = concatenate(list(file) or [batch_of([])])
    for line in file.warnings():
        warnings.warn(line, stacklevel=5)
    return events


def _options(arguments: Mapping[str, Any]) -> ReadOptions:
    """Turn arguments into flags. A window is a number of seconds, a timedelta, or as in `30d`."""
    fields: dict[str, Any] = {}
    for name, each in arguments.items():
        if name == "window" and each is not None:
            fields[name] = each.total_seconds() if isinstance(each, timedelta) else seconds_in(str(each))
        elif each is not None:
            fields[name] = each if isinstance(each, bool) else str(each)
    return ReadOptions(**fields)


def _position(held: HeldGraph, role: str, column: Any) -> Any:
    """Turn a table's own name for a column, which may be a number, into its position from 1."""
    if role not in Columns._fields or column is None or not held.header:
        return column
    if column in (names := list(held.header)):
        return names.index(column) + 1
    if column != NO_COLUMN and any(isinstance(name, Integral) for name in names):
        raise BadArgument(f"the table has no column {column!r}. It has {', '.join(map(repr, names[:20]))}")
    return column


def _as_argument(flag: re.Match[str], held: HeldGraph) -> str:
    """Spell a flag in a message as the argument that has its effect on this object."""
    name, value = flag[2].replace("-", "_"), flag[3]
    if name in ("bipartite", "skip_bad"):
        value = not flag[1]
    elif value and value.isdecimal():
        value = held.header[int(value) - 1] if 0 < int(value) <= len(held.header) else int(value)
    return (name if value is None else f"{name}={value!r}") + ", " * bool(flag[4])


def _has_numbers(column: Any) -> bool:
    if isinstance(column, np.ndarray) and column.dtype != object:
        return column.dtype.kind in "iuf"
    if not isinstance(column, list | np.ndarray):
        column = column.categories if hasattr(column, "categories") else as_arrow(column[:1]).to_pylist()
    kinds = set(map(type, column))  # among strings, a float is how pandas marks a gap
    return any(issubclass(kind, Number) for kind in kinds - ({float} if str in kinds else set()))
