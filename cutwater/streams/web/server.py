"""The agent's web server, as a service of the Faust app. The routes under /page/ serve the page alone."""

import logging
import socket
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import msgspec
from aiohttp import web

from cutwater.streams.agent import ShardAgent
from cutwater.streams.app import Service
from cutwater.streams.monitor import Monitor
from cutwater.streams.web.history import History
from cutwater.streams.web.lag_poller import LagPoller
from cutwater.streams.web.lookups import Lookups, parameters
from cutwater.streams.web.metrics import graph_metrics, worker_metrics
from cutwater.streams.web.picture import PictureCache
from cutwater.streams.web.query_client import QueryClient
from cutwater.streams.web.relay import Relay
from cutwater.web.listener import url_of
from cutwater.web.metrics import Metric
from cutwater.web.middleware import Malformed, Unavailable, json_response
from cutwater.web.server import Health, serving

log = logging.getLogger(__name__)

STATIC = Path(__file__).parent / "static"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


class AgentServer(Service):
    def __init__(self, listener: socket.socket, monitor: Monitor, agents: Sequence[ShardAgent]) -> None:
        super().__init__()
        config, queries = agents[0].config, QueryClient(monitor, agents)
        self._listener, self._config, self._monitor = listener, config, monitor
        self._name, self._poller = config.topics.name, LagPoller(config, monitor)
        self._history, self._pictures = History(self._poller, queries), PictureCache(self._poller, queries)
        self._relay = Relay(self._name, monitor, self._poller, config.web_token)
        self._lookups = Lookups(queries, self._relay, len(agents))

    async def on_start(self) -> None:
        routes = [
            web.get("/v1/status", self._status),
            web.get("/v1/vertex", self._lookups.vertex),
            web.get("/v1/edge", self._lookups.edge),
            web.get("/page/figures", self._figures),
            web.get("/page/picture", self._picture),
            web.get("/page/vertex", self._search),
            _file("/", STATIC / "index.html"),
            *(_file(f"/page/{path.name}", path) for path in STATIC.iterdir() if path.suffix in _TYPES),
        ]
        server = serving(
            self._listener,
            self._config.web_token,
            self._name,
            self._poller,
            self._health,
            self._metrics,
            routes,
        )
        for each in self._history, self._relay, server:
            await self.add_async_context(each)
        log.info("The page is at %s", url_of(self._listener))

    def _health(self) -> Health:
        return Health(self._monitor.state.word, self._monitor.state.value)

    def _metrics(self) -> Iterator[Metric]:
        yield from worker_metrics(self._monitor, self._config.memory.measure())
        if status := self._poller.status:
            yield from graph_metrics(status, self._history.hashing_rf)

    async def _status(self, _: web.Request) -> web.Response:
        if not (status := self._poller.status):
            raise Unavailable("The graph has no complete commit yet.")
        return json_response(200, {**msgspec.structs.asdict(status), "state": self._monitor.state.word})

    async def _figures(self, request: web.Request) -> web.Response:
        monitor, after = self._monitor, _after(request)
        figures: dict[str, Any] = {
            "name": self._name,
            "started": monitor.started,
            "state": monitor.state.word,
            "meaning": monitor.state.value,
            "work": monitor.work,
            "kafka_answers": self._poller.kafka_answers,
            "status": self._poller.status,
            "hashing_rf": self._history.hashing_rf,
            "rejects": self._poller.rejects,
            "points": [point for point in self._history.points if point.number > after],
        }
        return json_response(200, figures)

    async def _picture(self, request: web.Request) -> web.Response:
        after = _after(request)
        try:
            commit, picture = await self._pictures.newest()
        except Unavailable:
            return web.Response(status=204)
        if commit in (-1, after):
            return web.Response(status=204)
        return web.Response(body=picture, content_type="application/json")

    async def _search(self, request: web.Request) -> web.Response:
        """The page's vertex search. It always gives 200, as a browser logs any other status as an error."""
        try:
            (response := await self._lookups.vertex(request)).set_status(200)
        except (Malformed, Unavailable) as reason:
            return json_response(200, {"error": str(reason)})
        return response


def _after(request: web.Request) -> int:
    try:
        return int(parameters(request.rel_url.raw_query_string, ("after",))["after"])
    except ValueError:
        raise Malformed("The parameter after must be a whole number.") from None


def _file(route: str, path: Path) -> web.RouteDef:
    content = path.read_bytes()

    async def serve(_: web.Request) -> web.Response:
        return web.Response(body=content, content_type=_TYPES[path.suffix], charset="utf-8")

    return web.get(route, serve)
