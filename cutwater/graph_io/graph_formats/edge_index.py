"""Two lines of ids: the sources, and then the targets. PyTorch Geometric's `edge_index` is saved so."""

import codecs
from collections.abc import Callable, Iterator

import numpy as np

from cutwater.graph_io.chunk import Chunk, Reading, Unreadable
from cutwater.graph_io.graph_formats.id_lines import SEPARATORS, split_ids
from cutwater.graph_io.options import ReadOptions
from cutwater.graph_io.tables.numeric_ids import with_checked_ids
from cutwater.schemas.events import batch_of_pairs


def read_edge_index(blocks: Callable[[], Iterator[bytes]], options: ReadOptions) -> Reading:
    def chunks() -> Iterator[Chunk]:
        lines = b"".join(blocks()).removeprefix(codecs.BOM_UTF8).split(b"\n")
        rows = [line for line in lines if line.strip() and not line.lstrip().startswith((b"#", b"%"))]
        found = split_ids(
            b"\n".join([*rows[bool(options.header) :], b""]), options.delimiter or SEPARATORS + " "
        )
        sizes = np.bincount(found.lines)
        if len(sizes) != 2 or sizes[0] != sizes[1]:
            shown = ", ".join(f"{size:,}" for size in sizes[:3].tolist()) + ", ..." * (len(sizes) > 3)
            raise Unreadable(
                f"expected two lines with as many ids each, found {len(sizes):,} with {shown or 0}. "
                "Check --format and --header."
            )
        events = batch_of_pairs(*found.ids.reshape(2, -1))._replace(text=found.text)
        chunk, _ = with_checked_ids(Chunk(events), np.arange(1, events.size + 1), from_floats=True)
        if chunk.faults or (chunk.events.src < 0).any() or (chunk.events.dst < 0).any():
            raise Unreadable("an edge index holds only integers from 0 up. Check --format and --header.")
        yield chunk

    return Reading("edge-index", ["a line of sources and a line of targets"], chunks)
