"""Forwards a lookup to the worker that owns its shard, at the URL in that shard's commits."""

import aiohttp
import msgspec
from aiohttp import web
from yarl import URL

from cutwater.streams.app import Service
from cutwater.streams.monitor import Monitor, State
from cutwater.streams.web.lag_poller import LagPoller
from cutwater.streams.web.query_client import TIMEOUT_SECONDS
from cutwater.web.middleware import Unavailable, json_response

_HEADER = "Cutwater-Shard"
"""Marks a forwarded request, so that it is not forwarded again, nor answered by another graph's worker."""


class Relay(Service):
    def __init__(self, name: str, monitor: Monitor, poller: LagPoller, token: str | None) -> None:
        super().__init__()
        self._name, self._monitor, self._poller = name, monitor, poller
        self._login = {"Authorization": f"Bearer {token}"} if token else {}

    async def on_start(self) -> None:
        timeout = aiohttp.ClientTimeout(TIMEOUT_SECONDS + 1)
        self._session = await self.add_async_context(aiohttp.ClientSession(timeout=timeout))

    async def forward(self, request: web.Request, route: str, shard: int) -> web.Response | None:
        """Return the owning worker's reply, or None if this worker should answer."""
        wanted, commit_set = f"{self._name}/{shard}", self._poller.commit_set
        is_here = len(self._monitor.shards) == 1 or self._monitor.states[shard] is not State.WAITING
        if _HEADER in request.headers and not (is_here and request.headers[_HEADER] == wanted):
            raise Unavailable("The shard has a new owner, or its worker listens only on its own loopback.")
        if is_here:
            return None
        exchange = commit_set and commit_set.commits[shard].exchange
        if not (exchange and exchange.url):
            raise Unavailable(f"No worker is known to answer lookups for shard {shard}.")
        try:
            url = URL(f"{exchange.url.rstrip('/')}{route}?{request.rel_url.raw_query_string}", encoded=True)
            headers = {_HEADER: wanted, **self._login}
            async with self._session.get(url, headers=headers, allow_redirects=False) as response:
                if response.status in (401, 403):
                    raise Unavailable(
                        f"The worker of shard {shard}, at {exchange.url}, refuses this one. "
                        "Start every worker with the same secret in CUTWATER_WEB_TOKEN."
                    )
                return json_response(response.status, msgspec.json.decode(await response.read(), type=dict))
        except (aiohttp.ClientError, TimeoutError, ValueError):
            raise Unavailable(f"The worker of shard {shard} does not answer at {exchange.url}.") from None
