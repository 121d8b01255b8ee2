"""Two lines of ids: the sources, and then the targets. PyTorch Geometric's `edge_index` is saved so."""

import numpy as np

from cutwater.graph_io.chunk import Chunk, Reading, Unreadable
from cutwater.graph_io.graph_formats.id_lines import BRACKETS, PADDING, SEPARATORS, split_ids
from cutwater.graph_io.tables.numeric_ids import with_checked_ids
from cutwater.graph_io.text import InputFile
from cutwater.schemas.events import batch_of_pairs


def read_edge_index(file: InputFile) -> Reading:
    separators = file.options.delimiter or SEPARATORS + " "
    found = split_ids(file.whole() + b"\n", 1, separators, "#%", PADDING + BRACKETS)
    rows = np.split(found.ids, np.flatnonzero(found.places == 0))[1 + bool(file.options.header) :]
    if len(rows) == 2 and len(rows[0]) == len(rows[1]):
        events = batch_of_pairs(*rows)._replace(text=found.text)
        with_checked_ids(Chunk(events), np.arange(events.size), from_floats=True)
        if min(events.src.min(), events.dst.min()) >= 0:
            return Reading("edge-index", ["sources and then targets"], lambda: iter([Chunk(events)]))
    raise Unreadable(
        "expected two lines of integers from 0 up, as many on each. Check --format and --header."
    )
