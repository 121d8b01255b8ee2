"""The middleware of every request: who may ask, security headers, and errors as JSON."""

import base64
import hmac
import ipaddress
import logging
from typing import Any

import msgspec
from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler, Middleware

_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
}
_OPEN_ROUTES = "/healthz", "/readyz", "/metrics"
"""The routes that need no token, and so must show no id and nothing of a record."""
NO_TOKEN = (
    "Beyond loopback, everything but /healthz, /readyz and /metrics needs a token, and none is set. "
    "Start every worker with the same secret in CUTWATER_WEB_TOKEN."
)
_WRONG_TOKEN = (
    "Send the token as `Authorization: Bearer TOKEN`. In a browser it is the password, with any name."
)

# aiohttp's report of a malformed request quotes the line, which may hold the token.
logging.getLogger("aiohttp.server").addFilter(
    lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
)


class Malformed(Exception):
    """A request is invalid, and gets the status 400. The message says why."""


class Unavailable(Exception):
    """A request cannot be answered just now, and gets the status 503. The message says why."""


def json_response(status: int, body: Any) -> web.Response:
    retry = {"Retry-After": "1"} if status == 503 else None
    content = msgspec.json.encode(body) + b"\n"
    return web.Response(status=status, body=content, content_type="application/json", headers=retry)


def guard(private: bool, token: str | None, routes: list[str]) -> Middleware:
    """Make the middleware. A `private` (loopback) server refuses other host names, against DNS rebinding.

    Only a private server does without a `token`. A client's own address counts for nothing, as a proxy on
    this machine makes every client a local one.

    `routes` are the public paths, which the answer to an unknown one lists.
    """

    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        if private and not _is_local(request.headers.get("Host", "localhost")):
            reason = "This server is on loopback, and answers only to localhost or an IP address."
            response: web.StreamResponse = json_response(403, {"error": reason})
        elif request.path in _OPEN_ROUTES or is_trusted(request, private, token):
            response = await _handled(request, handler, routes)
        elif token:
            response = json_response(401, {"error": _WRONG_TOKEN})
            for scheme in "Basic", "Bearer":
                response.headers.add("WWW-Authenticate", f'{scheme} realm="Cutwater"')
        else:
            response = json_response(403, {"error": NO_TOKEN})
        response.headers.update(_HEADERS)
        return response

    return guarded


def is_trusted(request: web.Request, private: bool, token: str | None) -> bool:
    """Whether the request may see ids and records. A browser gives the token as a basic login's password."""
    if not token:
        return private
    scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    given = credentials.strip().encode(errors="replace")
    if scheme.lower() == "basic":
        try:
            given = base64.b64decode(given).partition(b":")[2]
        except ValueError:
            return False
    return scheme.lower() in ("basic", "bearer") and hmac.compare_digest(given, token.encode())


async def _handled(request: web.Request, handler: Handler, routes: list[str]) -> web.StreamResponse:
    try:
        return await handler(request)
    except (Malformed, Unavailable) as reason:
        return json_response(400 if isinstance(reason, Malformed) else 503, {"error": str(reason)})
    except web.HTTPNotFound:
        return json_response(404, {"error": f"No such route. There are {', '.join(routes)}."})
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
