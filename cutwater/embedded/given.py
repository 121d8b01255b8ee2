"""The graph that a caller gives, as events; and its vertices, in the caller's own ids and order."""

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cutwater.consumers.tables import objects, strings
from cutwater.embedded.arguments import checking_arguments, read_options
from cutwater.embedded.ordering import ranking
from cutwater.errors import BadArgument, CutwaterError
from cutwater.graph_io import read_events
from cutwater.graph_io.chunk import Ids, joined_ids
from cutwater.graph_io.objects import held_graph, listed_vertices
from cutwater.jit import Array
from cutwater.schemas.encoded_ids import ABSENT
from cutwater.schemas.events import INSERT, EventBatch, batch_of, concatenate
from cutwater.state.vertices import Vertices

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,19}")
_COLUMNS = "source", "target", "label"


class Given(NamedTuple):
    events: EventBatch
    vertices: Array
    """The caller's own list of all the vertices, or None if it has none."""
    names: Ids
    """The ids of that list. Without one, any vertices that a file names apart from its edges."""
    has_integers: bool | None
    """Whether the caller gave any id as an integer. None for a file, whose ids are text."""

    @property
    def is_file(self) -> bool:
        return self.has_integers is None

    @property
    def has_deletes(self) -> bool:
        return bool((self.events.op != INSERT).any())

    def listing(self, table: Vertices, present: Array) -> tuple[Array, Ids]:
        """Every vertex, as the caller would spell it and as its id. `present` are the slots with an edge."""
        if self.vertices is not None:
            slots = table.find_slots(*self.names)
            for slot in np.setdiff1d(present, slots)[:1]:
                raise BadArgument(f"{table.name_at(slot)!r} is an end of an edge, but not among `vertices`.")
            return self.vertices, self.names
        ids = joined_ids([Ids(*table.ids_at(present)), Ids(table.absent_among(*self.names), self.names.text)])
        encoded = ids.encoded[ranking(ids)]
        spelled = self._spelled(Ids(encoded, ids.text))
        order = np.argsort(spelled, kind="stable") if spelled.dtype != object else slice(None)
        return spelled[order], Ids(encoded[order], ids.text)

    def _spelled(self, ids: Ids) -> Array:
        if self.has_integers is not False and ids.encoded.min(initial=0) >= 0:
            return ids.encoded
        texts = objects(strings(*ids))
        if self.has_integers or (self.is_file and all(map(_INTEGER.fullmatch, texts))):
            texts[:] = [int(text) if _INTEGER.fullmatch(text) else text for text in texts]
            if all(isinstance(each, int) and -(2**63) <= each < 2**63 for each in texts):
                return texts.astype(np.int64)
        return texts


def given_graph(
    graph: Any, vertices: int | Sequence[Any] | None, reading: Mapping[str, Any], undirected: bool
) -> Given:
    if isinstance(graph, str | os.PathLike):
        given = _of_file(Path(graph), reading, undirected)
    else:
        with checking_arguments():
            given = _of_object(graph, reading)
    if vertices is None:
        return given
    with checking_arguments():
        own, names = listed_vertices(vertices)
    if (names.encoded == ABSENT).any() or len(Vertices(1).absent_among(*names)) < len(own):
        raise BadArgument("`vertices` must list each id once, and none that is null or empty.")
    return given._replace(vertices=own, names=names)


def _of_object(graph: Any, reading: Mapping[str, Any]) -> Given:
    for name in sorted(reading.keys() - _COLUMNS):
        raise BadArgument(f"{name} says how to read a file, and this graph is no path.")
    held = held_graph(graph, *map(reading.get, _COLUMNS), by_text=False)
    held.refuse_floats()
    events = next(held.batches(size=max(len(held.src), 1)), batch_of([]))
    return Given(events, held.vertices, held.names, held.has_integers)


def _of_file(path: Path, reading: Mapping[str, Any], undirected: bool) -> Given:
    with checking_arguments():
        options = read_options(reading)
    try:
        file = read_events(path, options, once=True, undirected=undirected)
        events, named = concatenate(list(file) or [batch_of([])]), file.named_vertices()
    except CutwaterError as error:
        if " --" in str(error):
            error.add_note('In Python, a flag such as --time-format s is the argument time_format="s".')
        raise
    direction = f"{file.name} says that it is undirected, but the graph is directed. Pass undirected=True."
    for line in file.warnings() + [direction] * (file.undirected and not undirected):
        warnings.warn(line, stacklevel=4)
    return Given(events, None, named, None)
