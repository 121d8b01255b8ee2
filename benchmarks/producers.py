"""The table `producers`: the rates of `replay`, and of `ingest` beside bare copy loops.

It starts a schema registry, for which it needs Maven.
"""

import json
import sys
from collections.abc import Callable
from io import BytesIO

import fastavro
import msgspec
import pyarrow as pa
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient

from benchmarks.frame.bench import Bench
from benchmarks.frame.graphs import mixed_stream
from benchmarks.frame.kafka import Graph
from benchmarks.frame.pages import Table, rate
from benchmarks.frame.process import measure, require
from cutwater.kafka.provisioning import EXPIRING, create_topics
from cutwater.schemas.settings import DEFAULT_BATCH_SIZE
from tests.neighbours.servers import schema_registry

_USER = {"type": "record", "name": "User", "fields": [{"name": "id", "type": "long"}]}
_FIELDS = {"follower": _USER, "followee": "User", "action": "string", "ts": "long"}
_SCHEMA = {"type": "record", "name": "Follow", "fields": [{"name": n, "type": t} for n, t in _FIELDS.items()]}
_ACTIONS = {"insert": "follow", "delete": "unfollow"}
_START_MS = 1_600_000_000_000

Encode = Callable[[dict], bytes]


def producers(bench: Bench) -> Table:
    stream = mixed_stream(bench.graphs("twitter"))
    rows = [
        (
            f"`{' '.join(['replay', *flags])}`",
            rate(len(stream), bench.new_graph().replay(stream, *flags).seconds),
            "",
        )
        for flags in ([], ["--pack"])
    ]
    rows.append(("`ingest`, JSON", *_rates(bench, stream, msgspec.json.encode)))
    with schema_registry() as url:
        rows.append(("`ingest`, Avro", *_rates(bench, stream, _avro_encoder(url), url)))
    return [(f"{len(stream):,} events", "Events a second", "The bare loop's"), *rows]


def _rates(bench: Bench, stream: pa.Table, encode: Encode, registry: str | None = None) -> tuple[str, str]:
    """The rates of `ingest` and of a bare loop on the same records."""
    graph, copy, count = bench.new_graph(), bench.new_graph(), len(stream)
    topic, flags = _filled(graph, stream, encode), ("--schema-registry", registry) if registry else ()
    run = graph.command("ingest", topic, "--state-dir", graph.state, "--until-idle", *flags)
    require(f"Events sent: {count:,}," in run.output, f"Of {count:,} records, ingest said: {run.output}")
    create_topics(copy.cluster, {copy.topics.part(0): {}})
    loop = "benchmarks.baselines.bare_avro" if registry else "benchmarks.baselines.bare"
    words = graph.bootstrap, topic, copy.name, 1, count, DEFAULT_BATCH_SIZE, 1, *flags[1:]
    return rate(count, run.seconds), rate(count, measure(sys.executable, "-m", loop, *words).seconds)


def _avro_encoder(url: str) -> Encode:
    registry = SchemaRegistryClient({"url": url})
    id = registry.register_schema("follows-value", Schema(json.dumps(_SCHEMA), "AVRO"))
    schema = fastavro.parse_schema(_SCHEMA)

    def encode(record: dict) -> bytes:
        fastavro.schemaless_writer(body := BytesIO(), schema, record)
        return b"\0" + id.to_bytes(4) + body.getvalue()

    return encode


def _filled(graph: Graph, stream: pa.Table, encode: Encode) -> str:
    """Write the events to a new topic as an application's own records, and return its name."""
    create_topics(graph.cluster, {(topic := f"{graph.name}-follows"): EXPIRING})
    producer = graph.cluster.producer()
    for first in range(0, len(stream), DEFAULT_BATCH_SIZE):
        rows = zip(*stream.slice(first, DEFAULT_BATCH_SIZE).to_pydict().values(), strict=True)
        follows = (
            {"follower": {"id": src}, "followee": {"id": dst}, "action": _ACTIONS[op], "ts": ts}
            for ts, (src, dst, op) in enumerate(rows, _START_MS + first)
        )
        records = [{"value": encode(each)} for each in follows]
        is_sent = producer.produce_batch(topic, records, 0) == len(records) and not producer.flush(60)
        require(is_sent, "The producer turned records away.")
    return topic
