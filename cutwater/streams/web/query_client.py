"""Sends the web server's queries to the agents. Those that gather during one batch share one `Lookup`."""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import TypeVar

from cutwater.schemas.records.commits import Commit
from cutwater.streams.agent import ShardAgent
from cutwater.streams.messages import Lookup
from cutwater.streams.monitor import Monitor
from cutwater.streams.queries import Query
from cutwater.streams.shard import Shard
from cutwater.web.middleware import Unavailable

Subject = TypeVar("Subject")
Answer = TypeVar("Answer")

TIMEOUT_SECONDS = 10.0
_MOST_WAITING = 10_000


class QueryClient:
    def __init__(self, monitor: Monitor, agents: Sequence[ShardAgent]) -> None:
        self._monitor, self._agents = monitor, agents
        self._lookups = [Lookup(deque()) for _ in agents]

    async def ask(
        self,
        read: Callable[[Shard, list[Subject]], Sequence[Answer]],
        subject: Subject,
        shard: int | None = None,
    ) -> tuple[Answer, Commit]:
        """Query a shard, or any that runs here. Returns the answer and its commit, or raises Unavailable."""
        if shard is None:
            shard = next((each.number for each in self._monitor.shards if each), 0)
        if self._monitor.shards[shard] is None:
            raise Unavailable(self._monitor.states[shard].value)
        lookup = self._lookups[shard]
        if len(lookup.queries) >= _MOST_WAITING:
            raise Unavailable(f"{_MOST_WAITING:,} lookups are waiting already.")
        lookup.queries.append(query := Query(read, subject, Future()))
        if len(lookup.queries) == 1:  # or else the agent has the message already, and has yet to empty it
            await self._agents[shard].send(lookup)
        try:
            return await asyncio.wait_for(asyncio.wrap_future(query.reply), TIMEOUT_SECONDS)
        except TimeoutError:
            raise Unavailable(f"The current commit has taken over {TIMEOUT_SECONDS:g} seconds.") from None
