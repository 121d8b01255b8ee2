"""The Faust app: a shard's agent takes whole batches from a channel, and gives each to its engine's thread.

Faust's own Kafka layer handles a record at a time, and is off. confluent-kafka reads and writes in its place.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any, NamedTuple

import faust
import mode
from faust.app.base import BootStrategy

from cutwater.streams.job import Job
from cutwater.streams.web.monitor import Monitor
from cutwater.streams.web.server import serving

Submit = Callable[[Callable[[], Any]], Awaitable[asyncio.Future[Any]]]
"""Gives the agent one step of work, and returns the future of its result."""

_SPARE_THREADS = 4
"""For --until-idle's check, and for looking up other workers' addresses."""


class _Step(NamedTuple):
    work: Callable[[], Any]
    outcome: asyncio.Future[Any]


class _WithoutKafka(BootStrategy):
    enable_kafka = False


class _App(faust.App):
    BootStrategy = _WithoutKafka
    logger = logging.getLogger("faust.app")


@asynccontextmanager
async def running_agents(job: Job, folder: Path, monitor: Monitor) -> AsyncIterator[list[Submit]]:
    """Run the app, with an agent for each shard, for as long as the block does."""
    app = _App(
        "cutwater",
        loop=asyncio.get_running_loop(),
        datadir=folder / "faust",
        web_enabled=False,  # `serving` starts the server, on the job's own socket
        web_in_thread=False,
        agent_supervisor=mode.CrashingSupervisor,  # the default would restart it, and go on past a lost batch
    )
    # Each shard blocks one of these while it fetches, and asyncio's own pool has only the cores plus four.
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(job.shards + _SPARE_THREADS, "fetch"))
    engine_threads = [ThreadPoolExecutor(1, f"engine-{shard}") for shard in range(job.shards)]
    agents = [_add_agent(app, shard, thread) for shard, thread in enumerate(engine_threads)]
    app.flow_control.resume()  # a rebalance of Faust's own consumer would do this
    await app.start()
    try:
        for _, listening in agents:
            await listening.wait()
        async with serving(app, job, monitor, engine_threads):
            yield [submit for submit, _ in agents]
    finally:
        await app.stop()
        for thread in engine_threads:
            thread.shutdown()


def _add_agent(app: faust.App, shard: int, engine_thread: Executor) -> tuple[Submit, asyncio.Event]:
    """The event is set once it listens."""
    loop, steps, listening = asyncio.get_running_loop(), app.channel(maxsize=2), asyncio.Event()

    @app.agent(steps, name=f"partitioner-{shard}")
    async def partitioner(stream: faust.StreamT[_Step]) -> None:
        listening.set()
        async for step in stream:
            try:
                step.outcome.set_result(await loop.run_in_executor(engine_thread, step.work))
            except Exception as failure:  # the sender decides between recovering and giving up
                step.outcome.set_exception(failure)

    async def submit(work: Callable[[], Any]) -> asyncio.Future[Any]:
        step = _Step(work, loop.create_future())
        # A sender that has met the same failure elsewhere stops waiting, which asyncio would log as a fault.
        step.outcome.add_done_callback(lambda done: done.cancelled() or done.exception())
        await steps.send(value=step)
        return step.outcome

    return submit, listening
