"""Turning what the engine has settled into commits, one in flight while the next is worked out."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from msgspec import UNSET
from msgspec.structs import replace

from cutwater.partitioners.engine import Engine
from cutwater.schemas.changes import ChangeBatch, no_changes
from cutwater.schemas.commits import Commit, Offsets, Reject, Target
from cutwater.schemas.hints import HintRecords
from cutwater.schemas.records import PartRecords, gains, keys_of, records_by_part
from cutwater.schemas.totals import Totals
from cutwater.state.props import WaitingProps, reads_store
from cutwater.state.store import PropsWrite, Store
from cutwater.streams.transaction import Committer, Output
from cutwater.streams.vertex_topic import VertexTopic

FEWEST_ROWS, MOST_ROWS = 20_000, 250_000
"""The bounds of the limit on a commit's changes. The most take about a second, far inside the timeout."""
_ROWS_PER_EVENT = 5


class _Portion(NamedTuple):
    """One commit's share of the changes. `totals` count its moves, but not yet the events."""

    changes: ChangeBatch
    records: list[PartRecords]
    writes: list[PropsWrite]
    totals: Totals
    is_last: bool


class Publisher:
    def __init__(
        self, committer: Committer, store: Store, last: Commit, batch_size: int, vertices: VertexTopic | None
    ) -> None:
        self.vertices = vertices
        self.tell: Callable[[Commit], HintRecords] | None = None
        """With several shards: the hints that go with a commit."""
        self.props = WaitingProps(store)
        self.committed = last
        """The newest commit that is known to be in Kafka."""
        self.complete = None if last.partial else last
        """The newest of those that is not partial."""
        self._committer = committer
        # A commit's records take more memory than its edges do, so shards share the limit.
        self.limit = min(max(_ROWS_PER_EVENT * batch_size // last.settings.shards, FEWEST_ROWS), MOST_ROWS)
        self._thread = ThreadPoolExecutor(1, "commit")
        self.newest: Future[Commit] = Future()
        """The commit that was submitted last, which may be in flight."""
        self.newest.set_result(last)

    def publish(
        self,
        engine: Engine,
        target: Target,
        rejects: list[Reject],
        *,
        always: bool = True,
        on_commit: Callable[[int], None] = lambda pending: None,
        **fields: Any,
    ) -> None:
        """Commit all that the engine has pending. Unless `always`, write nothing if nothing has changed.

        The last of the commits gets these `fields`.
        """
        if self.vertices:
            self.vertices.track(engine)
        target = _past(target, rejects)
        for portion in self._portions(engine):
            if not portion.is_last:
                if portion.changes.size or rejects or self._vertices_wait:
                    self._submit(portion, rejects, partial=True, target=target, totals=portion.totals)
                    rejects, always = [], True
                    on_commit(engine.pending)
            elif always or portion.changes.size:
                fields |= {"vertices": int(engine.vertices), "replicas": int(engine.replicas)}
                fields |= {"totals": engine.totals, "input_offsets": target.input_offsets}
                self._submit(portion, rejects, partial=False, target=None, **fields)
        self.props.clear()

    def announce(self, target: Target, rejects: list[Reject]) -> Target:
        """A partial commit with no changes. Returns the target, which now notes these rejects as written."""
        target = _past(target, rejects)
        nothing = _Portion(no_changes(), [], [], Totals(), is_last=False)
        self._submit(nothing, rejects, owed=0, partial=True, target=target)
        return target

    def wait(self) -> Commit:
        """The newest commit, once none is in flight. Raises what made the last one fail."""
        return self.newest.result()

    def check(self) -> None:
        """Raise what made the last commit fail, without waiting for one that is in flight."""
        if self.newest.done():
            self.wait()

    def find_topics(self) -> None:
        self._committer.find_topics()

    def await_markers(self) -> None:
        self._committer.await_markers(self.wait())

    def close(self) -> None:
        self._thread.shutdown()
        self._committer.abandon()

    @property
    def _vertices_wait(self) -> bool:
        return self.vertices is not None and self.vertices.pending > self.limit

    def _portions(self, engine: Engine) -> Iterator[_Portion]:
        """What the engine has pending, in commits that are bounded in rows and in bytes."""
        totals, is_last = engine.totals, False
        while not is_last:
            drained = engine.publish(self.limit)
            keys = keys_of(drained)
            key_list = keys.split()
            if reads_store(drained):
                self.wait()
            for rows, props, unchanged, writes in self.props.carry(drained, key_list):
                changes = drained.rows(rows)
                gained = gains(changes, keys.hashes[rows], self.committed.settings.k)
                records = records_by_part(changes, key_list[rows], gained, props, unchanged)
                totals = totals.after_moves(changes.moves)
                is_last = rows.stop == drained.size and not (engine.pending or self._vertices_wait)
                yield _Portion(changes, records, writes, totals, is_last)

    def _submit(
        self, portion: _Portion, rejects: list[Reject], owed: int | None = None, **fields: Any
    ) -> None:
        changes, records, writes, *_ = portion
        owed = self.limit if owed is None else owed
        vertices = self.vertices.follow(changes, owed) if self.vertices else None
        last = self.wait()
        draft = replace(last, number=last.number + 1, rejected=last.rejected + len(rejects), **fields)
        if not vertices:
            draft = replace(draft, vertex_topic=UNSET)
        output = Output(records, rejects, changes, writes, vertices, self.tell(draft) if self.tell else None)
        self.newest = self._thread.submit(self._commit, draft, output)

    def _commit(self, draft: Commit, output: Output) -> Commit:
        self.committed = self._committer.commit(draft, output)
        if not draft.partial:
            self.complete = self.committed
        return self.committed


def _past(target: Target, rejects: list[Reject]) -> Target:
    written = list(target.rejected_offsets)
    for reject in rejects:
        written[reject.partition] = reject.offset + 1
    return replace(target, rejected_offsets=tuple(written))


def target_of(offsets: Offsets, *, backlog: bool = False) -> Target:
    """Work up to these input offsets, of which no reject is written yet."""
    return Target(offsets, (0,) * len(offsets), backlog)
