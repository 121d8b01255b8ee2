"""Bounds a web server's connections, so that idle ones neither use up its files nor keep a probe out."""

import asyncio
import resource
import socket
from contextlib import suppress

from aiohttp import web
from aiohttp.typedefs import Handler

MOST_CONNECTIONS = 1024
_FILES_PER_CONNECTION = 4
"""Connections get one in so many of the process's files. The rest are for RocksDB and Kafka's clients."""
_RETRY_SECONDS = 0.02


class Connections:
    """Tracks the open connections. At the limit, a new one takes the place of the one idle for longest."""

    def __init__(self) -> None:
        self._most = min(MOST_CONNECTIONS, _raise_file_limit() // _FILES_PER_CONNECTION)
        self._unused: dict[asyncio.Transport, None] = {}  # those with no request yet, the oldest first
        self._idle: dict[asyncio.Transport, None] = {}
        self._busy: set[asyncio.Transport] = set()

    @web.middleware
    async def track(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if (transport := request.transport) is None:
            return await handler(request)
        self._unused.pop(transport, None)
        self._idle.pop(transport, None)
        self._busy.add(transport)
        try:
            return await handler(request)
        finally:
            self._busy.discard(transport)
            self._idle[transport] = None

    async def accept(self, listener: socket.socket, server: web.Server) -> None:
        """Accept connections one at a time, until cancelled. The application needs `track` as a middleware.

        asyncio's own server would open a burst of them before any could be closed.
        """
        loop = asyncio.get_running_loop()
        listener.setblocking(False)
        while True:
            try:
                client, _ = await loop.sock_accept(listener)
                transport, _ = await loop.connect_accepted_socket(server, client)
            except OSError:  # the client has left, or something else has taken all the files
                await asyncio.sleep(_RETRY_SECONDS)
                continue
            self._make_room()
            if transport not in self._busy and transport not in self._idle:
                self._unused[transport] = None
            while len(self._busy) >= self._most:
                await asyncio.sleep(_RETRY_SECONDS)

    def _make_room(self) -> None:
        """The larger kind of idle connection gives way, so that neither crowds out the other."""
        if self._count >= self._most:
            self._unused, self._idle = (
                {each: None for each in kind if not each.is_closing()} for kind in (self._unused, self._idle)
            )
        while self._count >= self._most and (crowd := max(self._unused, self._idle, key=len)):
            del crowd[oldest := next(iter(crowd))]
            oldest.abort()

    @property
    def _count(self) -> int:
        return len(self._unused) + len(self._idle) + len(self._busy)


def _raise_file_limit() -> int:
    """Raise the soft limit on open files to what the connections need, if it is lower. Returns the limit."""
    wanted = MOST_CONNECTIONS * _FILES_PER_CONNECTION
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    soft, hard = (wanted if each == resource.RLIM_INFINITY else min(each, wanted) for each in limits)
    if soft < hard:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (hard, limits[1]))
            return hard
    return soft
