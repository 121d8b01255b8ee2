"""A worker: one process in a graph's group, with a keeper for each shard that it may be given."""

import asyncio
import dataclasses
import fcntl
import gc
import itertools
import logging
import sys
from collections.abc import Awaitable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from confluent_kafka import KafkaException
from msgspec.structs import replace

from cutwater.partitioners.table import resolve
from cutwater.schemas.commits import Offsets, covers
from cutwater.schemas.progress import unseen
from cutwater.schemas.reader import Reader
from cutwater.schemas.settings import Request
from cutwater.state.database import explained
from cutwater.streams import topics
from cutwater.streams.app import running_agents
from cutwater.streams.job import Job, Stopped, settings_on_kafka
from cutwater.streams.keeper import Keeper, Outcome, open_footing
from cutwater.streams.ownership import Membership
from cutwater.streams.rehearsal import rehearse, rehearse_task
from cutwater.streams.watch import Watch
from cutwater.streams.web.monitor import Monitor, State

log = logging.getLogger(__name__)

_YOUNG_OBJECTS = 1_000_000
"""A batch is many short-lived objects with no cycles. Python's default would scan them every 700."""
_SWITCH_SECONDS = 0.0005
"""The event loop waits so long for the GIL after each write to a socket, and it also feeds the engine."""
_IDLE_SECONDS = 0.25
"""How often --until-idle looks at what all the shards have done."""


def run(job: Job) -> Outcome | None:
    """Keep the graph partitioned until told to stop. None if no shard got as far as the live events."""
    with job.cluster.reached(), ExitStack() as held:
        with Reader(job.cluster, job.topics) as reader:
            newest = reader.newest_commit()
        settings = settings_on_kafka(job.request, newest)
        job, monitor = dataclasses.replace(job, shards=settings.shards), Monitor(settings.shards)
        if job.shards == 1:
            job = dataclasses.replace(job, progress=monitor.tracking(0, job.progress))
        footing = open_footing(job, job.folder, 0, held) if job.shards == 1 else None
        # Whatever can be refused is refused here, before a running owner is disturbed.
        watch = footing.watch if footing else Watch(job)
        watch.admit(settings.k, newest)
        if newest is None:
            log.info("%s", job.cluster.new_graph_notice(job.topics))
        topics.create_graph_topics(job.cluster, job.topics, job.shards)
        watch.admit(settings.k, newest)
        watch.advise()
        del watch
        among = f", on {job.shards} shards" * (job.shards > 1)
        log.info(
            "Partitioning %s into %d parts with %s%s.", job.topics.name, settings.k, settings.algorithm, among
        )

        # RocksDB is read while the kernels load, the app starts and the group is joined.
        thread = held.enter_context(ThreadPoolExecutor(1, "preload"))
        loading = (
            footing and newest and thread.submit(footing.follower.preload, replace(newest, settings=settings))
        )

        async def keep_only() -> Outcome | None:
            assert footing
            async with running_agents(job, job.folder, monitor) as [submit]:
                with Membership(job, job.folder) as membership:
                    if loading:
                        await asyncio.wrap_future(loading)
                    return await Keeper(job, 0, monitor, membership, submit).keep_only(footing)

        held.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(_YOUNG_OBJECTS)
        held.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_SECONDS)
        with suppress(Stopped):
            with job.progress("Loading kernels", None, ""):
                rehearse(settings, job.heed_stop)
                if job.shards > 1 and not job.until_idle:  # a shard must join another's task at once
                    rehearse_task(resolve(Request()), job.heed_stop)
            return asyncio.run(keep_only() if footing else _keep_several(job, monitor))
        return None


async def _keep_several(job: Job, monitor: Monitor) -> Outcome | None:
    async def keep(work: Awaitable[Outcome | None]) -> Outcome | None:
        try:
            return await work
        finally:
            job.stop.set()  # whatever ends one of them ends all

    with _own_folder(job) as folder:
        async with running_agents(job, folder, monitor) as submits:
            with Membership(job, folder) as membership:
                works = [keep(_await_idle(job, monitor, membership))] if job.until_idle else []
                for shard, submit in enumerate(submits):
                    progress = monitor.tracking(
                        shard, unseen if shard else job.progress
                    )  # a terminal has one bar
                    keeper = Keeper(
                        dataclasses.replace(job, progress=progress), shard, monitor, membership, submit
                    )
                    works.append(keep(keeper.keep_one_of_several(folder)))
                endings = await asyncio.gather(*works, return_exceptions=True)
    for failure in (each for each in endings if isinstance(each, BaseException)):
        raise failure
    return next((each for each in endings if isinstance(each, Outcome)), None)


@contextmanager
def _own_folder(job: Job) -> Iterator[Path]:
    """The first `worker-N` in the graph's folder that no other worker has, so that several can share one."""
    for number in itertools.count():
        folder = job.folder / f"worker-{number}"
        with explained(folder):
            folder.mkdir(parents=True, exist_ok=True)
            lock = (folder / "lock").open("a")
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield folder
            return


async def _await_idle(job: Job, monitor: Monitor, membership: Membership) -> None:
    """Until all the shards, whoever has them, have dealt with what is waiting now."""
    with Reader(job.cluster, job.topics) as reader:
        ends, orders_end = reader.input_bounds()[1], reader.bounds(job.topics.control, 0)[1]
        while not job.stop.is_set():
            with suppress(KafkaException):
                is_busy = monitor.state in (State.RECOVERING, State.BACKLOG)
                if not is_busy and await asyncio.to_thread(
                    _is_idle, job, reader, membership, ends, orders_end
                ):
                    return
            await asyncio.sleep(_IDLE_SECONDS)


def _is_idle(job: Job, reader: Reader, membership: Membership, ends: Offsets, orders_end: int) -> bool:
    cut = reader.newest_cut(complete=False)
    if not cut or cut.partial or not (covers(cut.input_offsets, ends) and cut.has_heeded(orders_end)):
        return False
    for commit in cut.commits:  # only a shard's owner stores changed settings
        if membership.may_own(commit.shard) and commit.settings != settings_on_kafka(job.request, commit):
            return False
    is_as_asked = all(job.vertices in (None, bool(commit.vertex_topic)) for commit in cut.commits)
    return is_as_asked and (cut.is_settled or not covers(ends, cut.input_offsets))  # a flow never settles
