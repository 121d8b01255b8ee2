"""One run of `restore`: it opens a backup, or reads another tool's assignment and chooses settings for it."""

from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np
from msgspec.structs import replace

from cutwater.cli.options.files import describe
from cutwater.cli.options.setting_sources import is_flag_given
from cutwater.cli.terminal.progress import progress
from cutwater.errors import CutwaterError, UsageError
from cutwater.graph_io import EventFile
from cutwater.graph_io.assignments import (
    Placed,
    assigned_edges,
    backup_edges,
    check_parts,
    open_assignment,
)
from cutwater.graph_io.options import NO_COLUMN
from cutwater.graph_io.vertex_parts import read_vertex_parts
from cutwater.jit import Array
from cutwater.kafka.reader import Reader
from cutwater.partitioners.registry import ALGORITHMS
from cutwater.schemas.records.commit_set import CommitSet
from cutwater.schemas.settings import Request
from cutwater.state.backups import Backup
from cutwater.state.vertices import Vertices
from cutwater.streams.config import settings_on_kafka
from cutwater.streams.restore.starts import restore_assignment, restore_backup

_VERTEX_ALGORITHM = "fennel"
"""The default for an assignment of vertices. It places each new vertex at once, and moves none."""
_FOR_ANY_SOURCE = "name", "path", "bootstrap", "pairs", "settings_file", "config"


def from_backup(reader: Reader, folder: Path) -> CommitSet:
    for option in click.get_current_context().command.params:
        if option.name and option.name not in _FOR_ANY_SOURCE and is_flag_given(option.name):
            raise UsageError(f"A backup has its own settings, so leave out {option.opts[0]}.")
    backup = Backup.open(folder)
    return restore_backup(reader, backup, lambda: backup_edges(backup), progress)


def from_assignment(
    reader: Reader,
    file: str,
    part_column: str | None,
    vertex_file: str | None,
    request: Request,
    shards: int | None,
) -> CommitSet:
    if part_column and (part_column == NO_COLUMN) != bool(vertex_file):
        raise UsageError("The parts come either from a column that --part names, or from --vertex-parts.")
    if file == vertex_file == "-":
        raise UsageError("The graph and --vertex-parts cannot both be standard input.")
    events = open_assignment(file, NO_COLUMN if vertex_file else part_column, once=False)
    undirected, table = bool(request.undirected or events.undirected), Vertices(1)
    describe(events, undirected)
    part_of = read_vertex_parts(table, vertex_file, request.k) if vertex_file else None

    def edges() -> Iterator[Placed]:
        if part_of is None:
            return _by_column(events, part_column, request.k)
        return _by_first_id(events, table, part_of, undirected, str(vertex_file))

    columns = (parts for _, parts in edges()) if part_of is None else [part_of]
    k = request.k or 1 + max((int(parts.max(initial=0)) for parts in columns), default=0)
    algorithm = request.algorithm or (_VERTEX_ALGORITHM if vertex_file and (shards or 1) == 1 else None)
    request = replace(request, k=k, algorithm=algorithm, undirected=undirected, shards=shards)
    settings = settings_on_kafka(request, None)
    if ALGORITHMS[settings.algorithm].places_vertices and not vertex_file:
        raise UsageError(f"{settings.algorithm} places vertices, so give their parts with --vertex-parts.")
    slots = np.arange(table.ids.slots.top, dtype=np.int32)
    vertices = None if part_of is None else (*table.ids_at(slots), part_of.astype(np.int16))
    return restore_assignment(reader, settings, edges, events.name, vertices, request, progress)


def _by_column(events: EventFile, part_column: str | None, k: int | None) -> Iterator[Placed]:
    done = 0
    for inserts, parts in assigned_edges(events, part_column):
        check_parts(parts, k, f"{events.name} edge", done)
        done += inserts.size
        yield inserts, parts


def _by_first_id(
    events: EventFile, table: Vertices, part_of: Array, undirected: bool, source: str
) -> Iterator[Placed]:
    """Each edge goes with the first id of its key, as under the algorithms that place vertices."""
    for inserts, _ in assigned_edges(events, NO_COLUMN):
        pairs = table.slots_of(inserts, undirected)[0]
        if table.ids.slots.top > len(part_of):
            raise CutwaterError(
                f"{source} gives the vertex {table.name_at(len(part_of))!r} no part. Each needs one."
            )
        yield inserts, part_of[pairs[:, 0]]
