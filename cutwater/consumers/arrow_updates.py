"""`follow_arrow`: reads a graph commit by commit, as Arrow tables, and can resume after a commit."""

import operator
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from cutwater.consumers.commit_feed import CommitFeed
from cutwater.consumers.forks import in_one_process
from cutwater.consumers.parts import chosen_parts, map_parts
from cutwater.consumers.positions import Position, decode_position, newest_position, position_at
from cutwater.consumers.resets import guarded_reader
from cutwater.consumers.tables import placed_table, table_of, with_parts
from cutwater.errors import UsageError
from cutwater.kafka.cluster import Cluster
from cutwater.schemas.record_batch import TOMBSTONE
from cutwater.schemas.topics import Topics


@dataclass(frozen=True, eq=False)
class ArrowUpdate:
    """Delete the rows of `removed` and then upsert those of `added`, and the parts are those of this commit.

    Both are a `pyarrow.Table` with `src`, `dst`, `label` and `part`, and `added` also has `props`. An edge
    that moved is in both, and one whose props changed only in `added`. `partial` and `k` are as in `Update`.
    """

    commit: int
    partial: bool
    removed: Any = field(repr=False)
    added: Any = field(repr=False)
    k: int
    position: str = field(repr=False)
    """Store this with what you have applied, and give it as `after` to go on from here."""


@in_one_process
def follow_arrow(
    name: str,
    bootstrap: str,
    settings: Mapping[str, str] | None = None,
    *,
    parts: Iterable[int] | None = None,
    timeout: float | None = None,
    after: str | int | None = None,
) -> Iterator[ArrowUpdate]:
    """Yield each commit after `after`, or else first the newest complete one as an update of every edge.

    `after` is the `position` of an update or a snapshot, or a commit's number if the graph has one shard and
    was not reset. No part is held in memory. It raises Overtaken if compaction has removed a record that it
    needs. `timeout` and `settings` are as for `follow`.
    """
    topics, cluster = Topics(name), Cluster(bootstrap, settings or {})
    wanted, first = None if parts is None else set(parts), []
    with guarded_reader(cluster, topics) as reader:
        if isinstance(after, str):
            position = decode_position(after, "`after`")
        else:
            position = (
                newest_position(reader) if after is None else position_at(reader, operator.index(after))
            )
        if position.graph != name:
            raise UsageError(f"`after` is a position in the graph {position.graph!r}, and not in {name}.")
        chosen = chosen_parts(commit_set := position.commit_set, wanted)
        if after is None:
            every = with_parts(map_parts(reader, commit_set, chosen, lambda edges: table_of(edges.live())))
            first.append(_update(position, placed_table({}), every))
            del every
    while first:  # so that only the caller holds it
        yield first.pop()
    with cluster.watch.running(), cluster.user_errors():
        for step in CommitFeed(cluster, position, wanted).steps(timeout):
            written = step.parts.items()
            removed = placed_table({part: each.rows(each.value == TOMBSTONE) for part, each in written})
            added = placed_table({part: each.rows(each.value != TOMBSTONE) for part, each in written})
            yield _update(step.position, removed, added)


def _update(position: Position, removed: pa.Table, added: pa.Table) -> ArrowUpdate:
    commit_set, removed = position.commit_set, removed.drop_columns("props")
    return ArrowUpdate(
        commit_set.number, commit_set.partial, removed, added, commit_set.settings.k, position.encode()
    )
