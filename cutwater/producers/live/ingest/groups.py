"""Records that have the same field names, and so can be read together by column, and what they become."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cutwater.jit import Array
from cutwater.kafka.reader import Record
from cutwater.producers.live.decoding.uniform import UniformObjects, subset, values_of
from cutwater.producers.live.ingest.fields import Missing, Path, Unsettled


class Mapped:
    """Each record's event, as a key and a value. One with no event is ignored, unless it has a reason."""

    def __init__(self, records: list[Record]) -> None:
        self.records, count = records, len(records)
        self.keys, self.values = np.full((2, count), None, object)
        self.times = np.full(count, math.nan)
        """The time in each record's own field, or NaN."""
        self.is_tombstone = np.zeros(count, np.bool_)
        self.reasons: dict[int, str] = {}
        self.stops: dict[int, str] = {}
        """The reasons of those refused records that may be deletes. Each names the flags that settle it."""

    def refuse(self, rows: Iterable[int], reason: object) -> None:
        """Give records a reason. The first counts, unless a later one is Unsettled and stops the topic."""
        for row in map(int, rows):
            if isinstance(reason, Unsettled):
                self.reasons[row] = self.stops.setdefault(row, str(reason))
            self.reasons.setdefault(row, str(reason))


class RecordGroup(NamedTuple):
    """Some of a batch's records, with their rows in `mapped` and their decoded values."""

    mapped: Mapped
    rows: Array
    records: list[Record]
    documents: Sequence[Any]
    envelope: str = ""
    is_tombstone: bool = False
    has_data: bool = True
    """Whether they have values. Binary CloudEvents with none are still no tombstones."""

    def column(self, path: Path) -> Sequence[Any]:
        """Each document's value at the path, or Missing. Under a null, it is None."""
        values = self.documents
        for name in path:
            try:
                values = values_of(values, name)
            except (KeyError, TypeError):
                values = [_step(each, name) for each in values]
        return values

    def refuse(self, at: int, reason: object) -> None:
        self.mapped.refuse([self.rows[at]], reason)

    def only(self, which: Any) -> "RecordGroup":
        """Keep the records in a mask, or in a rising list of positions."""
        if len(kept := np.arange(len(self.rows))[which]) == len(self.rows):
            return self
        records, documents = (subset(own, kept.tolist()) for own in (self.records, self.documents))
        return self._replace(rows=self.rows[kept], records=records, documents=documents)

    def by_shape(self) -> list[tuple[Any, "RecordGroup"]]:
        """Divide the objects by their names, and other documents by their type."""
        if isinstance(self.documents, UniformObjects):
            return [(tuple(self.documents[0]), self)]
        shapes = [tuple(each) if type(each) is dict else type(each) for each in self.documents]
        if shapes.count(shapes[0]) == len(shapes):
            return [(shapes[0], self)]
        positions = defaultdict(list)
        for at, shape in enumerate(shapes):
            positions[shape].append(at)
        return [(shape, self.only(own)) for shape, own in positions.items()]


def _step(document: Any, name: str) -> Any:
    if isinstance(document, dict):
        return document.get(name, Missing)
    return None if document is None else Missing
