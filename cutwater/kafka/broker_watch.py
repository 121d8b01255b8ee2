"""Keeps track of which brokers are in the cluster, and tells clients when they may be talking to a zombie.

A zombie is a broker that is cut off from its controller. Others lead in its place, but it goes on answering
with old metadata and old offsets. librdkafka asks the broker that it used last, so a client may never find
out: a consumer sees only silence. The one cure is a new client that starts from the live brokers alone.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from confluent_kafka import KafkaError, KafkaException, Node
from confluent_kafka.admin import AdminClient

from cutwater.errors import CutwaterError

_PERIOD_SECONDS, _SINGLE_BROKER_SECONDS = 0.5, 30.0
_ANSWER_SECONDS, _LONGEST_ANSWER_SECONDS = 1.0, 3.0
_ANY_TOPIC = "cutwater"  # asking about one is cheaper than about all, and a refusal is an answer too
_RETURN_SECONDS = 3.0
"""A broker that was only paused is back in the cluster a heartbeat after it answers again."""
_SUSPECT_SECONDS = 30.0
"""For so long after a broker has left, it is asked whether it is still there."""
_MAX_UNANSWERED = 3
"""After so many questions with no answer, new clients start from every address that was ever known."""


class BrokerWatch:
    def __init__(self, bootstrap: str, admin_at: Callable[[str], AdminClient]) -> None:
        self._given, self._admin_at = bootstrap.split(","), admin_at
        self._live: dict[int, str] = {}
        self._known: set[str] = set()
        self._departed: dict[int, tuple[str, float]] = {}  # each one's address, and when it left
        self._unanswered = 0
        self.invalidations: list[str] = []
        """Each reason so far why the clients made before it must be replaced."""

    @property
    def bootstrap(self) -> str:
        """Where a new client starts. So it connects even if the broker that the user named is down."""
        if len(self._known) > 1 and self._unanswered < _MAX_UNANSWERED:
            return ",".join(self._live.values())
        return ",".join(dict.fromkeys([*self._given, *(self._known if len(self._known) > 1 else ())]))

    def learn(self, nodes: Sequence[Node]) -> None:
        """Note the brokers that the cluster lists."""
        before, live = self._live, {node.id: _address(node) for node in nodes}
        if not live:
            return
        self._live, self._known, self._unanswered = live, self._known | set(live.values()), 0
        if before and set(before.values()).isdisjoint(live.values()):
            self.invalidations.append("all the brokers have changed")
        gone = {broker: (before[broker], time.monotonic()) for broker in before}
        self._departed = {
            broker: each for broker, each in (gone | self._departed).items() if broker not in live
        }

    @contextmanager
    def running(self) -> Iterator[None]:
        stop = threading.Event()
        thread = threading.Thread(target=self._run, args=(stop,), name="brokers", daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            if not sys.is_finalizing():  # as when a `follow` is left unfinished: the thread is frozen by then
                thread.join()

    def _run(self, stop: threading.Event) -> None:
        """Keep asking a random broker for the live ones. A sound one makes the client forget a zombie."""
        admin = None
        while not stop.wait(_PERIOD_SECONDS if len(self._known) > 1 else _SINGLE_BROKER_SECONDS):
            try:
                admin = self._admin_at(self.bootstrap) if admin is None else admin
                self._list_brokers(admin)
                self._find_zombies(admin, stop)
            except (KafkaException, CutwaterError, MemoryError):  # the other clients meet it too, and say so
                admin, self._unanswered = None, self._unanswered + 1

    def _list_brokers(self, admin: AdminClient) -> None:
        seconds = min(_ANSWER_SECONDS * (1 + self._unanswered / 2), _LONGEST_ANSWER_SECONDS)
        self.learn(admin.describe_cluster(request_timeout=seconds).result().nodes)

    def _find_zombies(self, admin: AdminClient, stop: threading.Event) -> None:
        """Outdate the clients if a broker that has left still answers, and has not just come back."""
        for broker, (address, left_at) in list(self._departed.items()):
            away_seconds = time.monotonic() - left_at
            if away_seconds > _SUSPECT_SECONDS:
                self._departed.pop(broker, None)
            elif self._answers(address, _ANSWER_SECONDS + away_seconds / 10):
                stop.wait(min(away_seconds, _RETURN_SECONDS))
                self._list_brokers(admin)
                if self._departed.pop(broker, None):
                    self.invalidations.append(f"broker {broker} has lost its controller")

    def _answers(self, address: str, seconds: float) -> bool:
        with suppress(KafkaException):
            self._admin_at(address).list_topics(_ANY_TOPIC, seconds)
            return True
        return False


class Watched:
    """A client that can tell if a zombie broker was found after it was made, and so it must be replaced."""

    invalidations: Sequence[str] = ()
    known_invalidations = 0

    @property
    def is_outdated(self) -> bool:
        return len(self.invalidations) > self.known_invalidations

    def raise_if_outdated(self) -> None:
        """Raise an outage, so that the caller goes on with a new client."""
        if self.is_outdated:
            raise KafkaException(KafkaError(KafkaError._TRANSPORT, self.invalidations[-1]))


def _address(node: Node) -> str:
    return f"[{node.host}]:{node.port}" if ":" in node.host else f"{node.host}:{node.port}"
