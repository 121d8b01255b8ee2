"""The graph that a caller gives, as events; and its vertices, in the caller's own ids and order."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cutwater.consumers.tables import objects, strings
from cutwater.embedded.arguments import checking_arguments
from cutwater.embedded.ordering import ranking
from cutwater.errors import BadArgument
from cutwater.graph_io.chunk import Ids, joined_ids
from cutwater.graph_io.graphs import WholeGraph, read_graph
from cutwater.graph_io.objects import listed_vertices
from cutwater.jit import Array
from cutwater.schemas.events import INSERT
from cutwater.state.vertices import Vertices

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,19}")


class Given(WholeGraph):
    """A caller's graph, which can also list its vertices."""

    @property
    def has_deletes(self) -> bool:
        return bool((self.events.op != INSERT).any())

    def listing(self, table: Vertices, present: Array) -> tuple[Array, Ids]:
        """List every vertex as the caller spells it, and as its id. `present` are the slots with edges."""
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
        if self.has_integers or (self.has_integers is None and all(map(_INTEGER.fullmatch, texts))):
            texts[:] = [int(text) if _INTEGER.fullmatch(text) else text for text in texts]
            if all(isinstance(each, int) and -(2**63) <= each < 2**63 for each in texts):
                return texts.astype(np.int64)
        return texts


def given_graph(
    graph: Any, vertices: int | Sequence[Any] | None, reading: Mapping[str, Any], undirected: bool
) -> Given:
    """Read a path or an object. `reading` has the arguments that are flags of a file."""
    with checking_arguments():
        whole = read_graph(graph, reading, undirected)
        own, names = (whole.vertices, whole.names) if vertices is None else listed_vertices(vertices)
    if vertices is not None and len(Vertices(1).absent_among(*names)) < len(own):
        raise BadArgument("`vertices` must list each id once.")
    return Given(*whole._replace(vertices=own, names=names))
