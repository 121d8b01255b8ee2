"""Finds which format a file has, from its first bytes and lines, and hands it to that format's reader."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from cutwater.errors import UsageError
from cutwater.graph_io.chunk import Reading, Unreadable, excerpt, naming
from cutwater.graph_io.graph_formats import (
    dense_matrix,
    dimacs,
    documents,
    matrix_market,
    metis,
    pairs,
    pajek,
)
from cutwater.graph_io.graph_formats.adjacency import read_adjacency
from cutwater.graph_io.graph_formats.edge_index import read_edge_index
from cutwater.graph_io.members import container
from cutwater.graph_io.options import ReadOptions
from cutwater.graph_io.sides import ONE_SIDED, with_sides
from cutwater.graph_io.source import Source
from cutwater.graph_io.tables.edge_list import read_edge_list
from cutwater.graph_io.tables.json_lines import is_json_lines, read_json_lines
from cutwater.graph_io.tables.layouts import HYPERGRAPH
from cutwater.graph_io.tables.table import EXPORT
from cutwater.graph_io.tables.workbook import sheet_as_text
from cutwater.graph_io.text import InputFile, is_binary
from cutwater.graph_io.times import NO_TIME_COLUMN

_NOT_READ = {
    rb"(?i)(?:\xef\xbb\xbf)?\s*<(?:\?xml|!doctype|html)": "XML or a web page, and neither GraphML nor GEXF",
    rb"(?i)(?:strict )?(?:di)?graph[^\n,]*\{": "DOT. Save it as an edge list",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file itself with `git lfs pull`",
    rb"ARROW1|FEA1": "Arrow's or Feather's file. Save it as Parquet",
}
_GRAPHALYTICS_SIDE_FILE = re.compile(r"(.*)(?:\.v|\.properties|-(?:BFS|CDLP|LCC|PR|SSSP|WCC))")
_SUFFIXES = {".adj": "adjacency", ".adjlist": "adjacency", ".sif": "sif"}


def _read_parquet(file: InputFile) -> Reading:
    from cutwater.graph_io.tables.arrow_tables import read_parquet  # pyarrow is slow to import

    return read_parquet(file)


def _read_export(file: InputFile) -> Reading:
    if file.options.bipartite:
        raise Unreadable(ONE_SIDED)
    return Reading("export", ["edges with their parts"], lambda: EXPORT.chunks(file.source.blocks()))


FORMATS: dict[str, Callable[[InputFile], Reading]] = {
    "edges": read_edge_list,
    "adjacency": read_adjacency,
    "sif": partial(read_adjacency, is_sif=True),
    "matrix": dense_matrix.read_dense_matrix,
    "edge-index": read_edge_index,
    "jsonl": read_json_lines,
    "parquet": _read_parquet,
    "pairs": pairs.read_pairs,
    "export": _read_export,
    "metis": metis.read_metis,
    "mtx": matrix_market.read_matrix_market,
    "dimacs": dimacs.read_dimacs,
    "pajek": pajek.read_pajek,
    **{kind: partial(documents.read_document, kind) for kind in documents.NAMES},
}
"""The reader for each value of --format. All else that sets formats apart is in the `Reading` it returns."""


def recognise(source: Source, options: ReadOptions, timed: bool) -> Reading:
    if options.format not in (None, *FORMATS):
        raise UsageError(f"--format must be one of {', '.join(FORMATS)}, not {options.format!r}.")
    with naming(source.name):
        reading = _read(InputFile(source, options, timed))
        if timed and not reading.columns:
            raise Unreadable(f"{NO_TIME_COLUMN.partition('.')[0]}, and the format {reading.format} has none.")
        if options.picks_columns and not reading.columns:
            raise Unreadable(f"the format {reading.format} has no columns to pick. Check --format.")
        return with_sides(reading, options.bipartite)


def _read(file: InputFile) -> Reading:
    """In NumPy's files and in workbooks, --format names the layout of the array or the sheet."""
    kind, options = container(file.source, file.options), file.options
    if kind == "numpy":
        from cutwater.graph_io.graph_formats.numpy_files import read_numpy

        return read_numpy(file)
    if kind == "workbook":
        name, text = sheet_as_text(file.source.seekable(), options.member)
        sheet = file.converted([text])
        reading = FORMATS[options.format or _text_format(sheet)](sheet)
        return reading._replace(facts=[f"sheet {excerpt(name)}", *reading.facts], unit="row")
    if kind:
        raise Unreadable("it is an archive among other files. Unpack it.")
    if options.member is not None:
        raise Unreadable("--member is for a folder, an archive, a workbook or NumPy's .npz, and it is none.")
    return FORMATS[options.format or _format_of(file)](file)


def _format_of(file: InputFile) -> str:
    head, encoding = next(file.source.blocks(), b""), file.options.encoding
    is_text = bool(encoding) or not is_binary(head)
    if head.startswith(b"PAR1") and (not is_text or head[4:5] == b"\x15"):  # Thrift's first field
        return "parquet"
    if is_text and (kind := documents.document_format(head, encoding or "utf-8")):
        return kind
    for start, what in _NOT_READ.items():
        if re.match(start, head[:1024]):
            raise Unreadable(f"it is {what}.")
    if (side := _GRAPHALYTICS_SIDE_FILE.fullmatch(file.source.name)) and Path(f"{side[1]}.e").exists():
        raise Unreadable(
            f"it goes with a Graphalytics graph, whose edges are in {side[1]}.e. "
            "Name that file, or pass --format edges to read this one anyway."
        )
    if is_text:
        return _text_format(file)
    pairs.require_pairs(head)
    return "pairs"


def _text_format(file: InputFile) -> str:
    sample, suffix, options = file.sample, file.source.suffix, file.options
    if is_json_lines(sample):
        return "jsonl"
    if matrix_market.is_matrix_market(sample, suffix):
        return "mtx"
    if pajek.is_pajek(sample):
        return "pajek"
    if options.source or options.target:
        return "edges"
    if dimacs.is_dimacs(sample):
        return "dimacs"
    if suffix == ".hgr":
        raise Unreadable(f"it is {HYPERGRAPH}.")
    if suffix in _SUFFIXES:
        return _SUFFIXES[suffix]
    if dense_matrix.is_named_matrix(sample):
        return "matrix"
    return "metis" if options.header is None and metis.is_metis(sample, suffix) else "edges"
