"""Passing a lookup on to the worker that has its shard, at the address which that shard's commits give."""

from typing import Any

import aiohttp
import msgspec
from aiohttp import web
from yarl import URL

from cutwater.streams.app import Service
from cutwater.streams.monitor import Monitor, State
from cutwater.streams.queries import Unavailable
from cutwater.streams.web.query_client import TIMEOUT_SECONDS

Reply = tuple[int, dict[str, Any]]
"""An HTTP status and a JSON object."""

_HEADER = "Cutwater-Shard"
"""On a request that was passed on. It is never passed on again, and no other graph's agent answers it."""


class Relay(Service):
    def __init__(self, name: str, monitor: Monitor) -> None:
        super().__init__()
        self._name, self._monitor = name, monitor

    async def on_start(self) -> None:
        timeout = aiohttp.ClientTimeout(TIMEOUT_SECONDS + 1)
        self._session = await self.add_async_context(aiohttp.ClientSession(timeout=timeout))

    async def forward(self, request: web.Request, route: str, shard: int) -> Reply | None:
        """None if it is for this worker to answer."""
        wanted, commit_set = f"{self._name}/{shard}", self._monitor.commit_set
        is_here = len(self._monitor.shards) == 1 or self._monitor.state_of(shard) is not State.WAITING
        if _HEADER in request.headers and not (is_here and request.headers[_HEADER] == wanted):
            raise Unavailable(
                "The shard has changed hands, or its worker listens on another machine's loopback."
            )
        if is_here:
            return None
        exchange = commit_set and commit_set.commits[shard].exchange
        if not (exchange and exchange.url):
            raise Unavailable(f"No worker is known to answer lookups for shard {shard}.")
        try:
            url = URL(f"{exchange.url.rstrip('/')}{route}?{request.rel_url.raw_query_string}", encoded=True)
            async with self._session.get(url, headers={_HEADER: wanted}, allow_redirects=False) as response:
                return response.status, msgspec.json.decode(await response.read(), type=dict)
        except (aiohttp.ClientError, TimeoutError, ValueError):
            raise Unavailable(f"The worker of shard {shard} does not answer at {exchange.url}.") from None
