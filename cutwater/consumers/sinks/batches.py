"""Works out what a database must change: from the records of commits, or by comparing it with the parts."""

from collections import defaultdict
from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

from cutwater.consumers.commit_feed import Step, adds_only_new_edges
from cutwater.consumers.sinks.base import VERTEX_SCHEMA, Transaction
from cutwater.consumers.sinks.masters import Masters
from cutwater.consumers.tables import PLACED_SCHEMA, placed_table
from cutwater.schemas.record_batch import SAME_AS_KEY, TOMBSTONE, Records
from cutwater.state.last_values import LastValues

_ROWS, _BYTES = 50_000, 16 << 20
"""A transaction takes no more once it has this much. One commit is never split, however large."""
_SEPARATOR = pa.scalar(b"\xff", pa.large_binary())  # which UTF-8 never holds


class Pending:
    """What the next transaction will change."""

    def __init__(self) -> None:
        self.removed, self.added = [PLACED_SCHEMA.empty_table()], [PLACED_SCHEMA.empty_table()]
        self.remastered: set[str] = set()
        self._written: defaultdict[int, LastValues] = defaultdict(LastValues)
        self._stale: defaultdict[int, LastValues] = defaultdict(LastValues)
        self._rows = self._bytes = 0

    @property
    def is_full(self) -> bool:
        return self._rows + len(self.remastered) >= _ROWS or self._bytes >= _BYTES

    def add_step(self, step: Step) -> None:
        """Add a commit's changes. Each edge's last record counts, and new props first remove the edge."""
        for part, records in step.parts.items():
            stale = records.rows(records.value == TOMBSTONE) if adds_only_new_edges(step, part) else records
            self._stale[part].apply(stale.with_value(SAME_AS_KEY))
            self._written[part].apply(records)
            self._rows, self._bytes = self._rows + records.size, self._bytes + len(records.text)

    def add_rows(self, kind: list[pa.Table], rows: pa.RecordBatch) -> None:
        kind.append(pa.table(rows))
        self._rows, self._bytes = self._rows + len(rows), self._bytes + rows.nbytes

    def batch(self, masters: Masters, commit: int | None, state: str) -> Transaction:
        removed = pa.concat_tables([*self.removed, placed_table(_live(self._stale))]).drop_columns("props")
        added = pa.concat_tables([*self.added, placed_table(_live(self._written))])
        ends, left = _ends(added), _ends(removed)
        return Transaction(
            removed=removed,
            ends=_with_masters(ends.to_pylist(), masters),
            masters=_with_masters(sorted(self.remastered), masters),
            added=added,
            left=pa.table({"id": left.filter(pc.invert(pc.is_in(left, ends)))}),
            commit=commit,
            state=state,
        )


def differences(held: pa.Table, wanted: pa.Table) -> tuple[pa.Table, pa.Table]:
    """The rows to remove from `held`, and those to add, to make it `wanted`. Only `held` may repeat a row."""
    if not (len(held) and len(wanted)):
        return held, wanted
    first, second = _whole_rows(held), _whole_rows(wanted)
    removed = held.filter(pc.invert(pc.is_in(first, second)))
    added = wanted.filter(pc.invert(pc.is_in(second, first)))
    # Removing a row removes every edge with its ends and label, so no two may share those.
    edges = _whole_rows(held.drop_columns("props"))
    return (removed, added) if len(edges.unique()) == len(edges) else (held, wanted)


def _whole_rows(table: pa.Table) -> pa.ChunkedArray:
    columns = (column.cast(pa.large_binary()) for column in table.columns)
    return pc.binary_join_element_wise(*columns, _SEPARATOR, null_handling="replace")


def _live(parts: Mapping[int, LastValues]) -> dict[int, Records]:
    return {part: records.live() for part, records in parts.items()}


def _ends(edges: pa.Table) -> pa.Array:
    return pa.chunked_array(edges["src"].chunks + edges["dst"].chunks, pa.string()).unique()


def _with_masters(ids: list[str], masters: Masters) -> pa.Table:
    return pa.Table.from_arrays([ids, list(map(masters.get, ids))], schema=VERTEX_SCHEMA)
