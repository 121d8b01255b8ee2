"""Runs a shard's part of a task, a resize or a rebalance, from its control command to its last commit.

The first shard reads the commands, and the others learn of a task from its commits. The shards take turns,
so that each builds on the others' moves. A task's state is in the commit record, so it survives a crash.
"""

import logging
import time
from functools import partial
from typing import TYPE_CHECKING

from msgspec.structs import replace

from cutwater.errors import CutwaterError
from cutwater.kafka.reader import location_of
from cutwater.schemas.records.commits import Commit, Task
from cutwater.schemas.records.control import decode_command
from cutwater.streams.control.tasks import former_settings, task_for
from cutwater.streams.shard import Shard
from cutwater.streams.warm_up import BackgroundWarmUp

if TYPE_CHECKING:
    from cutwater.partitioners.tasks import Repartition

log = logging.getLogger(__name__)

MOST_MOVES = 25_000
"""The most moves in one step, after which the events that are waiting get their turn."""
_PLANNING_SECONDS = 0.2
"""Steps that move nothing go on for so long before the events get their turn."""
_REPORT_SECONDS = 0.5


class Coordinator:
    """Runs tasks on the engine thread. The scheduler reads its properties and raises `control_end`."""

    def __init__(self, shard: Shard) -> None:
        self._shard, self.warm_up = shard, BackgroundWarmUp()
        self.next_offset = self.control_end = 0
        """The offsets on `NAME.control` of the next command to read, and after the newest known one."""
        self._accepted: tuple[Task, str] | None = None  # a task yet to begin, and its command's location
        self._task: Task | None = None
        self._repartition: Repartition | None = None  # None between this shard's turns
        self._reported_at = 0.0

    @property
    def wants_command(self) -> bool:
        has_command = self._shard.number == 0 and self.control_end > self.next_offset
        return has_command and not (self._task or self._accepted)

    @property
    def is_busy(self) -> bool:
        """Whether a task is under way, or a command waits."""
        return bool(self._task or self._accepted) or self.wants_command

    @property
    def has_task_to_join(self) -> bool:
        """Whether another shard has begun a task that this one has not."""
        others = self._shard.sharding.peers.commits if self._shard.sharding else {}
        return any(other.tasks > self._tasks_begun for other in others.values())

    @property
    def can_advance(self) -> bool:
        """Whether there is a task, and the other shards are far enough for its next step."""
        task, number, shards = self._task, self._shard.number, self._shard.config.shards
        applied = self._shard.sharding.applied_commits if self._shard.sharding else {}
        others = [applied.get(each % shards) for each in range(number + 1, number + shards)]
        if not task:
            return bool(self._accepted) and all(map(self._is_at_rest, others))
        if task.turns == task.rounds:
            return all(self._has_had_turns(task.rounds, other) for other in others)
        return all(self._has_had_turns(task.turns + (number > 0), previous) for previous in others[-1:])

    def resume(self) -> None:
        """Find the next command to read, and go on with the task of the last commit, if it has one."""
        last, reader = self._shard.publisher.committed, self._shard.reader
        if self._shard.number == 0:
            first, self.control_end = reader.watermarks(reader.topics.control, 0)
            is_retained = first <= last.control_offset <= self.control_end
            self.next_offset = last.control_offset if is_retained else first
        if last.task:
            self._start_turn(last.task)

    def advance(self) -> None:
        """Read the next command if `wants_command`, or do the task's next bounded step if `can_advance`."""
        if self.wants_command:
            self._accept_command()
        elif not self.can_advance:
            return
        elif not self._task:
            self._begin_accepted()
        elif self._repartition:
            self._step(self._task, self._repartition)
        elif self._task.turns < self._task.rounds:
            self._start_turn(self._task)
        else:
            self._end(self._task)

    def sync_with_peers(self) -> None:
        """Apply the other shards' new replica deltas, and join any task that they have begun."""
        shard = self._shard
        while shard.sharding and (task := shard.sharding.apply_updates(shard.engine, self._tasks_begun)):
            self._begin(task, shard.publisher.wait().control_offset)

    def _start_turn(self, task: Task) -> None:
        """Hand the engine to a new plan. A shard restored after its last turn only enforces the cap."""
        from cutwater.partitioners.tasks import repartition_for

        engine = self._shard.engine
        left = task.moves_before + task.moves - engine.totals.moves if task.turns < task.rounds else 0
        self._task, self._repartition = (
            task,
            repartition_for(task.kind, engine.graph, task.settings, max(left, 0)),
        )
        engine.override_partitioner(self._repartition)

    @property
    def _tasks_begun(self) -> int:
        return self._shard.publisher.committed.tasks

    def _is_at_rest(self, other: Commit | None) -> bool:
        return other is not None and other.tasks == self._tasks_begun and not (other.task or other.partial)

    def _has_had_turns(self, turns: int, other: Commit | None) -> bool:
        if other is None or other.tasks != self._tasks_begun:
            return not turns
        return not other.task or other.task.turns >= turns

    def _accept_command(self) -> None:
        """Validate the next command and start loading its kernels. Its task begins once they are loaded."""
        reader = self._shard.reader
        [end] = reader.metadata.ends([(reader.topics.control, 0)])
        if not (chunks := list(reader.read_kept(reader.topics.control, 0, self.next_offset, end))):
            self.next_offset = max(end, self.control_end)
            return self._skip_command()
        self.next_offset = (record := chunks[0][0]).offset() + 1
        try:
            task = task_for(decode_command(record.value()), self._shard.engine.settings)
        except (ValueError, CutwaterError) as refusal:
            return self._refuse(location_of(record), refusal)
        self._accepted = task, location_of(record)
        return self.warm_up.start(task)

    def _begin_accepted(self) -> None:
        if not (self._accepted and self.warm_up.is_done()):
            return
        (task, location), self._accepted = self._accepted, None
        try:
            self._begin(task, self.next_offset)
        except CutwaterError as refusal:  # such as of the new parts' topics
            if self._shard.engine.settings != self._shard.publisher.committed.settings:
                raise
            self._refuse(location, refusal)

    def _refuse(self, location: str, reason: Exception) -> None:
        log.warning("Refused the command at %s: %.500s", location, reason)
        self._skip_command()

    def _skip_command(self) -> None:
        self._shard.publish(amend=partial(replace, control_offset=self.next_offset))

    def _begin(self, task: Task, control_offset: int) -> None:
        """Commit the start of a task. A resize's new parts exist from this commit on."""
        from cutwater.partitioners.tasks import resize_allowance

        last = self._shard.publisher.wait()
        task = replace(task, moves_before=last.totals.moves, turns=0, share=0.0)
        if task.kind == "resize":
            task = replace(task, moves=resize_allowance(self._shard.engine.loads, task.settings))
        settings = replace(last.settings, k=max(last.settings.k, task.settings.k))
        tasks, former = last.tasks + 1, former_settings(last, task)
        self._shard.reconfigure(
            settings, task=task, tasks=tasks, former=former, control_offset=control_offset
        )
        self._start_turn(task)
        log.info("Began to %s at %s.", task.kind, self._shard.publisher.committed.title)

    def _step(self, task: Task, repartition: "Repartition") -> None:
        most = min(MOST_MOVES, self._shard.publisher.limit // 2)
        engine, deadline = self._shard.engine, time.monotonic() + _PLANNING_SECONDS
        done = False
        while not (done or engine.pending or time.monotonic() > deadline):
            done = repartition.proceed(task.settings.cap(engine.graph.edge_count), most)
        share = min(round((task.turns + repartition.share) / task.rounds, 3), 1.0)
        self._task = replace(task, turns=min(task.turns + done, task.rounds), share=max(task.share, share))
        self._repartition = None if done else repartition
        is_due = done or time.monotonic() - self._reported_at > _REPORT_SECONDS
        self._shard.publish(amend=partial(replace, task=self._task), skip_empty=not is_due)
        if is_due:
            self._reported_at = time.monotonic()

    def _end(self, task: Task) -> None:
        """Commit the end of a task: drop the surplus parts, and refund its moves to the migration budget."""
        engine, moves = self._shard.engine, self._shard.engine.totals.moves - task.moves_before
        engine.totals = replace(engine.totals, budget=engine.totals.budget + moves)
        self._task = None
        self._shard.reconfigure(task.settings, task=None)
        log.info("Finished the %s at %s.", task.kind, self._shard.publisher.committed.title)
