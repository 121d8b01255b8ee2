"""Several files as one table, as Spark, Hive and `cutwater export` write it. They are read in name order."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import replace

from cutwater.errors import CutwaterError
from cutwater.graph_io.chunk import Chunk, Ids, Reading, Unreadable, joined_ids, naming
from cutwater.graph_io.members import Members
from cutwater.graph_io.options import ReadOptions
from cutwater.graph_io.source import Source

Recognise = Callable[[Source, ReadOptions], Reading]

_WHOLE_GRAPHS = "metis", "mtx", "dimacs", "pajek", "matrix", "graphml", "gexf", "gml", "node-link"


class PartFiles:
    """Stands in for the `Source` of one file. Only one part is open at a time."""

    def __init__(self, name: str, members: Members) -> None:
        self.name, self.position, self._members = name, 0, members
        self._sizes = {name: open_member().size or 0 for name, open_member in members.items()}
        self.size = sum(self._sizes.values())

    def digest(self) -> bytes:
        return hashlib.sha256(b"".join(each().digest() for each in self._members.values())).digest()

    def reading(self, recognise: Recognise, options: ReadOptions) -> Reading:
        """Recognise the largest part, which has the most evidence. The others must be laid out as it is."""
        largest = self._members[max(self._sizes, key=self._sizes.__getitem__)]()
        with naming(largest.name):
            model = recognise(largest, options)
        if model.format in _WHOLE_GRAPHS:
            raise Unreadable("each of its files is a whole graph. Name one with --member.")
        options, top = replace(options, format=model.format), _first_line(largest)
        vertices: list[Ids] = []

        def read_part(source: Source) -> Reading:
            has_header = True if model.header and _first_line(source) == top else options.header
            part = recognise(source, replace(options, header=has_header))
            if part.header and model.header and set(part.header) == set(model.header):
                return part
            if part.columns != model.columns or (part.header and model.header):
                raise CutwaterError(
                    f"{source.name} is not laid out as {largest.name} is. Name the columns with --source, "
                    "--target and the like, or the files that belong together with --member."
                )
            return part

        def chunks() -> Iterator[Chunk]:
            vertices.clear()
            done = 0
            for name, size in self._sizes.items():
                if next((source := self._members[name]()).blocks(), b"").strip():
                    with naming(source.name):
                        part = read_part(source)
                        for chunk in part.chunks():
                            self.position = done + min(source.position, size)
                            yield chunk._replace(file=source.name)
                        vertices.append(part.vertices())
                done += size

        facts = [
            f"{len(self._sizes):,} part files, of which the largest is {model.facts[0]}",
            *model.facts[1:],
        ]
        return model._replace(facts=facts, chunks=chunks, vertices=lambda: joined_ids(vertices))


def _first_line(source: Source) -> bytes:
    return next(source.blocks(), b"").partition(b"\n")[0].strip()
