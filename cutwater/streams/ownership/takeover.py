"""Taking over a shard: fence its earlier owner, restore its last commit, and undo any orphan records."""

import logging
import time
from contextlib import ExitStack

from msgspec import UNSET
from msgspec.structs import replace

from cutwater.kafka.provisioning import create_parts
from cutwater.kafka.reader import Reader
from cutwater.partitioners.engine import Engine
from cutwater.schemas.changes import no_changes
from cutwater.schemas.records.commits import Commit, Exchange, Offsets, Part
from cutwater.schemas.settings import Settings
from cutwater.streams.commit.edge_topic import open_edge_topic
from cutwater.streams.commit.publisher import Publisher
from cutwater.streams.commit.repair import orphan_keys, part_repairs, vertex_repairs
from cutwater.streams.commit.transaction import Committer, Output
from cutwater.streams.commit.vertex_topic import open_vertex_topic, wants_vertex_topic
from cutwater.streams.config import WorkerConfig, changed_flags, settings_on_kafka, with_settings
from cutwater.streams.input.gaps import resume_input
from cutwater.streams.input.order_watch import OrderWatch
from cutwater.streams.recovery import StateRestorer
from cutwater.streams.shard import Shard
from cutwater.streams.sharded.sharding import Sharding
from cutwater.streams.sharded.vertex_topic import SharedVertexTopic

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.1


def take_over(restorer: StateRestorer) -> Shard:
    config, reader, store, guard = restorer.config, restorer.reader, restorer.store, restorer.guard
    number, is_sharded = restorer.shard, config.shards > 1
    committer = Committer(config, number, store, guard)
    newest, settings = _newest_commit(config, reader, number, committer.await_earlier_commits())
    guard.admit(settings.k, newest)
    resumed = newest and resume_input(config, reader, newest, guard.input_id)
    starts, ends = reader.input_watermarks()
    orphans = orphan_keys(reader, newest) if newest else {}
    if resumed:
        last = with_settings(resumed, settings)
        engine = restorer.restore(last)
        log.info("Resumed at %s, with %s edges.", last.title, f"{last.edges:,}")
    else:
        last, engine = _create_shard(restorer, settings, starts), Engine(settings)
    if changes := changed_flags(newest.settings, settings) if newest else []:
        log.info("Changing %s.", ", and ".join(changes))

    shared = SharedVertexTopic(last) if is_sharded and wants_vertex_topic(restorer, last) else None
    vertices = shared if is_sharded else open_vertex_topic(restorer, last, engine)
    committer.refresh_metadata()
    if orphans:
        vertex_records = vertex_repairs(reader, last) if vertices else None
        output = Output(part_repairs(orphans, engine, store), [], no_changes(), [], vertex_records)
        last = committer.commit(replace(last, number=last.number + 1), output)
    last = open_edge_topic(restorer, committer, last, engine)

    with ExitStack() as stack:
        sharding = Sharding(config, reader, last, ends, engine, shared, stack) if is_sharded else None
        deltas = sharding.writer.records if sharding else None
        publisher = Publisher(committer, store, last, config.request.batch_size, vertices, deltas)
        stack.callback(publisher.close)
        state = config, number, engine, store, publisher, sharding, reader, guard
        order_watch = OrderWatch(config.topics, settings.undirected, settings.shards)
        stack.callback(order_watch.report)
        needs_commit = bool(changes or (newest and newest.gaps != last.gaps))
        return Shard(*state, ends, needs_commit, order_watch, stack.pop_all())


def _newest_commit(
    config: WorkerConfig, reader: Reader, shard: int, end: int
) -> tuple[Commit | None, Settings]:
    """Read the shard's newest commit and its settings. A new shard waits for those of the first shard."""
    template = newest = reader.newest_commit(shard, end)
    while shard and not (template := template or reader.newest_commit(0)):
        config.raise_if_stopped()
        time.sleep(_POLL_SECONDS)
    return newest, settings_on_kafka(config.request, template, config.shards)


def _create_shard(restorer: StateRestorer, settings: Settings, starts: Offsets) -> Commit:
    """Create the part topics and empty the store. Returns a commit numbered -1, which is never written."""
    guard = restorer.guard
    create_parts(restorer.reader, settings, restorer.shard)
    guard.admit(settings.k, None)
    restorer.store.clear(guard.origin())
    return Commit(
        shard=restorer.shard,
        number=-1,
        settings=settings,
        input_id=guard.input_id,
        input_offsets=starts,
        parts=(Part(),) * settings.k,
        exchange=Exchange(heard=(-1,) * settings.shards) if settings.shards > 1 else UNSET,
    )
