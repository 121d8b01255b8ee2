"""A proxy on loopback between a sink and a server, which cuts the link where a test says."""

import socket
import socketserver
import threading
from contextlib import suppress

from cutwater.local_kafka.properties import HOST


class Link(socketserver.ThreadingTCPServer):
    """Passes bytes on to `port`, and the answers back. A subclass changes `send` or `answer`."""

    daemon_threads = True
    request_queue_size = 64

    def __init__(self, port):
        super().__init__((HOST, 0), _Connection)
        self.port, self.address = port, f"{HOST}:{self.server_address[1]}"
        self.clients = []
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def cut(self):
        """End every connection on the client's side."""
        for client in self.clients:
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def send(self, data, server):
        server.sendall(data)

    def answer(self, data):
        return data


class KafkaLink(Link):
    """It puts its own port in the broker's metadata, so that a client never goes around it."""

    def answer(self, data):
        return data.replace(
            *(HOST.encode() + port.to_bytes(4) for port in (self.port, self.server_address[1]))
        )


class BoltLink(Link):
    """Cuts the next transaction that has the `statement`, once.

    It does so `before` the COMMIT, or the COMMIT is `lost`, applied but `unanswered`, or `late`: held until
    the client is back, and asks for a lock.
    """

    _COMMIT, _LOCKING = b"\x00\x02\xb0\x12\x00\x00", b" SET c."

    def __init__(self, port, statement, fate):
        super().__init__(port)
        self._statement, self._fate, self._is_due = statement, fate, False
        self.made, self._is_back = threading.Event(), threading.Event()

    def send(self, data, server):
        self._is_due |= self._statement in data
        if self.made.is_set():
            server.sendall(data)
            if self._LOCKING in data:
                self._is_back.set()
        elif self._is_due and (self._fate == "before" or data.endswith(self._COMMIT)):
            self.made.set()
            self.cut()
            if self._fate == "late":
                self._is_back.wait()
            if self._fate in ("late", "unanswered"):
                server.sendall(data)
        else:
            server.sendall(data)


class _Connection(socketserver.BaseRequestHandler):
    def handle(self):
        link = self.server
        link.clients.append(self.request)
        with suppress(OSError), socket.create_connection((HOST, link.port)) as server:
            for each in server, self.request:
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            answers = threading.Thread(target=self._answer, args=(server,), daemon=True)
            answers.start()
            while data := self.request.recv(1 << 16):
                link.send(data, server)
            answers.join(0.5)  # Neo4j drops a request whose connection has ended
            server.shutdown(socket.SHUT_RDWR)

    def _answer(self, server):
        with suppress(OSError):
            while data := server.recv(1 << 16):
                self.request.sendall(self.server.answer(data))
