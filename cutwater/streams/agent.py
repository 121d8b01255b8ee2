"""The Faust agent: it keeps one shard's state in memory and RocksDB, and routes its edges to k topics.

An unsharded graph has one shard. The `supervisor` fetches batches from Kafka and sends them here, with the
other `messages`. The agent handles one at a time on its engine thread, so the event loop is never blocked.
"""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import faust

from cutwater.streams import queries
from cutwater.streams.catch_up import catch_up, find_backlog
from cutwater.streams.config import WorkerConfig
from cutwater.streams.control.coordinator import Coordinator
from cutwater.streams.erasure import Erasure
from cutwater.streams.input.batches import Batch
from cutwater.streams.messages import CatchUp, Erase, Idle, Lookup, Maintenance, Message, Release, Restore
from cutwater.streams.ownership.takeover import take_over
from cutwater.streams.shard import Shard


class ShardAgent:
    shard: Shard
    """The engine, the RocksDB store and the publisher. It is set from `Restore` to `Release`."""

    def __init__(self, app: faust.App, config: WorkerConfig, number: int) -> None:
        """Register the agent with an app that has yet to start."""
        self.config, self.number = config, number
        self._channel, self._is_listening = app.channel(), asyncio.Event()
        self._engine_thread = app.add_context(ThreadPoolExecutor(1, f"engine-{number}"))
        app.agent(self._channel, name=f"shard-{number}")(self.consume)

    async def consume(self, stream: faust.StreamT[tuple[Message, asyncio.Future[None]]]) -> None:
        """The agent's body. A failure goes back to the sender, who decides whether to recover or exit."""
        self._is_listening.set()
        async for message, handled in stream:
            try:
                await asyncio.wrap_future(self._engine_thread.submit(self.handle, message))
                handled.set_result(None)
            except Exception as failure:
                handled.set_exception(failure)

    def handle(self, message: Message) -> None:
        match message:
            case Restore(restorer):
                self.shard = take_over(restorer)  # from RocksDB, and then from the part topics
                self.coordinator, self.erasure = Coordinator(self.shard), Erasure(self.shard)
            case CatchUp():
                self.coordinator.resume()
                catch_up(self.shard, self.coordinator)
            case Batch():
                self.coordinator.sync_with_peers()
                self.shard.apply(message)  # choose a part for each new edge, and migrate others
                self.shard.publish(message)  # one transaction to NAME.part-0 and on, and then to RocksDB
                self.shard.plan_jointly(message.events.size)
                self.shard.checkpoint_if_due()
            case Maintenance():
                self._maintain()
                self.shard.checkpoint_if_due()
            case Idle():
                self.shard.improve()
                self.shard.checkpoint_if_due()
            case Erase():
                self.erasure.advance()
            case Lookup():
                queries.answer(self.shard, message)
            case Release(is_graceful):
                self._release(is_graceful)

    async def send(self, message: Message) -> asyncio.Future[None]:
        """Put a message on the agent's channel. Returns a future that is done once it has been handled."""
        await self._is_listening.wait()
        handled = asyncio.get_running_loop().create_future()
        # A sender that has met the same failure elsewhere stops waiting, which asyncio would log as a fault.
        handled.add_done_callback(lambda done: done.cancelled() or done.exception())
        await self._channel.send(value=(message, handled))
        return handled

    async def ask(self, message: Message) -> None:
        """Send a message and wait until it has been handled. Raises what its handling raised."""
        await (await self.send(message))

    def _maintain(self) -> None:
        shard = self.shard
        if shard.number and find_backlog(shard):  # the first shard was slower to start than this one
            catch_up(shard, self.coordinator)
        self.coordinator.sync_with_peers()
        self.coordinator.advance()
        shard.plan_jointly()
        if shard.sharding and shard.sharding.writer.is_commit_due:
            shard.publish()

    def _release(self, is_graceful: bool) -> None:
        shard, coordinator, erasure = self.shard, self.coordinator, self.erasure
        del self.shard, self.coordinator, self.erasure
        with shard.exit_stack, closing(coordinator.warm_up), closing(erasure):
            if is_graceful and shard.sharding:
                shard.sharding.poll()
                if not find_backlog(shard):
                    coordinator.sync_with_peers()
                if shard.sharding.writer.has_unpublished:
                    shard.publish()
            if is_graceful:
                erasure.finish()
                shard.flush()
