"""Bluesky's follows, from a Jetstream server's WebSocket.

A follow is a record in the follower's repository, and an unfollow names only that record. So the key is
`DID/RKEY`. Both protocols are read: the older `/subscribe`, and the newer `subscribeEvents`.
"""

import asyncio
import json
import logging
import random
import re
import threading
import time
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlencode, urlsplit

import aiohttp

from cutwater.errors import CutwaterError, UsageError
from cutwater.kafka.cluster import Cluster
from cutwater.producers.live.bridge import LINGER_SECONDS
from cutwater.producers.live.keyed_bridge import KeyedBridge, edge_text
from cutwater.schemas.topics import Topics

log = logging.getLogger(__name__)

_FOLLOW = "app.bsky.graph.follow"
_NEWER = "network.bsky.jetstream.subscribeEvents"
_OUTDATED = "OutdatedCursor"
_DID = re.compile(r"did:[a-z]+:[A-Za-z0-9._:%-]{1,2040}")
_RECORD_KEY = re.compile(r"[A-Za-z0-9._:~-]{1,512}")
_ERROR_NAME = re.compile(r'"error":\s*"([A-Za-z]{1,40})"')
_OWN_PARAMETERS = {"cursor", "collections", "wantedCollections", "compress", "zstdDictionary", "requireHello"}

_SECOND = 1_000_000
_REWIND = 5 * _SECOND
"""Times are not quite in order, so a position that is only a time is resumed this much earlier."""
_LONGEST_SILENCE = 600 * _SECOND
"""A server that goes on this long after the position has a gap, whatever it says itself."""
_PAUSES = 0.25, 1, 2, 5, 10, 30
_CONNECT_SECONDS = 10
_HEARTBEAT_SECONDS = 30
_GAP = "no longer has the events that follow the stored position"
_TRY_LATER = {408, 425, 429}


class _JetstreamEvent(NamedTuple):
    seq: int | None  # the first servers have none
    time_us: int
    kind: str
    did: str
    body: Any


def run_jetstream(
    cluster: Cluster,
    topics: Topics,
    url: str,
    stop: threading.Event,
    state_dir: Path,
    undirected: bool,
    skip_gap: bool,
) -> str:
    """Send the server's follows to the graph until told to stop, and return a summary of the run."""
    address = endpoint(url)
    with (
        cluster.connected(),
        KeyedBridge.open(cluster, topics, "jetstream", state_dir, undirected, stop) as bridge,
    ):
        Jetstream(address, bridge, stop, skip_gap).run()
    return bridge.summary


def endpoint(url: str) -> str:
    """The address with its filter, and ready for `&cursor=`.

    Its login, path and query may be secret. So no message quotes them, or a text that may repeat them.
    """
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("ws", "wss") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise UsageError("The address must be a WebSocket's, such as wss://HOST/subscribe.")
    if url.count("@") > parts.netloc.count("@"):  # or else a password's start would be taken for the host
        raise UsageError("Percent-encode each /, ? and # in the address's login, and each @ after its host.")
    query = parse_qsl(parts.query)
    for name in _OWN_PARAMETERS.intersection(dict(query)):
        raise UsageError(f"Leave {name} out of the address: Cutwater chooses it.")
    query.append(("collections" if parts.path.endswith(_NEWER) else "wantedCollections", _FOLLOW))
    path = "/subscribe" if parts.path in ("", "/") else parts.path
    return parts._replace(path=path, query=urlencode(query), fragment="").geturl()


class Jetstream:
    """Reads a server. The position is the last event's time, and its `seq`, valid on that server only."""

    def __init__(
        self, address: str, bridge: KeyedBridge, stop: threading.Event, skip_gap: bool = False
    ) -> None:
        self._address, self._bridge, self._stop, self._skip_gap = address, bridge, stop, skip_gap
        self._server = urlsplit(address).netloc.rpartition("@")[2]
        self._reports_gaps = urlsplit(address).path.endswith(_NEWER)
        self._failures = 0  # connections in a row that brought no event
        self._is_new = bridge.position is None  # until its first connection, which starts at the present

    def run(self) -> None:
        """Read until told to stop, reconnecting as needed. The first run starts at the present."""
        if self._is_new:
            self._advance(None, int(time.time() * _SECOND) + _REWIND)
            self._bridge.commit()
        elif self._bridge.position["server"] != self._server:
            self._advance(None, self._bridge.position["time_us"])
        while not self._stop.is_set():
            cause = asyncio.run(self._connect())
            self._bridge.commit()
            if not self._stop.is_set():
                log.warning("%s: %s. Connecting again.", self._server, cause)
                self._stop.wait(_PAUSES[self._failures] * random.uniform(0.5, 1))
                self._failures = min(self._failures + 1, len(_PAUSES) - 1)

    async def _connect(self) -> str:
        """Read one connection to its end, and say what ended it."""
        cursor = self._bridge.position["seq"] or self._bridge.position["time_us"] - _REWIND
        url = self._address if self._is_new else f"{self._address}&cursor={cursor}"
        timeout = aiohttp.ClientTimeout(total=_CONNECT_SECONDS)
        async with aiohttp.ClientSession(timeout=timeout) as session:
            try:
                socket = await session.ws_connect(url, heartbeat=_HEARTBEAT_SECONDS, max_msg_size=0)
            except aiohttp.WSServerHandshakeError as refusal:
                return await self._refused(session, url, refusal.status)
            except aiohttp.ClientConnectorError as error:  # which names only the host and the port
                return str(error)
            except ValueError:
                raise UsageError(
                    f"The address of {self._server} has a host, login or redirect that HTTP cannot carry."
                ) from None
            except (aiohttp.ClientError, OSError) as error:
                return f"it does not answer as a WebSocket ({type(error).__name__})"
            async with socket:
                log.info("Reading follows from %s.", self._server)
                return await self._read(socket)

    async def _read(self, socket: aiohttp.ClientWebSocketResponse) -> str:
        resumed, is_outdated = None if self._is_new else self._bridge.position, False
        self._is_new, is_first = False, True
        while not self._stop.is_set():
            try:
                message = await socket.receive(LINGER_SECONDS)
            except TimeoutError:
                self._bridge.commit_if_due()
                continue
            except (aiohttp.ClientError, OSError):  # in answering a ping
                break
            if message.type not in (aiohttp.WSMsgType.TEXT, aiohttp.WSMsgType.BINARY):
                break
            try:
                event = _event_of(json.loads(message.data))
            except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
                self._bridge.tally["frames not understood"] += 1
                continue
            if isinstance(event, str):
                is_outdated |= event == _OUTDATED
                continue
            if resumed and is_first:
                if resumed["seq"] and (event.seq, event.time_us) != (resumed["seq"], resumed["time_us"]):
                    self._advance(None, resumed["time_us"])
                    return "it lacks the last event that was read: it may be rebuilt, and have lost others"
                self._check_gap(event.time_us - resumed["time_us"], is_outdated)
            is_first = False
            if resumed and _is_before(event, resumed):
                continue
            self._apply(event)
            self._advance(event.seq, event.time_us)
            resumed, self._failures = None, 0
        return "the connection ended"

    def _apply(self, event: _JetstreamEvent) -> None:
        body, repository = event.body, f"{event.did}/".encode()
        if event.kind == "commit" and body.get("collection") == _FOLLOW:
            self._apply_commit(event.did, body)
        elif event.kind == "sync":  # the repository diverged, and its true records come next
            self._bridge.drop_all(repository)
        elif event.kind == "account" and not body.get("active") and body.get("status") == "deleted":
            self._bridge.drop_all(repository)
            self._bridge.delete_vertex(event.did)

    def _apply_commit(self, did: str, commit: dict[str, Any]) -> None:
        if not _matches(_RECORD_KEY, commit.get("rkey")):
            self._bridge.tally["follows not understood"] += 1
            return
        key, record = f"{did}/{commit['rkey']}".encode(), commit.get("record")
        if commit.get("operation") == "delete":
            if not self._bridge.drop(key):
                self._bridge.tally["unfollows of unknown follows"] += 1
        elif isinstance(record, dict) and _matches(_DID, record.get("subject")):
            self._bridge.put(key, edge_text(did, record["subject"]))
        else:  # nobody checks what an account writes in its records
            self._bridge.drop(key)
            self._bridge.tally["follows not understood"] += 1

    def _advance(self, seq: int | None, time_us: int) -> None:
        self._bridge.advance({"server": self._server, "seq": seq, "time_us": time_us})

    def _check_gap(self, leap: int, is_outdated: bool) -> None:
        """Stop at a gap. `leap` is the time from the position to the first event, if the position's is gone.

        The newer path says when that is a gap, though a young server calls any time outdated. The older one
        skips silently, so there it always is, unless no follow has come yet and the position is only a time.
        """
        is_suspect = is_outdated or (not self._reports_gaps and self._bridge.store.size > 0)
        if leap > (0 if is_suspect else _LONGEST_SILENCE):
            self._require_skip_gap()
            log.warning("%s %s. Going on.", self._server, _GAP)

    def _require_skip_gap(self) -> None:
        if not self._skip_gap:
            raise CutwaterError(
                f"{self._server} {_GAP}. Pass --skip-gap to go on from the oldest that it has."
            )

    async def _refused(self, session: aiohttp.ClientSession, url: str, status: int) -> str:
        """Say why the handshake was refused. Raises CutwaterError if trying again would not help."""
        if status >= 500 or status in _TRY_LATER:
            return f"it answered HTTP {status}"
        try:
            # aiohttp keeps no body of a refused handshake, and the reason is there.
            async with session.get(url.replace("ws", "http", 1)) as answer:
                names = _ERROR_NAME.findall((await answer.content.read(300)).decode(errors="replace"))
        except (aiohttp.ClientError, OSError):
            return f"it answered HTTP {status}"
        if "CursorTooOld" not in names or self._bridge.position["seq"] is None:
            reason = f" ({names[0]})" if names else ""
            raise CutwaterError(f"{self._server} answered HTTP {status}{reason}. Check the address.")
        self._require_skip_gap()
        self._advance(None, self._bridge.position["time_us"])  # a time is never refused
        return f"it {_GAP}"


def _is_before(event: _JetstreamEvent, position: dict[str, Any]) -> bool:
    """Whether an event was not asked for. A number is inclusive, and a time may start hours early."""
    if position["seq"]:
        return bool(event.seq == position["seq"])
    return bool(event.time_us < position["time_us"] - _REWIND)


def _event_of(frame: Any) -> _JetstreamEvent | str:
    """Parse a frame. A notice from the server gives its name, and is logged unless `_check_gap` judges it."""
    if "$type" not in frame:
        kind = frame["kind"]
        event = _JetstreamEvent(
            frame.get("cursor"), frame["time_us"], kind, frame["did"], frame.get(kind, {})
        )
    elif frame["$type"] == "message" and "seq" in (payload := frame["payload"]):
        kind = payload["$type"].rpartition("#")[2]
        time_us = round(datetime.fromisoformat(payload["time"]).timestamp() * _SECOND)
        event = _JetstreamEvent(payload["seq"], time_us, kind, payload["did"], payload.get(kind, payload))
    else:
        notice = frame.get("payload", frame)
        if notice.get("name") != _OUTDATED:
            log.warning("Jetstream says: %.40s", notice.get("name") or notice.get("error"))
        return str(notice.get("name"))
    numbered = isinstance(event.seq, int | None) and isinstance(event.time_us, int)
    if not (numbered and _matches(_DID, event.did) and isinstance(event.body, dict)):
        raise ValueError
    return event


def _matches(pattern: re.Pattern[str], value: object) -> bool:
    return isinstance(value, str) and pattern.fullmatch(value) is not None
