"""Sends an application's own events to a graph."""

import warnings
import weakref
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, Self

import confluent_kafka
from confluent_kafka import KafkaError, KafkaException, Message

from cutwater.errors import CutwaterError
from cutwater.kafka.cluster import REQUEST_SECONDS, Cluster, produce
from cutwater.kafka.provisioning import create_input
from cutwater.producers.input_writer import InputWriter, PartitionRecords
from cutwater.schemas.events import DELETE, INSERT
from cutwater.schemas.records.event_json import key_of
from cutwater.schemas.records.event_record import parse_record, record_of
from cutwater.schemas.topics import Topics

Id = str | int

_POLL_SECONDS = 0.1
_DRAIN_SECONDS = 30.0
_LOOKUP_SECONDS = 1.0


class Undelivered(NamedTuple):
    value: bytes  # the record, to send again or to keep
    reason: str


class DeliveryError(CutwaterError):
    """Kafka did not confirm the events in `failures`. One that timed out may have arrived all the same."""

    def __init__(self, topic: str, failures: list[Undelivered]) -> None:
        super().__init__(f"{len(failures):,} records were not delivered to {topic}: {failures[0].reason}.")
        self.failures = failures


class Producer:
    """Sends events in order, in the background. Leave the `with` block, or call `flush`, to wait for them.

    An invalid event raises ValueError, and is not sent. A failed delivery raises DeliveryError from the next
    call, before that call sends anything. `settings` are librdkafka's. With `pack`, `insert_many` and
    `delete_many` put many events in each record.
    """

    def __init__(
        self, name: str, bootstrap: str, settings: Mapping[str, str] | None = None, *, pack: bool = False
    ) -> None:
        topics, cluster = Topics(name), Cluster(bootstrap, settings or {})
        self._input = InputWriter(cluster, topics.events, pack)
        cluster.check()
        create_input(cluster, topics)
        self._topic = topics.events
        failures: list[Undelivered] = []

        def report(error: KafkaError | None, message: Message) -> None:
            if error is not None:
                failures.append(Undelivered(message.value() or b"", error.str()))

        self._failures = failures
        self._client = cluster.producer({"on_delivery": report, "delivery.report.only.error": True})
        weakref.finalize(self, _drain, self._client, failures)
        try:
            self._input.count_partitions(self._client, REQUEST_SECONDS)
        except KafkaException as failure:
            raise cluster.failure(failure) from failure

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.flush()

    def insert(
        self, src: Id, dst: Id, label: str | None = None, props: Mapping[str, Any] | None = None
    ) -> None:
        """Add an edge, or replace its props."""
        self._send_one({"op": "insert", "src": src, "dst": dst, "label": label, "props": props})

    def delete(self, src: Id, dst: Id, label: str | None = None) -> None:
        self._send_one({"op": "delete", "src": src, "dst": dst, "label": label})

    def delete_vertex(self, id: Id) -> None:
        """Delete every edge of a vertex."""
        self._send_one({"op": "delete_vertex", "id": id})

    def insert_many(self, edges: Any, **reading: Any) -> None:
        """Insert the edges of any graph that `cutwater.partition` takes. If one is invalid, none is sent.

        A table's columns go by the names that files use, and a row with an op has that op. `reading` takes
        the flags of a file, as in `source="user"`.
        """
        self._send_many(edges, INSERT, reading)

    def delete_many(self, edges: Any, **reading: Any) -> None:
        """Delete the edges that `insert_many` would insert."""
        self._send_many(edges, DELETE, reading)

    def flush(self) -> None:
        """Wait until every event is confirmed or has failed, which `message.timeout.ms` bounds."""
        while self._client.flush(_POLL_SECONDS):  # in steps, so that Ctrl-C works
            pass
        self._raise_failures()

    def _send_one(self, event: dict[str, Any]) -> None:
        key = key_of(parse_record(value := record_of(event)))
        self._raise_failures()
        if event["op"] == "delete_vertex":  # it goes to every Kafka partition
            self._send_divided(self._input.divide_encoded([key], [value]))
        else:
            self._produce(key, value)

    def _send_many(self, edges: Any, op: int, reading: dict[str, Any]) -> None:
        from cutwater.graph_io.graphs import events_for

        batches = events_for(edges, op, reading)
        self._raise_failures()
        self._send_divided(each for events in batches for each in self._input.divide(events))

    def _send_divided(self, divided: Iterable[PartitionRecords]) -> None:
        """Send records. `divided` must be lazy, to use the count of Kafka partitions that is read here."""
        with suppress(KafkaException):  # in an outage, the records wait for the Kafka partitions last seen
            self._input.count_partitions(self._client, _LOOKUP_SECONDS)
        for partition, keys, values in divided:
            for key, value in zip(keys, values, strict=True):
                self._produce(key, value, partition)

    def _produce(self, key: bytes | None, value: bytes, partition: int = -1) -> None:
        try:
            produce(self._client, self._topic, value, key, partition)
        except KafkaException as failure:
            self._failures.append(Undelivered(value, failure.args[0].str()))

    def _raise_failures(self) -> None:
        self._client.poll(0)
        if self._failures:
            failures = self._failures.copy()
            del self._failures[: len(failures)]
            raise DeliveryError(self._topic, failures)


def _drain(client: confluent_kafka.Producer, failures: list[Undelivered]) -> None:
    """Flush a producer that is garbage-collected, and warn of any event that was not confirmed."""
    if unconfirmed := client.flush(_DRAIN_SECONDS) + len(failures):
        warnings.warn(f"Kafka did not confirm {unconfirmed:,} events. flush() tells which.", stacklevel=1)
