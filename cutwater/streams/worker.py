"""A worker: one process in a graph's consumer group, with an agent and a supervisor for each shard."""

import asyncio
import dataclasses
import gc
import logging
import sys
from collections.abc import AsyncIterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager, closing, suppress
from functools import partial
from pathlib import Path

from confluent_kafka import KafkaException
from msgspec.structs import replace

from cutwater.kafka.ownership import Ownership
from cutwater.kafka.provisioning import (
    create_graph_topics,
    new_graph_notice,
    require_names,
    schedule_compaction,
    schedule_expiry,
)
from cutwater.kafka.reader import GC_THRESHOLD, OffsetOutOfRange, Reader
from cutwater.kafka.stored_window import StoredWindow
from cutwater.partitioners.registry import resolve
from cutwater.schemas.progress import no_progress
from cutwater.schemas.records.commits import Commit, Offsets, covers
from cutwater.schemas.settings import Request, Settings
from cutwater.state.permissions import private_folder
from cutwater.state.rocksdb.database import rocksdb_errors
from cutwater.streams.agent import ShardAgent
from cutwater.streams.app import create_app
from cutwater.streams.config import Stopped, WorkerConfig, settings_on_kafka
from cutwater.streams.monitor import Monitor, State
from cutwater.streams.ownership.membership import Membership
from cutwater.streams.ownership.worker_folders import worker_folder
from cutwater.streams.recovery import StateRestorer
from cutwater.streams.supervisor import Outcome, ShardSupervisor
from cutwater.streams.topic_guard import TopicGuard
from cutwater.streams.warm_up import BackgroundWarmUp, warm_up_live, warm_up_task
from cutwater.streams.web.server import AgentServer

log = logging.getLogger(__name__)

_SWITCH_SECONDS = 0.0005
"""The event loop waits so long for the GIL after each write to a socket, and it also feeds the engine."""
_IDLE_SECONDS = 0.25
"""How often --until-idle checks what all the shards have committed."""
_SPARE_THREADS = 4
"""Threads for --until-idle's check, and for resolving other workers' addresses."""


def run(config: WorkerConfig) -> Outcome | None:
    """Keep the graph partitioned until told to stop. None if no shard got as far as the live events."""
    with config.cluster.connected(), ExitStack() as stack, suppress(Stopped):
        settings, newest = _read_graph(config)
        with rocksdb_errors(config.folder):
            private_folder(config.folder)
        config, monitor = dataclasses.replace(config, shards=settings.shards), Monitor(settings.shards)
        if config.shards > 1:
            _prepare_topics(config, settings, newest, TopicGuard(config))
            _prepare_process(config, settings, stack)
            with worker_folder(config) as folder:
                return asyncio.run(_run_sharded(config, folder, monitor))

        config = dataclasses.replace(config, progress=monitor.tracking(0, config.progress))
        restorer = StateRestorer(config, config.folder, 0, stack)
        _prepare_topics(config, settings, newest, restorer.guard)
        # RocksDB is read while the kernels load, the app starts and the group is joined.
        thread = stack.enter_context(ThreadPoolExecutor(1, "preload"))
        preload = thread.submit(restorer.preload, newest and replace(newest, settings=settings))
        _prepare_process(config, settings, stack)
        return asyncio.run(_run_unsharded(config, restorer, preload, monitor))
    return None


def _read_graph(config: WorkerConfig) -> tuple[Settings, Commit | None]:
    """Read the settings and the newest commit, and refuse another program's topics and group."""
    with Reader.open(config.cluster, topics := config.topics) as reader:
        (ownership := Ownership(reader)).require_topics([topics.commits])
        newest = reader.newest_commit()
        settings = settings_on_kafka(config.request, newest)
        if newest is None:
            StoredWindow(reader).require_direction(settings.undirected)
        has_vertices = bool(newest and newest.vertex_topic) if config.vertices is None else config.vertices
        has_edges = bool(newest and newest.keeps_edges) if config.edges is None else config.edges
        outputs = [*topics.parts(settings.k), *[topics.vertices] * has_vertices, *[topics.edges] * has_edges]
        require_names(ownership, settings.shards, outputs)
        schedule_expiry(config.cluster, ownership)
    return settings, newest


def _prepare_topics(
    config: WorkerConfig, settings: Settings, newest: Commit | None, guard: TopicGuard
) -> None:
    """Create and check the topics. Whatever can be refused is refused here, before an owner is fenced."""
    guard.admit(settings.k, newest)
    if newest is None:
        log.info("%s", new_graph_notice(config.cluster, config.topics))
    create_graph_topics(config.cluster, config.topics, config.shards)
    guard.admit(settings.k, newest)
    schedule_compaction(config.cluster, guard.compacted_topics)
    guard.warn_of_risks()
    among = f", on {config.shards} shards" * (config.shards > 1)
    name = config.topics.name
    log.info("Partitioning %s into %d parts with %s%s.", name, settings.k, settings.algorithm, among)


def _prepare_process(config: WorkerConfig, settings: Settings, stack: ExitStack) -> None:
    """Tune the interpreter until the stack closes, and load the kernels."""
    stack.callback(gc.set_threshold, *gc.get_threshold())
    gc.set_threshold(GC_THRESHOLD)
    stack.callback(sys.setswitchinterval, sys.getswitchinterval())
    sys.setswitchinterval(_SWITCH_SECONDS)
    with config.progress("Loading kernels", None, ""):
        warm_up_live(settings, config.raise_if_stopped)
        if config.shards > 1 and not config.until_idle:  # a shard must join another's task at once
            warm_up_task(resolve(Request()), config.raise_if_stopped)
    if not config.until_idle:
        stack.enter_context(closing(BackgroundWarmUp())).start_rest(settings)


@asynccontextmanager
async def running_app(
    configs: list[WorkerConfig], folder: Path, monitor: Monitor, membership: Membership
) -> AsyncIterator[list[ShardSupervisor]]:
    """Run the Faust app and its web server, join the group, and yield a supervisor for each shard."""
    # Each shard blocks one of these while it fetches, and asyncio's own pool has only the cores plus four.
    fetch_threads = ThreadPoolExecutor(len(configs) + _SPARE_THREADS, "fetch")
    asyncio.get_running_loop().set_default_executor(fetch_threads)
    listener = configs[0].listener
    app = create_app(folder, web_enabled=listener is not None)
    agents = [ShardAgent(app, config, shard) for shard, config in enumerate(configs)]
    if listener:
        app.web_server(AgentServer(listener, monitor, agents))
    async with app, AsyncExitStack() as stack:
        membership.join()
        stack.callback(membership.leave)
        yield [await stack.enter_async_context(ShardSupervisor(each, monitor, membership)) for each in agents]


async def _run_unsharded(
    config: WorkerConfig, restorer: StateRestorer, preload: Future[None], monitor: Monitor
) -> Outcome:
    membership = Membership(config, config.folder)
    async with running_app([config], config.folder, monitor, membership) as [supervisor]:
        await asyncio.wrap_future(preload)
        return await supervisor.run_unsharded(restorer)


async def _run_sharded(config: WorkerConfig, folder: Path, monitor: Monitor) -> Outcome | None:
    membership = Membership(config, folder)
    configs = [
        dataclasses.replace(
            config,
            progress=monitor.tracking(shard, no_progress if shard else config.progress),  # one bar at a time
            owns_shard=partial(membership.keeps, shard),
        )
        for shard in range(config.shards)
    ]
    async with running_app(configs, folder, monitor, membership) as supervisors:
        tasks = [asyncio.create_task(each.run_sharded(folder)) for each in supervisors]
        tasks += [asyncio.create_task(_await_idle(config, monitor, membership))] if config.until_idle else []
        for task in tasks:  # whichever ends first stops the others
            task.add_done_callback(lambda _: config.stop.set())
        endings = await asyncio.gather(*tasks, return_exceptions=True)
    for failure in (each for each in endings if isinstance(each, BaseException)):
        raise failure
    return next((each for each in endings if isinstance(each, Outcome)), None)


async def _await_idle(config: WorkerConfig, monitor: Monitor, membership: Membership) -> None:
    """Wait until all the shards, whoever owns them, have processed the events and commands waiting now."""
    with Reader.open(config.cluster, config.topics) as reader:
        ends, control_end = (
            reader.metadata.ends_of(config.topics.events),
            reader.watermarks(config.topics.control, 0)[1],
        )
        is_idle = partial(_is_idle, config, reader, membership, ends, control_end)
        while not config.stop.is_set():
            with suppress(KafkaException, OffsetOutOfRange):
                if not _is_busy(monitor) and await asyncio.to_thread(is_idle) and not _is_busy(monitor):
                    return
            await asyncio.sleep(_IDLE_SECONDS)


def _is_busy(monitor: Monitor) -> bool:
    """Whether a shard of this worker has work that no commit shows, such as its share of a joint plan."""
    return monitor.state in (State.RECOVERING, State.BACKLOG) or any(
        shard.is_migrating or (shard.sharding and shard.sharding.plans.is_busy)
        for shard in filter(None, monitor.shards)
    )


def _is_idle(
    config: WorkerConfig, reader: Reader, membership: Membership, ends: Offsets, control_end: int
) -> bool:
    newest = reader.newest_commit_set(complete=False)
    if not newest or newest.partial or not newest.has_completed(control_end):
        return False
    input_id = reader.metadata.id(config.topics.events)
    if not all(commit.matches_input(input_id) for commit in newest.commits):
        return False  # its offsets are those of a lost input
    for commit in newest.commits:  # only a shard's owner stores changed settings
        if membership.may_own(commit.shard) and commit.settings != settings_on_kafka(config.request, commit):
            return False
        if not _has_requested_topics(config, commit):
            return False
    is_flowing = not covers(ends, newest.input_offsets)  # then the shards are never all in sync
    return covers(newest.input_offsets, ends) and (newest.is_in_sync or is_flowing)


def _has_requested_topics(config: WorkerConfig, commit: Commit) -> bool:
    """Whether `NAME.vertices` and `NAME.edges` are on or off as the flags say, and the latter is filled."""
    has_vertices = config.vertices in (None, bool(commit.vertex_topic))
    is_filling = bool(commit.edge_topic and commit.edge_topic.state == "filling")
    return has_vertices and config.edges in (None, commit.keeps_edges) and not is_filling
