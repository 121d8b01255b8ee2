"""The middleware of every request: the check of the Host header, security headers, and errors as JSON."""

import ipaddress
from collections.abc import Mapping
from typing import Any

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
}
Statuses = Mapping[type[Exception], int]


def json_response(status: int, body: Any) -> web.Response:
    retry = {"Retry-After": "1"} if status == 503 else None
    content = msgspec.json.encode(body) + b"\n"
    return web.Response(status=status, body=content, content_type="application/json", headers=retry)


def guard(private: bool, routes: str, statuses: Statuses) -> Middleware:
    """Make the middleware. A `private` (loopback) server refuses other host names, against DNS rebinding.

    `routes` lists the public ones in words, and `statuses` has the errors that a handler may raise.
    """

    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        if private and not _is_local(request.headers.get("Host", "localhost")):
            reason = "This server is on loopback, and answers only to localhost or an IP address."
            response: web.StreamResponse = json_response(403, {"error": reason})
        else:
            response = await _handled(request, handler, routes, statuses)
        response.headers.update(_HEADERS)
        return response

    return guarded


async def _handled(
    request: web.Request, handler: Handler, routes: str, statuses: Statuses
) -> web.StreamResponse:
    try:
        return await handler(request)
    except tuple(statuses) as reason:
        status = next(status for kind, status in statuses.items() if isinstance(reason, kind))
        return json_response(status, {"error": str(reason)})
    except web.HTTPNotFound:
        return json_response(404, {"error": f"No such route. There are {routes}."})
    except web.HTTPMethodNotAllowed as refusal:
        response = json_response(405, {"error": "This server is read-only. Use GET."})
        response.headers["Allow"] = refusal.headers["Allow"]
        return response


def _is_local(host: str) -> bool:
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return name.lower() == "localhost"
    return True
