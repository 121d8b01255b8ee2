"""The events that insert or delete many edges at once, for `insert_many` and `delete_many`."""

import os
from pathlib import Path
from typing import Any

from cutwater.graph_io import read_events
from cutwater.graph_io.objects import held_graph
from cutwater.schemas.events import INSERT, EventBatch


def events_for(edges: Any, op: int) -> list[EventBatch]:
    """An event for each edge of an object or a file. All are checked first: a bad one raises ValueError."""
    if not isinstance(edges, str | os.PathLike):
        return list(held_graph(edges, by_text=True).batches(op))
    batches = list(read_events(Path(edges), once=True))
    for events in batches:
        if (events.op != INSERT).any():
            raise ValueError(f"{edges} has deletes, and so is more than edges. `cutwater replay` sends those")
        events.op[:] = op
    return batches
