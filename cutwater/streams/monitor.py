"""The worker's state and its long-running work, as the web server reports them."""

import enum
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from cutwater.schemas.progress import Progress
from cutwater.streams.shard import Shard


class State(enum.Enum):
    """What a worker is doing with a shard. Each value says so in a sentence, for users."""

    WAITING = "The agent is waiting for the graph: another one has it, or Kafka is down."
    RECOVERING = "The agent is recovering its state from the last commit."
    BACKLOG = "The agent is working through a backlog, which it publishes as a whole."
    RUNNING = "The agent is taking events."
    STOPPING = "The agent is stopping."

    @property
    def word(self) -> str:
        return self.name.lower()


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
        self.states = [State.WAITING] * shards
        self._works: list[Work | None] = [None] * shards

    def enter(self, number: int, state: State, running: Shard | None = None) -> None:
        self.states[number], self.shards[number] = state, running

    @property
    def state(self) -> State:
        """The worker's state: that of its shard which is furthest from running."""
        return next((state for state in _BY_WEIGHT if state in self.states), State.WAITING)

    @property
    def work(self) -> Work | None:
        return next(filter(None, self._works), None)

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
