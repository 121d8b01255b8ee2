"""A shard's supervisor: it waits for ownership, feeds the agent, and has it recover after a failure."""

import asyncio
import gc
import logging
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from confluent_kafka import KafkaException

from cutwater.kafka.reader import OffsetOutOfRange
from cutwater.kafka.retries import Backoff, is_refusal
from cutwater.schemas.records.commits import Commit
from cutwater.state.rocksdb.database import DamagedState
from cutwater.state.rocksdb.store import Store
from cutwater.streams.agent import ShardAgent
from cutwater.streams.app import Service
from cutwater.streams.config import Stopped
from cutwater.streams.input.batches import Batch
from cutwater.streams.memory import MemoryLimitReached
from cutwater.streams.messages import CatchUp, Release, Restore
from cutwater.streams.monitor import Monitor, State
from cutwater.streams.ownership.membership import SETTLING_SECONDS, Membership
from cutwater.streams.ownership.worker_folders import StaleCopies
from cutwater.streams.recovery import StateRestorer
from cutwater.streams.scheduler import Scheduler
from cutwater.streams.shard import Shard
from cutwater.streams.sharded.delta_reader import MissingDeltas

log = logging.getLogger(__name__)

_STANDBY_NOTICE_SECONDS = 8.0  # longer than a dead owner's session
_FOLLOW_SECONDS = 0.5
"""How often a standby reads new commits. A worker that gets its shard sooner than this never does."""
_LOG_SECONDS = 30.0

_RECOVERABLE = KafkaException, OffsetOutOfRange, DamagedState, MissingDeltas


class Outcome(NamedTuple):
    """The newest commit, and the seconds of work since the worker last recovered."""

    commit: Commit
    seconds: float


class ShardSupervisor(Service):
    """Runs on the event loop, and hands all blocking work to the agent or to a fetch thread."""

    def __init__(self, agent: ShardAgent, monitor: Monitor, membership: Membership) -> None:
        super().__init__()
        self._agent, self._monitor, self._membership = agent, monitor, membership
        self._config, self._number = agent.config, agent.number
        self._backoff = Backoff(self._config.stop)
        self._newest: tuple[str, Commit] | None = None  # for the log
        self._logged_number = -1
        self._copies: StaleCopies | None = None  # only a sharded graph has any

    async def run_unsharded(self, restorer: StateRestorer) -> Outcome:
        """Run a graph's only shard until the worker stops, and be a standby while another worker owns it."""
        while True:
            try:
                await self._stand_by(restorer)
                if outcome := await self._own(restorer):
                    return outcome
                log.warning("The consumer group revoked the shard. Joining it again.")
                await asyncio.to_thread(self._membership.leave)
            except _RECOVERABLE as failure:
                await asyncio.to_thread(self._membership.leave)
                await self._back_off(failure, restorer.store)
            restorer.reset()
            self._membership.join()  # so a fenced worker writes again only if the group says so

    async def run_sharded(self, folder: Path) -> Outcome | None:
        """Run one shard of several whenever this worker owns it, and hold nothing of it at other times.

        Leaving the group after a failure would give up this worker's other shards too. So it stays, and
        waits for long enough to learn if the group has reassigned this one.
        """
        copies = self._copies = StaleCopies(self._config, folder, self._number)
        while await self._await_assignment():
            with ExitStack() as stack:
                restorer = await asyncio.to_thread(StateRestorer, self._config, folder, self._number, stack)
                try:
                    with suppress(Stopped):
                        if outcome := await self._own(restorer):
                            is_outdated = restorer.store.eraser.has_started
                            await asyncio.to_thread(copies.drop, own=False, others=is_outdated, at_once=True)
                            return outcome
                except _RECOVERABLE as failure:
                    if self._config.owns_shard():
                        await self._back_off(failure, restorer.store)
                await asyncio.to_thread(stack.pop_all().close)
            del restorer
            gc.collect()
            if not self._config.owns_shard():
                log.info("Shard %d has gone to another worker.", self._number)
        await asyncio.to_thread(copies.drop, own=self._has_lost_shard, others=False, at_once=True)
        return None

    async def _own(self, restorer: StateRestorer) -> Outcome | None:
        """Take the agent from `Restore` to `Release`. Returns None if the group revoked the shard."""
        self._monitor.enter(self._number, State.RECOVERING)
        await self._agent.ask(Restore(restorer))
        shard, outcome = self._agent.shard, None
        first, restored_at = shard.publisher.committed.number, time.monotonic()
        try:
            if shard.sharding:
                log.info("Took shard %d.", self._number)
            self._monitor.enter(self._number, State.BACKLOG)
            await self._agent.ask(CatchUp())
            self._monitor.enter(self._number, State.RUNNING, shard)
            is_owned = await self._feed(shard)
            last = await asyncio.to_thread(shard.publisher.wait)
            self._report_offsets(last)
            if is_owned and self._membership.keeps(self._number):
                outcome = Outcome(last, time.monotonic() - restored_at)
        except MemoryLimitReached as reached:
            last = await asyncio.to_thread(shard.publisher.wait)
            await asyncio.to_thread(shard.publisher.committer.await_visibility)
            raise MemoryLimitReached(reached.usage, f" at {last.title}" * (last.number >= 0)) from None
        finally:
            if shard.publisher.committed.number > first:
                self._backoff.reset()
            is_stopping, self._newest = outcome or self._config.stop.is_set(), None
            self._monitor.enter(self._number, State.STOPPING if is_stopping else State.RECOVERING)
            await self._agent.ask(Release(is_graceful=outcome is not None))
        if outcome:
            log.info("Stopped at %s.", _describe(outcome.commit))
        return outcome

    async def _feed(self, shard: Shard) -> bool:
        """Fetch each batch while the agent handles the one before, and the one before that is committed.

        Returns False if the group revoked the shard, even if it has assigned it again since.
        """
        config, source = self._config, await asyncio.to_thread(shard.open_source)
        handled = self.loop.create_future()
        handled.set_result(None)
        with (scheduler := Scheduler(self._agent, source, self._membership)).progress_bar:
            while (is_owned := self._membership.keeps(self._number)) and not config.stop.is_set():
                if config.until_idle and not shard.sharding and scheduler.is_caught_up:
                    break
                message = await asyncio.to_thread(scheduler.poll)
                await handled  # so that no message is ever sent after one that failed
                config.memory.check()
                if isinstance(message, Batch):
                    handled = await self._agent.send(message)
                elif message:
                    await self._agent.ask(message)
                shard.publisher.raise_if_failed()
                self._newest = "At", shard.publisher.committed
                self._report_offsets(shard.publisher.committed)
                await self._drop_stale_copies(own=False)
        await handled
        return is_owned

    @property
    def _has_lost_shard(self) -> bool:
        return not (self._membership.may_own(self._number) or self._membership.keeps(self._number))

    async def _drop_stale_copies(self, *, own: bool) -> None:
        if self._copies and self._copies.is_due:
            await asyncio.to_thread(self._copies.drop, own=own, others=True)

    def _report_offsets(self, commit: Commit) -> None:
        if self._number == self._config.shards - 1:  # which the input reaches last
            self._membership.input_offsets = commit.input_offsets

    async def _stand_by(self, restorer: StateRestorer) -> None:
        """Follow the part topics until the group assigns the shard to this worker."""
        self._monitor.enter(self._number, State.WAITING)
        notice = self.loop.call_later(
            _STANDBY_NOTICE_SECONDS, log.info, "Standing by: another worker has the shard, or Kafka is down."
        )
        followed_at = time.monotonic()
        try:
            self._config.raise_if_stopped()
            while not self._membership.owns(self._number):
                await asyncio.sleep(0.02)
                self._config.raise_if_stopped()
                if time.monotonic() - followed_at > _FOLLOW_SECONDS:
                    await asyncio.to_thread(self._follow, restorer)
                    followed_at = time.monotonic()
        except Stopped:
            await asyncio.to_thread(restorer.erase, at_once=True)
            raise
        finally:
            notice.cancel()

    def _follow(self, restorer: StateRestorer) -> None:
        restorer.guard.check_if_due()
        try:
            restorer.follow()
        except (KafkaException, OffsetOutOfRange) as failure:  # a standby has nothing at stake, so it waits
            if is_refusal(failure):
                raise
        restorer.erase()
        if commit := restorer.commit:
            self._newest = "Standing by at", commit

    async def _await_assignment(self) -> bool:
        """Wait until this worker has owned the shard for longer than a heartbeat. False if it is to stop."""
        self._monitor.enter(self._number, State.WAITING)
        since = time.monotonic()
        while not self._config.stop.is_set():
            if not self._membership.owns(self._number):
                since = time.monotonic()
            elif time.monotonic() - since > SETTLING_SECONDS:
                return True
            await self._drop_stale_copies(own=self._has_lost_shard)
            await asyncio.sleep(0.1)
        return False

    async def _back_off(self, failure: Exception, store: Store) -> None:
        """Log a failure and wait before the next attempt, or raise it if there should be none."""
        self._monitor.failures += 1
        await asyncio.to_thread(self._backoff.wait, failure, "Recovering from the last commit.")
        if isinstance(failure, DamagedState):
            store.clear("")

    @Service.timer(_LOG_SECONDS)
    async def _log_progress(self) -> None:
        if (newest := self._newest) and newest[1].number != self._logged_number:
            self._logged_number = newest[1].number
            log.info("%s %s.", newest[0], _describe(newest[1]))


def _describe(commit: Commit) -> str:
    return (
        f"{commit.title}: {commit.totals.events:,} events, {commit.edges:,} edges, "
        f"RF {commit.rf:.3f}, {commit.totals.moves:,} moves, {commit.rejected:,} rejected"
    )
