"""A part for each vertex, on a line of its own: METIS's partition file, and DGL's assignment folder.

A vertex's part is its master, as `NAME.vertices` and lookups give it.
"""

import json
from contextlib import ExitStack
from typing import BinaryIO, NamedTuple

import numpy as np

from cutwater.consumers.export.output import whole_file, whole_folder
from cutwater.consumers.parts import ChecksumMismatch, read_assignment
from cutwater.errors import UsageError
from cutwater.jit import Array
from cutwater.kafka.reader import CHUNK_RECORDS, Reader, keys_and_values
from cutwater.partitioners.offline import measures
from cutwater.partitioners.registry import ALGORITHMS
from cutwater.partitioners.tournament import place_on_lightest
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.encoded_ids import text_of
from cutwater.schemas.progress import Progress
from cutwater.schemas.records.commit_set import CommitSet
from cutwater.schemas.records.commits import CHECKSUM_MODULUS
from cutwater.schemas.records.part_records import checksum
from cutwater.schemas.records.vertex_records import read_masters, write_vertices
from cutwater.state.masters import Masters

_FIRST_VERTEX = {"metis": 1, "dgl": 0}
"""The number of the vertex that each format's first line stands for."""

_MOST_LINES_PER_VERTEX = 10
"""Ids that are sparser than this are names and not line numbers, unless the user gives the count."""
_RENUMBER = "Pass --ids FILE to renumber the vertices, and list their ids there."
_ESCAPES = str.maketrans({"\t": r"\t", "\n": r"\n", "\r": r"\r", "\\": r"\\"})

_DGL_NODE_TYPE = "_N"  # of a graph with only one
_DGL_ALGORITHM = "metis"  # older versions of DGL refuse any name but this and "random"


class VertexPartition(NamedTuple):
    id: Array  # int64: encoded ids into `text`
    part: Array  # int16
    text: Array
    cut: measures.CutMeasures
    guessed: int
    """The vertices whose own part no topic holds. Each gets the part with most of its edges."""


def export_vertices(
    reader: Reader,
    commit_set: CommitSet,
    out: str,
    form: str,
    ids: str | None,
    count: int | None,
    progress: Progress,
) -> tuple[VertexPartition, int]:
    """Write the file or folder `out`, and any file of `ids`. Returns the vertices, and the lines' count."""
    k = commit_set.settings.k
    with ExitStack() as outputs:
        ids_out = None if ids is None else outputs.enter_context(whole_file(ids))
        if form == "dgl":
            folder = outputs.enter_context(whole_folder(out))
            meta = {"algo_name": _DGL_ALGORITHM, "num_parts": k, "version": "1.0.0"}
            (folder / "partition_meta.json").write_text(json.dumps(meta) + "\n")
            out = str(folder / f"{_DGL_NODE_TYPE}.txt")
        file = outputs.enter_context(whole_file(out))
        vertices = _read_vertices(reader, commit_set, progress)
        parts = by_rank(vertices, ids_out) if ids_out else by_number(vertices, k, _FIRST_VERTEX[form], count)
        for start in range(0, len(parts), CHUNK_RECORDS):
            chunk = parts[start : start + CHUNK_RECORDS].tolist()
            file.write(b"%d\n" * len(chunk) % tuple(chunk))
    cut = vertices.cut._replace(vertex_imbalance=measures.imbalance_of(parts, k))
    return vertices._replace(cut=cut), len(parts)


def _read_vertices(reader: Reader, commit_set: CommitSet, progress: Progress) -> VertexPartition:
    masters, k = Masters(commit_set.settings.k), commit_set.settings.k
    ends = [masters.apply(changes)[0] for changes in read_assignment(reader, commit_set, progress)]
    pairs, vertices = np.concatenate([np.empty((0, 2), np.int32), *ends]), masters.select(mastered=False)
    _restore(reader, commit_set, masters, vertices)
    algorithm, guessed = ALGORITHMS.get((commit_set.task or commit_set).settings.algorithm), 0
    if algorithm and algorithm.places_vertices:  # an edge is on the own part of its first id
        masters.set_own_parts(pairs[:, 0], np.repeat(np.arange(k, dtype=np.int16), commit_set.loads))
        guessed = int(np.count_nonzero(masters.own_parts(vertices) == NOWHERE))
    masters.elect(vertices)
    rows = masters.rows(vertices)
    return VertexPartition(
        rows.id, rows.master, rows.text, measures.measure_cut(pairs, rows.master, k), guessed
    )


def _restore(reader: Reader, commit_set: CommitSet, masters: Masters, vertices: Array) -> None:
    """Read masters and own parts from `NAME.vertices`, if it is on."""
    states = [commit.vertex_topic for commit in commit_set.commits if commit.vertex_topic]
    for commit in commit_set.commits:
        for records in reader.read_vertices(commit):
            masters.restore(*read_masters(*keys_and_values(records)))
    if len(states) < len(commit_set.commits) or not commit_set.is_in_sync:
        return  # with several shards, the topic is a moment behind the parts
    _, values = write_vertices(masters.rows(vertices))
    if checksum(values) != sum(state.checksum for state in states) % CHECKSUM_MODULUS:
        raise ChecksumMismatch(reader.topics, reader.topics.vertices, commit_set)


def by_number(vertices: VertexPartition, k: int, first: int, count: int | None) -> Array:
    """List the parts of the vertices from `first` on. A number with no edge goes to the lightest part."""
    for encoded in vertices.id[vertices.id < first][:1]:
        shown = text_of(encoded, vertices.text).decode()[:60]
        raise UsageError(f"This format numbers vertices from {first}, and {shown!r} is an id. {_RENUMBER}")
    needed = int(vertices.id.max(initial=first - 1)) + 1 - first
    if count is None and needed > _MOST_LINES_PER_VERTEX * len(vertices.id):
        raise UsageError(
            f"The ids would take {needed:,} lines, but only {len(vertices.id):,} have an edge. {_RENUMBER} "
            "Or confirm the number of lines with --vertex-count."
        )
    if count is not None and count < needed:
        raise UsageError(f"--vertex-count is {count:,}, but the graph's ids take {needed:,} lines.")
    parts = np.full(needed if count is None else count, NOWHERE, np.int16)
    parts[vertices.id - first] = vertices.part
    place_on_lightest(parts, k)
    return parts


def by_rank(vertices: VertexPartition, ids_out: BinaryIO) -> Array:
    """Write the ids in sorted order, numbers first, and return their parts in that order."""
    ids = [text_of(encoded, vertices.text).decode() for encoded in vertices.id.tolist()]
    ranks = [(n < 0, max(n, 0), id) for n, id in zip(vertices.id.tolist(), ids, strict=True)]
    order = sorted(range(len(ids)), key=ranks.__getitem__)
    ids_out.writelines(f"{ids[row].translate(_ESCAPES)}\n".encode() for row in order)
    return vertices.part[order]
