"""Serves /healthz, /readyz, /metrics and a process's own routes. docs/reference/http.md describes them."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import asynccontextmanager
from typing import NamedTuple

from aiohttp import web

from cutwater.schemas.limits import MAX_ID_BYTES
from cutwater.web.connections import Connections
from cutwater.web.kafka_poller import KafkaPoller
from cutwater.web.listener import is_private
from cutwater.web.metrics import CONTENT_TYPE, Metric, Scrape
from cutwater.web.middleware import NO_TOKEN, guard, is_trusted, json_response

log = logging.getLogger(__name__)

_LONGEST_REQUEST_LINE = 10 * MAX_ID_BYTES
"""Room for two ids and a label at their limit, with each byte escaped as three."""
_LEAVING_SECONDS = 1.0


class Health(NamedTuple):
    """A process's state just now. It is ready if that is "running" and Kafka answers."""

    state: str
    meaning: str
    """The state as a sentence, which says why the process is not ready."""
    cause: str | None = None
    """A fuller reason. It may quote a record or an address, so only a client with access gets it."""


@asynccontextmanager
async def serving(
    listener: socket.socket,
    token: str | None,
    graph: str,
    poller: KafkaPoller,
    health: Callable[[], Health],
    metrics: Callable[[], Iterable[Metric]],
    routes: Sequence[web.RouteDef] = (),
) -> AsyncIterator[None]:
    """Poll and serve until the block ends, and then close the listener. Routes under /page/ are internal."""
    private, connections = is_private(listener), Connections()

    async def healthz(_: web.Request) -> web.Response:
        return json_response(200, {"state": health().state})

    async def readyz(request: web.Request) -> web.Response:
        state, meaning, cause = health()
        if state == "running" and poller.kafka_answers:
            return json_response(200, {"state": state})
        reason = "Kafka does not answer." if state == "running" else meaning
        error = cause if cause and is_trusted(request, private, token) else reason
        return json_response(503, {"state": state, "error": error})

    async def scrape(_: web.Request) -> web.Response:
        kafka_up = Metric("kafka_up", "gauge", "1 if Kafka has answered lately.", poller.kafka_answers)
        text = Scrape(graph, [kafka_up, *metrics()]).text()
        return web.Response(body=text, headers={"Content-Type": CONTENT_TYPE})

    table = [web.get("/healthz", healthz), web.get("/readyz", readyz), web.get("/metrics", scrape), *routes]
    public = sorted(route.path for route in table if not route.path.startswith("/page/"))
    app = web.Application(middlewares=[connections.track, guard(private, token, public)])
    app.add_routes(table)
    runner = web.AppRunner(
        app, access_log=None, max_line_size=_LONGEST_REQUEST_LINE, shutdown_timeout=_LEAVING_SECONDS
    )
    await runner.setup()
    assert runner.server
    accepting = asyncio.create_task(connections.accept(listener, runner.server))
    if routes and not (token or private):
        log.warning("%s", NO_TOKEN)
    try:
        with poller:
            yield
    finally:
        accepting.cancel()
        await asyncio.wait([accepting])
        listener.close()
        await runner.cleanup()
