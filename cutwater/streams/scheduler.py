"""Chooses the agent's next message: a batch, maintenance, erasure or idle work."""

from contextlib import ExitStack

from cutwater.streams.agent import ShardAgent
from cutwater.streams.input.reading import LINGER_SECONDS, Input
from cutwater.streams.messages import Erase, Idle, Maintenance, Message
from cutwater.streams.ownership.membership import Membership
from cutwater.streams.sharded.paced_source import PacedSource

_QUIET_SECONDS = 0.5
"""Idle work waits for this much silence, so that it does not come between the bursts of a busy stream."""


class Scheduler:
    """Picks messages on a fetch thread. Meanwhile the agent may be handling a batch, but nothing else."""

    def __init__(self, agent: ShardAgent, source: Input | PacedSource, membership: Membership) -> None:
        self._shard, self._coordinator, self._erasure = agent.shard, agent.coordinator, agent.erasure
        self._source, self._membership = source, membership
        self._start, self._last_was_batch = sum(self._shard.publisher.committed.input_offsets), False
        self.progress_bar = ExitStack()
        """Closes once the input that was waiting is fetched. The caller closes it if that never comes."""
        bar = agent.config.progress("Catching up", sum(self._shard.input_ends) - self._start, "events")
        self._report = self.progress_bar.enter_context(bar)

    @property
    def is_caught_up(self) -> bool:
        """Whether the input that was waiting at the takeover is fetched, and no other work is left."""
        is_busy = self._has_maintenance or self._shard.is_migrating
        return self._source.has_reached(self._shard.input_ends) and not is_busy

    def poll(self) -> Message | None:
        """Return the next message, or None after a short wait. Batches and a task's steps take turns."""
        self._shard.guard.check_if_due()
        if sharding := self._shard.sharding:
            sharding.plans.fetch(0)
        self._coordinator.control_end = max(self._coordinator.control_end, self._membership.control_end)
        if self._source.has_reached(self._shard.input_ends):
            self.progress_bar.close()
        is_quiet = self._source.quiet_seconds > _QUIET_SECONDS
        if self._erasure.is_due(is_quiet):
            return Erase()
        was_batch, self._last_was_batch = self._last_was_batch, False
        if was_batch and self._coordinator.is_busy and self._has_maintenance:
            return Maintenance()
        is_idle = self._shard.is_migrating or (self._shard.can_improve and not self._shard.config.until_idle)
        is_urgent = bool(sharding) and self._shard.is_migrating  # shards that are out of step raise RF
        is_idle = is_urgent or (is_idle and is_quiet)
        if batch := self._source.read(0 if is_idle or self._has_maintenance else LINGER_SECONDS):
            self._report(sum(batch.offsets) - self._start)
            self._last_was_batch = True
            return batch
        if self._has_maintenance:
            return Maintenance()
        return Idle() if is_urgent or (is_idle and self._source.quiet_seconds) else None

    @property
    def _has_maintenance(self) -> bool:
        sharding = self._shard.sharding
        has_news = sharding and (
            sharding.peers.updates or sharding.writer.is_commit_due or sharding.plans.has_work
        )
        return bool(has_news) or self._coordinator.wants_command or self._coordinator.can_advance
