"""The worker's state, its long-running work and its newest commits, as the web server reports them."""

import enum
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from cutwater.schemas.progress import Progress
from cutwater.schemas.records.commit_set import CommitSet
from cutwater.streams.shard import Shard


class State(enum.Enum):
    WAITING = "The agent is waiting for the graph: another one has it, or Kafka is down."
    RECOVERING = "The agent is recovering its state from the last commit."
    BACKLOG = "The agent is working through a backlog, which it publishes as a whole."
    RUNNING = "The agent is taking events."
    STOPPING = "The agent is stopping."

    @property
    def word(self) -> str:
        return self.name.lower()

    @property
    def meaning(self) -> str:
        return self.value


_BY_WEIGHT = State.STOPPING, State.RECOVERING, State.BACKLOG, State.RUNNING


@dataclass
class Work:
    title: str
    total: float | None
    unit: str
    done: float = 0


class Monitor:
    """Supervisors write it, and the web server reads it. Fields are replaced whole, so it needs no lock."""

    def __init__(self, shards: int) -> None:
        self.started = time.time()
        self.shards: list[Shard | None] = [None] * shards
        """The shards that this worker owns, each only while its state is RUNNING."""
        self.failures = 0
        self._states = [State.WAITING] * shards
        self._works: list[Work | None] = [None] * shards
        self._commit_set: CommitSet | None = None

    def enter(self, shard: int, state: State) -> None:
        self._commit_set = self.commit_set
        self._states[shard], self.shards[shard] = state, None

    def enter_running(self, shard: Shard) -> None:
        self._states[shard.number], self.shards[shard.number] = State.RUNNING, shard

    @property
    def state(self) -> State:
        """The worker's state: that of its shard which is furthest from running."""
        return next((state for state in _BY_WEIGHT if state in self._states), State.WAITING)

    def state_of(self, shard: int) -> State:
        return self._states[shard]

    @property
    def work(self) -> Work | None:
        return next(filter(None, self._works), None)

    @property
    def only_shard(self) -> Shard | None:
        """The shard, if the graph has no other and it is running here."""
        return self.shards[0] if len(self.shards) == 1 else None

    @property
    def commit_set(self) -> CommitSet | None:
        """The newest known complete commits. Like `export`, the web server ignores partial ones."""
        commit = (shard := self.only_shard) and shard.publisher.complete
        return CommitSet([commit]) if commit else self._commit_set

    def learn(self, commit_set: CommitSet) -> None:
        """Note commits that were read from the topic."""
        if self._commit_set is None or commit_set.number > self._commit_set.number:
            self._commit_set = commit_set

    def tracking(self, shard: int, progress: Progress) -> Progress:
        """Wrap `progress`, so that its bars also show on the live page."""

        @contextmanager
        def tracked(title: str, total: float | None, unit: str) -> Iterator[Callable[[float], None]]:
            outer, work = self._works[shard], Work(title, total, unit)
            self._works[shard] = work

            def report(done: float) -> None:
                work.done = done
                show(done)

            try:
                with progress(title, total, unit) as show:
                    yield report
            finally:
                self._works[shard] = outer

        return tracked
