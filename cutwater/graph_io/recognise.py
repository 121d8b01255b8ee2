"""Finds which format a file has, from its first bytes and lines, and hands it to that format's reader."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

from cutwater.graph_io.chunk import Reading, Unreadable, excerpt
from cutwater.graph_io.graph_formats import adjacency, documents
from cutwater.graph_io.graph_formats.dense_matrix import is_named_matrix, read_dense_matrix
from cutwater.graph_io.graph_formats.dimacs import is_dimacs, read_dimacs
from cutwater.graph_io.graph_formats.edge_index import read_edge_index
from cutwater.graph_io.graph_formats.matrix_market import is_matrix_market, read_matrix_market
from cutwater.graph_io.graph_formats.metis import is_metis, read_metis
from cutwater.graph_io.graph_formats.pairs import (
    read_pairs,
    require_pairs,
)
from cutwater.graph_io.graph_formats.pajek import is_pajek, read_pajek
from cutwater.graph_io.members import Members, of_tar, of_zip
from cutwater.graph_io.options import ReadOptions
from cutwater.graph_io.sides import with_sides
from cutwater.graph_io.source import Source
from cutwater.graph_io.tables.edge_list import read_edge_list
from cutwater.graph_io.tables.json_lines import is_json_lines, read_json_lines
from cutwater.graph_io.tables.layouts import HYPERGRAPH
from cutwater.graph_io.tables.table import EXPORT
from cutwater.graph_io.tables.workbook import sheet_as_text
from cutwater.graph_io.text import FirstLines, as_utf8, is_binary, require_utf8, sample_of
from cutwater.graph_io.times import NO_TIME_COLUMN

_NOT_READ = {
    rb"(?i)(?:\xef\xbb\xbf)?\s*<(?:\?xml|!doctype|html)": "XML or a web page, and neither GraphML nor GEXF",
    rb"(?i)(?:strict )?(?:di)?graph[^\n,]*\{": "DOT. Save it as an edge list",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file itself with `git lfs pull`",
    rb"ARROW1|FEA1": "Arrow's or Feather's file. Save it as Parquet",
}
_GRAPHALYTICS_SIDE_FILE = re.compile(r"(.*)(?:\.v|\.properties|-(?:BFS|CDLP|LCC|PR|SSSP|WCC))")
_ZIP, _TAR = re.compile(rb"PK\x03\x04|PK\x05\x06"), re.compile(rb"(?s).{257}ustar[ \0]")
_NPY, _XLS = b"\x93NUMPY", b"\xd0\xcf\x11\xe0\xa1\xb1"
_IN_A_WORKBOOK = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_SUFFIXES = {".adj": "adjacency", ".adjlist": "adjacency", ".sif": "sif"}
_HAVE_COLUMNS = "edges", "jsonl", "parquet"


def archived(source: Source, options: ReadOptions) -> Members | None:
    """List a file's members, if it is an archive. A workbook and NumPy's `.npz` are not taken for one."""
    head = b"" if options.format == "pairs" else next(source.blocks(), b"")
    if _TAR.match(head):
        return of_tar(source)
    return members if _ZIP.match(head) and not _zipped_format(members := of_zip(source)) else None


def recognise(source: Source, options: ReadOptions, timed: bool) -> Reading:
    head = next(source.blocks(), b"")
    container = None if options.format == "pairs" else _container(source, head)
    if container == "numpy":
        from cutwater.graph_io.graph_formats.numpy_files import read_numpy  # pyarrow is slow to import

        reading = read_numpy(source.seekable(), options, timed)
    elif container == "workbook":
        name, text = sheet_as_text(source.seekable(), options.member)
        reading = _read_text(Source.of(source.name, [text]), None, options, timed)
        reading = reading._replace(facts=[f"sheet {excerpt(name)}", *reading.facts], unit="row")
    elif options.member is not None:
        raise Unreadable("--member is for a folder, an archive, a workbook or NumPy's .npz, and it is none.")
    else:
        reading = _read_file(source, head, options, timed)
    if reading.format not in _HAVE_COLUMNS:
        if timed:
            raise Unreadable(f"{NO_TIME_COLUMN.partition('.')[0]}, and the format {reading.format} has none.")
        if any((options.source, options.target, options.op, options.label)):
            raise Unreadable(f"the format {reading.format} has no columns to pick. Check --format.")
    return with_sides(reading, options.bipartite)


def _container(source: Source, head: bytes) -> str | None:
    """Name the format of a file that leaves --format to say the layout of what it holds."""
    if not _ZIP.match(head):
        return "numpy" if head.startswith(_NPY) else "workbook" if head.startswith(_XLS) else None
    if not (kind := _zipped_format(of_zip(source))):
        raise Unreadable("it is an archive among other files. Unpack it.")
    return kind


def _zipped_format(members: Members) -> str | None:
    if members and all(name.endswith(".npy") and "/" not in name for name in members):
        return "numpy"
    return "workbook" if _IN_A_WORKBOOK & members.keys() else None


def _read_file(source: Source, head: bytes, options: ReadOptions, timed: bool) -> Reading:
    kind, encoding = options.format or _format_by_start(source, head, options.encoding), options.encoding
    if kind == "parquet":
        from cutwater.graph_io.tables.arrow_tables import read_parquet

        return read_parquet(source, options, timed)
    if kind == "pairs":
        return read_pairs(source.blocks)
    if kind in ("graphml", "gexf"):
        return documents.read_document(kind, source.blocks)
    if kind in documents.NAMES:
        require_utf8(text := b"".join(as_utf8(source.blocks(), encoding)))
        return documents.read_document(kind, lambda: iter([text]))
    return _read_text(source, encoding, options, timed)


def _format_by_start(source: Source, head: bytes, encoding: str | None) -> str | None:
    """Name the format that the first bytes show, or return None for lines of text."""
    is_text = bool(encoding) or not is_binary(head)
    if head.startswith(b"PAR1") and (not is_text or head[4:5] == b"\x15"):  # Thrift's first field
        return "parquet"
    if is_text and (kind := documents.document_format(head, encoding or "utf-8")):
        return kind
    for start, what in _NOT_READ.items():
        if re.match(start, head[:1024]):
            raise Unreadable(f"it is {what}.")
    if (side := _GRAPHALYTICS_SIDE_FILE.fullmatch(source.name)) and Path(f"{side[1]}.e").exists():
        raise Unreadable(
            f"it goes with a Graphalytics graph, whose edges are in {side[1]}.e. "
            "Name that file, or pass --format edges to read this one anyway."
        )
    if not is_text:
        require_pairs(head)
    return None if is_text else "pairs"


def _read_text(source: Source, encoding: str | None, options: ReadOptions, timed: bool) -> Reading:
    if options.format == "export":
        return Reading("export", ["edges with their parts"], lambda: EXPORT.chunks(source.blocks()))

    def blocks() -> Iterator[bytes]:
        return as_utf8(source.blocks(), encoding)

    sample = sample_of(blocks(), wait_for_more=source.size is not None)
    readers: dict[str, Callable[[], Reading]] = {
        "edges": lambda: read_edge_list(blocks, sample, options, timed),
        "jsonl": lambda: read_json_lines(blocks, sample, options, timed),
        "mtx": lambda: read_matrix_market(blocks, sample, options.bipartite),
        "metis": lambda: read_metis(blocks, sample),
        "dimacs": lambda: read_dimacs(blocks, sample),
        "pajek": lambda: read_pajek(blocks),
        "adjacency": lambda: adjacency.read_adjacency(blocks, sample, options),
        "sif": lambda: adjacency.read_adjacency(blocks, sample, options, is_sif=True),
        "matrix": lambda: read_dense_matrix(blocks, sample, options),
        "edge-index": lambda: read_edge_index(blocks, options),
    }
    if (kind := options.format or _text_format(sample, source.suffix, options)) not in readers:
        raise Unreadable(f"it cannot have the format {kind}. Check --format.")
    return readers[kind]()


def _text_format(sample: FirstLines, suffix: str, options: ReadOptions) -> str:
    if is_json_lines(sample):
        return "jsonl"
    if is_matrix_market(sample, suffix):
        return "mtx"
    if is_pajek(sample):
        return "pajek"
    if options.source or options.target:
        return "edges"
    if is_dimacs(sample):
        return "dimacs"
    if suffix == ".hgr":
        raise Unreadable(f"it is {HYPERGRAPH}.")
    if suffix in _SUFFIXES:
        return _SUFFIXES[suffix]
    if is_named_matrix(sample):
        return "matrix"
    return "metis" if options.header is None and is_metis(sample, suffix) else "edges"
