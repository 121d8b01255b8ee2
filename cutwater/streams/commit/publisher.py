"""Encodes the engine's changes as records, and submits them in commits of bounded size.

One commit is in flight, on the commit thread, while the engine thread works out the next.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from msgspec import UNSET
from msgspec.structs import replace

from cutwater.partitioners.engine import Engine
from cutwater.schemas.changes import NOWHERE, no_changes
from cutwater.schemas.records.commits import Commit, Offsets, Reject, Target
from cutwater.schemas.records.edge_records import edge_records
from cutwater.schemas.records.part_records import gains, keys_of, records_by_part
from cutwater.schemas.records.replica_deltas import DeltaRecords
from cutwater.state.graph import Graph
from cutwater.state.rocksdb.props import PendingProps, reads_store
from cutwater.state.rocksdb.store import Store
from cutwater.streams.commit.transaction import Committer, Output
from cutwater.streams.commit.vertex_topic import VertexTopic

FEWEST_ROWS, MOST_ROWS = 20_000, 250_000
"""The range of the limit on a commit's changes. The most take about a second, far less than the timeout."""
_ROWS_PER_EVENT = 5

Amendment = Callable[[Commit], Commit]
"""Changes the fields of a drafted commit record, as a resize or a rebalance does."""
DeltaSource = Callable[[Commit, Graph, bool], DeltaRecords]
"""Gives the replica deltas to write with a commit, once for each. It is told if that removes an edge."""


class Publisher:
    """Makes a shard's commits, on the engine thread. Any may read them, `wait` and `raise_if_failed`."""

    def __init__(
        self,
        committer: Committer,
        store: Store,
        last: Commit,
        batch_size: int,
        vertices: VertexTopic | None,
        deltas: DeltaSource | None,
    ) -> None:
        self.committer, self.vertices, self._deltas = committer, vertices, deltas
        self.props = PendingProps(store)
        self.committed = last
        """The newest commit that is known to be in Kafka."""
        self.newest: Future[Commit] = Future()
        """The commit that was submitted last, which may be in flight."""
        self.newest.set_result(last)
        # A commit's records take more memory than its edges do, so shards share the limit.
        self.limit = min(max(_ROWS_PER_EVENT * batch_size // last.settings.shards, FEWEST_ROWS), MOST_ROWS)
        self._thread = ThreadPoolExecutor(1, "commit")

    def publish(
        self,
        engine: Engine,
        target: Target,
        rejects: list[Reject],
        amend: Amendment | None = None,
        *,
        skip_empty: bool = False,
        report: Callable[[int], None] = lambda left: None,
    ) -> None:
        """Drain the engine's changes into commits. All are partial but the last, which reaches the target."""
        if self.vertices:
            self.vertices.track(engine)
            skip_empty = skip_empty and not self.vertices.is_behind
        target, totals = _with_rejects(target, rejects), engine.totals
        for output, is_last in self._encode(engine):
            totals = totals.after_moves(output.changes.moves)
            if not is_last and (output.changes.size or rejects or self._has_many_vertices):
                output, draft = self._prepare(output._replace(rejects=rejects), self.limit)
                self._submit(replace(draft, partial=True, target=target, totals=totals), output, engine)
                rejects, skip_empty = [], False
                report(engine.pending)
            elif is_last and (output.changes.size or not skip_empty):
                output, draft = self._prepare(output._replace(rejects=rejects), self.limit)
                draft = replace(draft, partial=False, target=None, input_offsets=target.input_offsets)
                draft = replace(
                    draft, vertices=engine.graph.vertex_count, replicas=engine.graph.replica_count
                )
                draft = replace(draft, totals=engine.totals, cut=engine.partitioner.cut or UNSET)
                self._submit(amend(draft) if amend else draft, output, engine)
        self.props.clear()

    def announce(self, engine: Engine, target: Target, rejects: list[Reject]) -> Target:
        """Submit a partial commit with no changes. Returns its target, which notes the rejects as written."""
        target = _with_rejects(target, rejects)
        output, draft = self._prepare(Output([], rejects, no_changes(), []), 0)
        self._submit(replace(draft, partial=True, target=target), output, engine)
        return target

    def wait(self) -> Commit:
        """Return the newest commit, once none is in flight. Raises what made the last one fail."""
        return self.newest.result()

    def raise_if_failed(self) -> None:
        """Raise what made the last commit fail, without waiting for one that is in flight."""
        if self.newest.done():
            self.wait()

    def close(self) -> None:
        self._thread.shutdown()
        self.committer.close()

    @property
    def _has_many_vertices(self) -> bool:
        return self.vertices is not None and self.vertices.pending > self.limit

    def _encode(self, engine: Engine) -> Iterator[tuple[Output, bool]]:
        """Yield the pending changes as records, bounded in rows and bytes, and whether they are the last."""
        is_last = False
        while not is_last:
            drained = engine.drain_changes(self.limit)
            keys = keys_of(drained)
            if reads_store(drained):
                self.wait()
            for rows, props, unchanged, writes in self.props.attach(drained, keys):
                changes, own_keys = drained.rows(rows), keys.rows(rows)
                gained = gains(changes, own_keys.hashes, self.committed.settings.k)
                records = records_by_part(changes, own_keys, gained, props, unchanged)
                is_last = rows.stop == drained.size and not (engine.pending or self._has_many_vertices)
                output = Output(records, [], changes, writes)
                if self.committed.keeps_edges:
                    deleted = own_keys.take(changes.new == NOWHERE)
                    output = output._replace(edges=edge_records(records, deleted))
                yield output, is_last

    def _prepare(self, output: Output, most_pending: int) -> tuple[Output, Commit]:
        """Add the records of `NAME.vertices`, wait for the commit in flight, and draft the next one."""
        if self.vertices:
            output = output._replace(vertices=self.vertices.records(output.changes, most_pending))
        last = self.wait()
        draft = replace(last, number=last.number + 1, rejected=last.rejected + len(output.rejects))
        return output, draft if self.vertices else replace(draft, vertex_topic=UNSET)

    def _submit(self, draft: Commit, output: Output, engine: Engine) -> None:
        if self._deltas:
            removes = bool((output.changes.new == NOWHERE).any())
            output = output._replace(deltas=self._deltas(draft, engine.graph, removes))
        self.newest = self._thread.submit(self._run_transaction, draft, output)

    def _run_transaction(self, draft: Commit, output: Output) -> Commit:
        self.committed = self.committer.commit(draft, output)
        return self.committed


def _with_rejects(target: Target, rejects: list[Reject]) -> Target:
    written = list(target.rejected_offsets)
    for reject in rejects:
        written[reject.partition] = reject.offset + 1
    return replace(target, rejected_offsets=tuple(written))


def target_of(offsets: Offsets, *, backlog: bool = False) -> Target:
    """A target of these input offsets, for which no reject is written yet."""
    return Target(offsets, (0,) * len(offsets), backlog)
