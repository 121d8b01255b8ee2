"""A shard's part in a resize or a rebalance, from the order to the commit that ends it.

The first shard reads the orders, and the others learn of a task from its commits. They take turns, so that
each builds on what those before it have moved, and end the task after the last round. Commits hold it all.
"""

import logging
import threading
import time
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TYPE_CHECKING

from msgspec.structs import replace

from cutwater.errors import CutwaterError
from cutwater.schemas.commits import Commit, Task
from cutwater.schemas.orders import decode_order
from cutwater.schemas.reader import Reader, place_of
from cutwater.streams.job import Stopped
from cutwater.streams.orders import former_after, task_for
from cutwater.streams.rehearsal import rehearse_task

if TYPE_CHECKING:
    from cutwater.partitioners.overhaul import Overhaul
    from cutwater.streams.shard import Shard

log = logging.getLogger(__name__)

Others = Mapping[int, Commit]
"""The newest commit of each other shard whose hints have been heard."""

MOST_MOVES = 25_000
"""For a step, after which the events that are waiting get their turn."""
_PLANNING_SECONDS = 0.2
"""Steps that move nothing go on for so long before the events get their turn."""
_REPORT_SECONDS = 0.5
_WARMING_SECONDS = 0.05
"""How long the engine thread waits for the warm-up before it goes back to the events."""


class _WarmUp:
    """Loads or compiles a task's kernels on a thread of its own, so that events flow in the meantime."""

    def __init__(self) -> None:
        self._thread, self._closing = ThreadPoolExecutor(1, "warm-up"), threading.Event()
        self._started: dict[str, Future[None]] = {}

    def start(self, task: Task) -> bool:
        """Start the warm-up for this task's algorithm. Returns False if it has been started before."""
        if task.settings.algorithm in self._started:
            return False
        log.info(
            "Loading the kernels for a %s, and compiling them the first time. Events flow on.", task.kind
        )
        self._started[task.settings.algorithm] = self._thread.submit(rehearse_task, task.settings, self._heed)
        return True

    def is_over(self) -> bool:
        """Wait briefly, and return whether every warm-up has finished. Raises a failed one's error."""
        done, running = wait(self._started.values(), _WARMING_SECONDS)
        for each in done:
            each.result()
        return not running

    def close(self) -> None:
        self._closing.set()
        self._thread.shutdown()

    def _heed(self) -> None:
        if self._closing.is_set():
            raise Stopped


class Tasks:
    def __init__(self, shard: "Shard", reader: Reader) -> None:
        self._shard, self._reader = shard, reader
        last = shard.publisher.committed
        self.begun, self._shards = last.tasks, last.settings.shards
        self.orders_end = 0
        """The offset after the newest order that is known of. Any thread may raise it."""
        self._next_order = last.control_offset
        if shard.number == 0:
            first, self.orders_end = reader.bounds(reader.topics.control, 0)
            self._next_order = self._next_order if first <= self._next_order <= self.orders_end else first
        self._task: Task | None = None
        self._overhaul: Overhaul | None = None
        self._is_between_turns, self._reported_at = False, 0.0
        self._warm_up = _WarmUp()
        if last.task:
            self._stand_in(last.task)

    def close(self) -> None:
        self._warm_up.close()

    @property
    def is_busy(self) -> bool:
        """Whether a task is under way, or an order waits."""
        return bool(self._task) or (self._shard.number == 0 and self.orders_end > self._next_order)

    def can_go_on(self, others: Others) -> bool:
        task, number = self._task, self._shard.number
        everyone = [others.get(each % self._shards) for each in range(number + 1, number + self._shards)]
        if not task:
            return self.is_busy and all(map(self._is_at_rest, everyone))
        if task.turns == task.rounds:
            return all(self._has_had(task.rounds, other) for other in everyone)
        return all(self._has_had(task.turns + (number > 0), previous) for previous in everyone[-1:])

    def go_on(self, others: Others) -> None:
        if not self.can_go_on(others):
            return
        if not (self._task and self._overhaul):
            self._take_order()
        elif not self._is_between_turns:
            self._proceed(self._task, self._overhaul)
        elif self._task.turns < self._task.rounds:
            self._stand_in(self._task)
        else:
            self._end(self._task)

    def begin(self, task: Task, **fields: int) -> None:
        """New parts are there from this commit on."""
        from cutwater.partitioners.overhaul import resize_allowance

        last = self._shard.publisher.wait()
        task = replace(task, moves_before=last.totals.moves, turns=0, share=0.0)
        if task.kind == "resize":
            task = replace(task, moves=resize_allowance(self._shard.engine.loads, task.settings))
        settings = replace(last.settings, k=max(last.settings.k, task.settings.k))
        self._shard.switch(
            settings, task=task, tasks=last.tasks + 1, former=former_after(last, task), **fields
        )
        self.begun += 1
        self._stand_in(task)
        log.info("Began to %s at %s.", task.kind, self._shard.publisher.committed.title)

    def _is_at_rest(self, other: Commit | None) -> bool:
        return other is not None and other.tasks == self.begun and not (other.task or other.partial)

    def _has_had(self, turns: int, other: Commit | None) -> bool:
        if other is None or other.tasks != self.begun:
            return not turns
        return not other.task or other.task.turns >= turns

    def _take_order(self) -> None:
        if not self._warm_up.is_over():
            return None
        first, end = self._reader.bounds(topic := self._reader.topics.control, 0)
        chunks = self._reader.span(topic, 0, max(first, self._next_order), end)
        record = next((record for chunk in list(chunks) for record in chunk), None)
        after = record.offset() + 1 if record is not None else max(end, self.orders_end)
        try:
            if record is not None:  # one with a null value is false
                task = task_for(decode_order(record.value()), self._shard.engine.settings)
                if self._warm_up.start(task):
                    return None
                self._next_order = after
                return self.begin(task, control_offset=after)
        except (ValueError, CutwaterError) as refusal:
            if self._shard.engine.settings != self._shard.publisher.committed.settings:
                raise
            log.warning("Turned down the order at %s: %.500s", place_of(record), refusal)
        self._next_order = after
        return self._shard.commit(control_offset=after)

    def _stand_in(self, task: Task) -> None:
        """Get ready for the next turn. A shard recovered after its last has only the cap to see to."""
        from cutwater.partitioners.overhaul import Rebalancing, Resizing

        engine, kind = self._shard.engine, Resizing if task.kind == "resize" else Rebalancing
        left = task.moves_before + task.moves - engine.totals.moves if task.turns < task.rounds else 0
        self._overhaul = kind(engine.graph, task.settings, max(left, 0))
        engine.stand_in(self._overhaul)
        self._task, self._is_between_turns = task, False

    def _proceed(self, task: Task, overhaul: "Overhaul") -> None:
        most = min(MOST_MOVES, self._shard.publisher.limit // 2)
        engine, deadline = self._shard.engine, time.monotonic() + _PLANNING_SECONDS
        done = False
        while not (done or engine.pending or time.monotonic() > deadline):
            done = overhaul.proceed(task.settings.cap(engine.edges), most)
        share = min(round((task.turns + overhaul.share) / task.rounds, 3), 1.0)
        self._task = replace(task, turns=min(task.turns + done, task.rounds), share=max(task.share, share))
        self._is_between_turns = done
        is_due = done or time.monotonic() - self._reported_at > _REPORT_SECONDS
        self._shard.commit(always=is_due, task=self._task)
        if is_due:
            self._reported_at = time.monotonic()

    def _end(self, task: Task) -> None:
        """This commit drops the parts that have gone, and gives the budget back what the task has moved."""
        engine, moves = self._shard.engine, self._shard.engine.totals.moves - task.moves_before
        engine.totals = replace(engine.totals, budget=engine.totals.budget + moves)
        self._task = self._overhaul = None
        self._shard.switch(task.settings, task=None)
        log.info("Finished the %s at %s.", task.kind, self._shard.publisher.committed.title)
