"""Three brokers that can each be harmed and healed, and a proxy that can cut one off from the controller."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from cutwater.local_kafka import LocalKafka
from tests.faults.proxy import Cut, Relay
from tests.streams.graphs import PATIENCE

BROKERS = 1, 2, 3


class Rig:
    """`properties` go to every node. Leaders return to their own brokers soon after a fault."""

    def __init__(self, properties):
        self._proxy, self._held = _ControllerProxy(), ExitStack()
        properties = {"leader.imbalance.check.interval.seconds": "2", **properties}
        self.kafka = LocalKafka(properties=properties, nodes=len(BROKERS), controller_proxy=self._proxy.serve)
        self.address = self.kafka.address

    def __enter__(self):
        self._held.enter_context(self._proxy)
        self._held.enter_context(self.kafka)
        return self

    def __exit__(self, *_):
        self._held.close()

    @contextmanager
    def away(self, harms):
        """Harm each broker in the way that `harms` gives for it, and heal them all after the block."""
        with ThreadPoolExecutor(len(harms)) as threads:
            cures = list(threads.map(self._harm, harms, harms.values()))
            yield
            list(threads.map(lambda cure: cure(), cures))
        self.await_metadata(BROKERS, _is_in_sync)

    def await_fencing(self, number):
        """Wait until the other brokers know that this one is away, which shows that the harm was done."""
        self.await_metadata(set(BROKERS) - {number}, lambda metadata: number not in metadata.brokers)

    def await_metadata(self, among, holds):
        addresses = ",".join(self.kafka.brokers[number - 1].address for number in among)
        deadline = time.monotonic() + PATIENCE
        while True:
            with suppress(KafkaException):
                metadata = AdminClient({"bootstrap.servers": addresses, "log_level": 0}).list_topics(
                    timeout=2
                )
                if holds(metadata):
                    return metadata
            assert time.monotonic() < deadline, "the cluster does not settle"
            time.sleep(0.3)

    def _harm(self, number, harm):
        broker = self.kafka.brokers[number - 1]
        if harm == "paused":
            broker.process.send_signal(signal.SIGSTOP)
            return lambda: broker.process.send_signal(signal.SIGCONT)
        if harm == "cut off":
            self._proxy.cut.add(number)
            return lambda: self._proxy.cut.discard(number)
        {"killed": broker.kill, "stopped": broker.stop}[harm]()
        return broker.start


def _is_in_sync(metadata):
    partitions = (each for topic in metadata.topics.values() for each in topic.partitions.values())
    return len(metadata.brokers) == len(BROKERS) and all(len(p.isrs) == len(BROKERS) for p in partitions)


class _ControllerProxy(Relay):
    """Ends every connection on which a broker in `cut` sends a request. Its client ids end in its number."""

    def __init__(self):
        self.cut = set()
        super().__init__()

    def serve(self, controller_port):
        self.port = controller_port
        return self.server_address[1]

    def intercept(self, client, kind):
        return Cut(kind, 0, "lost") if client.endswith(tuple(map(str, self.cut.copy()))) else None
