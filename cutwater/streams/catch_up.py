"""What a shard processes before the live events: a backlog, or the rest of a multi-commit batch.

Both are a range of the input that a partial commit names. Its changes go out in several commits, and only the
last advances the input offsets. So after a crash the range is read again, and what is missing is published.
"""

from collections.abc import Iterator

from cutwater.partitioners.engine import Engine
from cutwater.schemas.events import EventBatch, rebatch
from cutwater.schemas.limits import BATCH_BYTES
from cutwater.schemas.records.commits import Commit, Reject, Target, padded
from cutwater.schemas.settings import DEFAULT_BATCH_SIZE
from cutwater.streams.commit.publisher import target_of
from cutwater.streams.control.coordinator import Coordinator
from cutwater.streams.input.reading import read_batches
from cutwater.streams.shard import Shard

_HELD_REJECTS = 10_000
"""A backlog's rejects are written in a partial commit whenever this many, or BATCH_BYTES, have gathered."""


def catch_up(shard: Shard, coordinator: Coordinator) -> None:
    # A backlog applies the other shards' deltas to a new engine. And a task must not begin within a range.
    target = shard.publisher.committed.target or find_backlog(shard)
    if not (target and (target.backlog or coordinator.has_task_to_join)):
        coordinator.sync_with_peers()
    last, vertices = shard.publisher.committed, shard.publisher.vertices
    has_vertices_to_write = bool(last.vertex_topic) != bool(vertices) or (vertices and vertices.is_behind)
    if last.target:
        _process_range(shard, last.target)
    elif backlog := find_backlog(shard):
        _process_range(shard, shard.publisher.announce(shard.engine, backlog, []))
    elif last.number < 0 or shard.needs_commit or has_vertices_to_write:
        # This commit stores the settings and gaps. A first one also shows readers an empty graph.
        shard.engine.assign_parts()
        shard.publish()
        shard.checkpoint_if_due()
    shard.publisher.wait()
    coordinator.sync_with_peers()


def find_backlog(shard: Shard) -> Target | None:
    """The input to partition as a whole, if the graph has had no events and its algorithm gains by that."""
    last = shard.publisher.committed
    is_first = last.totals.events == 0 and sum(shard.input_ends) > sum(last.input_offsets) and not last.task
    is_wanted = shard.engine.wants_backlog and not shard.config.request.live
    own = target_of(shard.input_ends, backlog=True) if is_first and is_wanted else None
    return shard.sharding.agree_on_backlog(own, last) if shard.sharding else own


def _process_range(shard: Shard, target: Target) -> None:
    """Apply and publish the input up to the target, some of whose changes may be published already.

    Applying events again does no harm: an edge ends as the last event on it says, whatever it was before.
    """
    last, published = shard.publisher.wait(), shard.engine
    if target.backlog:  # its passes must start from an empty graph
        shard.engine = Engine(last.settings)
        shard.engine.totals = last.totals
    rejects: list[Reject] = []
    for events in rebatch(_read_events(shard, last, target, rejects), DEFAULT_BATCH_SIZE):
        shard.stage(events)
    if target.backlog and shard.sharding:
        shard.sharding.place_backlog(shard.engine, shard.publisher)
    else:
        shard.engine.assign_parts(target.backlog)
        if target.backlog:
            shard.engine.polish_backlog()
    for changes in published.graph.assignment() if target.backlog else ():
        shard.engine.graph.mark_published(changes)
    del published
    shard.engine.graph.reserve(0)  # a plan frees the index, and the first live commit should not wait for it
    with shard.config.progress("Publishing", total := shard.engine.pending, "edges") as report:
        target = shard.publisher.wait().target or target
        if not target.backlog:  # a backlog's deltas were sent while it was placed
            shard.queue_deltas()
        shard.publisher.publish(shard.engine, target, rejects, report=lambda left: report(total - left))
    shard.checkpoint()


def _read_events(shard: Shard, last: Commit, target: Target, rejects: list[Reject]) -> Iterator[EventBatch]:
    """Yield the events up to the target, and gather in `rejects` those that are yet to be written."""
    starts, ends = padded(last.input_offsets, len(target.input_offsets)), target.input_offsets
    batches = shard.sharding.read_until(ends) if shard.sharding else read_batches(shard.reader, starts, ends)
    with shard.config.progress("Reading", sum(ends) - sum(starts), "events") as report:
        for batch in batches:
            shard.config.raise_if_stopped()
            shard.note_origin(batch)
            written = target.rejected_offsets
            rejects += [each for each in batch.rejects if each.offset >= written[each.partition]]
            if len(rejects) >= _HELD_REJECTS or sum(len(each.value or b"") for each in rejects) > BATCH_BYTES:
                target = shard.publisher.announce(shard.engine, target, rejects.copy())
                rejects.clear()
            report(sum(batch.offsets) - sum(starts))
            yield batch.events
