"""The page's sample of the graph and its most replicated vertices. They are made only for an open page."""

import asyncio
import time
import weakref
from typing import Any

import msgspec

from cutwater.partitioners.engine import Engine
from cutwater.state.queries.sample import Sample
from cutwater.state.queries.statistics import most_replicated
from cutwater.streams.shard import Shard
from cutwater.streams.web.lag_poller import LagPoller
from cutwater.streams.web.query_client import QueryClient

LISTED_VERTICES = 8
_LEAST_SECONDS = 0.5
_ENGINE_SHARE = 0.02
"""The largest share of the engine's time that pictures may take. A large graph is drawn less often."""


class PictureCache:
    """Keeps one picture for all the open pages. It shows one of this worker's shards."""

    def __init__(self, poller: LagPoller, queries: QueryClient) -> None:
        self._poller, self._queries = poller, queries
        # A sample must not keep alive the graph of an engine that was thrown away.
        self._samples: weakref.WeakKeyDictionary[Engine, Sample] = weakref.WeakKeyDictionary()
        self._one_at_a_time = asyncio.Lock()
        self._commit, self._json, self._due = -1, b"", 0.0

    async def newest(self) -> tuple[int, bytes]:
        """Return the newest commit's number when the picture was drawn, and the picture as JSON."""
        async with self._one_at_a_time:
            commit_set = self._poller.commit_set
            if commit_set and commit_set.number != self._commit and time.monotonic() >= self._due:
                picture, _ = await self._queries.ask(self._read, None)
                self._commit = commit_set.number
                self._json = msgspec.json.encode({"commit": self._commit, **picture})
            return self._commit, self._json

    def _read(self, shard: Shard, asked: list[None]) -> list[dict[str, Any]]:
        engine = shard.engine
        start, is_first = time.thread_time(), engine not in self._samples
        vertices, edges = self._samples.setdefault(engine, Sample(engine.graph)).draw()
        picture = {
            "vertices": [(each.id, len(each.parts)) for each in vertices],
            "edges": edges,
            "most_replicated": [each._asdict() for each in most_replicated(engine.graph, LISTED_VERTICES)],
        }
        cost = 0 if is_first else time.thread_time() - start  # the first takes several passes
        self._due = time.monotonic() + max(cost / _ENGINE_SHARE, _LEAST_SECONDS)
        return [picture] * len(asked)
