"""Every route. docs/reference/http.md describes the public ones; those under /page/ serve the page alone."""

from pathlib import Path
from typing import Any

import msgspec
from aiohttp import web

from cutwater.streams.config import WorkerConfig
from cutwater.streams.monitor import Monitor, State
from cutwater.streams.queries import Unavailable
from cutwater.streams.web import metrics
from cutwater.streams.web.exposition import CONTENT_TYPE
from cutwater.streams.web.history import History
from cutwater.streams.web.lag_poller import LagPoller
from cutwater.streams.web.lookups import Lookups, Malformed, parameters
from cutwater.streams.web.middleware import json_response
from cutwater.streams.web.picture import PictureCache
from cutwater.streams.web.query_client import QueryClient
from cutwater.streams.web.relay import Relay

STATIC = Path(__file__).parent / "static"
_NO_KAFKA = "Kafka does not answer."
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


class Routes:
    def __init__(
        self,
        config: WorkerConfig,
        monitor: Monitor,
        poller: LagPoller,
        queries: QueryClient,
        history: History,
        relay: Relay,
    ) -> None:
        self._name, self._monitor, self._poller = config.topics.name, monitor, poller
        self._lookups, self._history = Lookups(queries, relay, len(monitor.shards)), history
        self._pictures = PictureCache(monitor, queries)
        self._metrics = metrics.Metrics(config, monitor, poller, history)

    def table(self) -> list[web.RouteDef]:
        return [
            web.get("/healthz", self._healthz),
            web.get("/readyz", self._readyz),
            web.get("/metrics", self._scrape),
            web.get("/v1/status", self._status),
            web.get("/v1/vertex", self._vertex),
            web.get("/v1/edge", self._edge),
            web.get("/page/figures", self._figures),
            web.get("/page/picture", self._picture),
            web.get("/page/vertex", self._search),
            _file("/", STATIC / "index.html"),
            *(_file(f"/page/{path.name}", path) for path in STATIC.iterdir() if path.suffix in _TYPES),
        ]

    async def _healthz(self, _: web.Request) -> web.Response:
        return json_response(200, {"state": self._monitor.state.word})

    async def _readyz(self, _: web.Request) -> web.Response:
        state = self._monitor.state
        if state is State.RUNNING and self._poller.kafka_answers:
            return json_response(200, {"state": state.word})
        reason = _NO_KAFKA if state is State.RUNNING else state.meaning
        return json_response(503, {"state": state.word, "error": reason})

    async def _scrape(self, _: web.Request) -> web.Response:
        return web.Response(body=self._metrics.text(), headers={"Content-Type": CONTENT_TYPE})

    async def _status(self, _: web.Request) -> web.Response:
        if not (status := self._poller.status):
            raise Unavailable("The graph has no complete commit yet.")
        return json_response(200, {**msgspec.structs.asdict(status), "state": self._monitor.state.word})

    async def _vertex(self, request: web.Request) -> web.Response:
        return json_response(*await self._lookups.vertex(request))

    async def _edge(self, request: web.Request) -> web.Response:
        return json_response(*await self._lookups.edge(request))

    async def _figures(self, request: web.Request) -> web.Response:
        monitor, after = self._monitor, _after(request)
        figures: dict[str, Any] = {
            "name": self._name,
            "started": monitor.started,
            "state": monitor.state.word,
            "meaning": monitor.state.meaning,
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
            _, answer = await self._lookups.vertex(request)
        except (Malformed, Unavailable) as reason:
            answer = {"error": str(reason)}
        return json_response(200, answer)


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
