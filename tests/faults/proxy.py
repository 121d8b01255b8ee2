"""A proxy on loopback in front of the broker, which cuts a client's connection at one chosen request."""

import socket
import socketserver
import struct
import threading
from contextlib import suppress
from dataclasses import dataclass, field

from cutwater.local_kafka.properties import HOST

REQUESTS = {"Produce": 0, "AddPartitionsToTxn": 24, "EndTxn": 26}
_HEADER = struct.Struct(">ihhih")  # size, request, its version, its number, and the length of the client's id


@dataclass
class Cut:
    """The request's `fate` is to be `lost`, carried out but `unanswered`, or `late`: held until `release`."""

    request: str
    countdown: int
    fate: str
    made: threading.Event = field(default_factory=threading.Event)
    release: threading.Event = field(default_factory=threading.Event)
    delivered: threading.Event = field(default_factory=threading.Event)


class Relay(socketserver.ThreadingTCPServer):
    """Passes Kafka requests on to `port`, and the answers back, until `intercept` ends a connection."""

    daemon_threads = True
    request_queue_size = 64

    def __init__(self, port=None):
        super().__init__((HOST, 0), _Connection)
        self.port = port
        self.address = f"{HOST}:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def intercept(self, client, kind):
        """Return a Cut for a request of this client id and kind, or None to let it pass."""
        raise NotImplementedError


class Proxy(Relay):
    """The broker must advertise the proxy's port for the listener behind it. `cuts` go by client id."""

    def __init__(self, broker_port):
        self.cuts = {}
        super().__init__(broker_port)

    def intercept(self, client, kind):
        cut = self.cuts.get(client)
        if cut and REQUESTS[cut.request] == kind:
            cut.countdown -= 1
            if cut.countdown == 0:
                return cut
        return None


class _Connection(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        with suppress(OSError), socket.create_connection((HOST, self.server.port)) as broker:
            broker.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            answers = threading.Thread(target=self._answer, args=(broker,), daemon=True)
            answers.start()
            while len(size := self.rfile.read(4)) == 4:
                request = size + self.rfile.read(int.from_bytes(size))
                _, kind, _, _, length = _HEADER.unpack_from(request)
                if cut := self.server.intercept(request[_HEADER.size :][:length].decode(), kind):
                    self._cut(cut, request, broker, answers)
                    break
                broker.sendall(request)
            broker.shutdown(socket.SHUT_RDWR)

    def _cut(self, cut, request, broker, answers):
        self.request.shutdown(socket.SHUT_RDWR)
        cut.made.set()
        if cut.fate == "late":
            cut.release.wait()
        if cut.fate != "lost":
            broker.sendall(request)
            answers.join(30)  # it ends at the first answer, which has nowhere to go
            cut.delivered.set()

    def _answer(self, broker):
        with suppress(OSError):
            while data := broker.recv(1 << 16):
                self.request.sendall(data)
            self.request.shutdown(socket.SHUT_RDWR)
