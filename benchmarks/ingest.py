"""Ingest's rate beside bare copy loops, and whether its memory stays flat under a window.

python -m benchmarks.ingest rate [-g FILE]... [--runs 3] [-b HOST:PORT] [--write]
python -m benchmarks.ingest window [--events 20000000] [--window 1000000] [-b HOST:PORT] [--write]

`rate` starts a schema registry, for which it needs Maven.
"""

import json
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from io import BytesIO
from statistics import median

import click
import fastavro
import msgspec
import numpy as np
import psutil
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient

from benchmarks.frame.graphs import GraphFile, graphs_option, mixed_stream
from benchmarks.frame.kafka import Graph, bootstrap_option, new_graphs
from benchmarks.frame.options import ROOT, write_option
from benchmarks.frame.process import measure
from benchmarks.frame.report import Report
from cutwater.kafka.metadata import TopicMetadata
from cutwater.kafka.provisioning import EXPIRING, create_topics
from cutwater.producers.generator import social_stream
from cutwater.schemas.events import DELETE_VERTEX, INSERT, EventBatch, rebatch
from cutwater.schemas.settings import DEFAULT_BATCH_SIZE
from cutwater.schemas.topics import Topics
from tests.neighbours.servers import schema_registry

_USER = {"type": "record", "name": "User", "fields": [{"name": "id", "type": "long"}]}
_FIELDS = {"follower": _USER, "followee": "User", "action": "string", "ts": "long"}
_SCHEMA = {"type": "record", "name": "Follow", "fields": [{"name": n, "type": t} for n, t in _FIELDS.items()]}
_START_MS, _WARM_UP_EVENTS = 1_600_000_000_000, 500_000
_TARGETS = {"JSON": 0.5, "Avro": 0.7}
_STRETCHES, _FLAT, _MB = 5, 1.15, 1e6

Encode = Callable[[dict], bytes]


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.option("--runs", type=click.IntRange(1), default=3, show_default=True)
@graphs_option("twitter", "dblp", "cornell")
@bootstrap_option
@write_option
def rate(runs: int, graphs: list[GraphFile], bootstrap: str | None, write: bool) -> None:
    """Whole processes take turns on the same records of a mixed stream. The median run counts."""
    report, stream, rows = Report(write), mixed_stream(graphs), []
    with new_graphs(bootstrap) as new_graph, schema_registry() as url:
        for form, encode, bare, flags in (
            ("JSON", msgspec.json.encode, "bare", ()),
            ("Avro", _avro_encoder(url), "bare_avro", ("--schema-registry", url)),
        ):
            first = _filled(graph := new_graph(), [stream.rows(slice(0, _WARM_UP_EVENTS))], encode)
            measure(*_command(graph, first, *flags))  # numba and the broker's JVM compile
            topic, seconds = _filled(new_graph(), [stream], encode), defaultdict(list)
            for _ in range(runs):
                run = measure(*_command(graph := new_graph(), topic, *flags))
                if f"Events sent: {stream.size:,}," not in run.output:
                    raise click.ClickException(f"Of {stream.size:,} records, ingest said: {run.output}")
                create_topics(graph.cluster, {Topics(name := f"{graph.topics.name}-bare").part(0): {}})
                words = (
                    graph.cluster.bootstrap,
                    topic,
                    name,
                    1,
                    stream.size,
                    DEFAULT_BATCH_SIZE,
                    1,
                    *flags[1:],
                )
                seconds["bare"].append(
                    measure(sys.executable, "-m", f"benchmarks.baselines.{bare}", *words).seconds
                )
                seconds["ingest"].append(run.seconds)
                click.echo(f"{form}: {run.seconds:.1f} s, beside {seconds['bare'][-1]:.1f} s")
            theirs, ours = (stream.size / median(seconds[each]) for each in ("bare", "ingest"))
            rows.append(
                (form, *(f"{round(each, -2):,.0f}" for each in (theirs, ours)), f"{ours / theirs:.2f}")
            )
            report.hold(
                f"{form} at {_TARGETS[form]} of the bare loop's rate", ours >= _TARGETS[form] * theirs
            )
    report.table("ingest-rate", ["Records a second", "Bare loop", "Ingest", "Ratio"], rows)
    report.finish()


@main.command()
@click.option("--events", default=20_000_000, show_default=True)
@click.option(
    "--window", default=1_000_000, show_default=True, help="In events, which are a millisecond apart."
)
@bootstrap_option
@write_option
def window(events: int, window: int, bootstrap: str | None, write: bool) -> None:
    """One process through a backlog of generated follows and unfollows."""
    report, samples = Report(write), []
    with new_graphs(bootstrap) as new_graph:
        flags = "--window", f"{window}ms"
        first = _filled(graph := new_graph(), social_stream(1000), msgspec.json.encode)
        measure(*_command(graph, first, *flags))  # compiling takes memory too
        topic = _filled(graph := new_graph(), social_stream(events), msgspec.json.encode)
        metadata, started = TopicMetadata(graph.cluster), time.monotonic()
        with subprocess.Popen(_command(graph, topic, *flags), cwd=ROOT) as process:
            while process.poll() is None:
                resident = psutil.Process(process.pid).memory_info().rss
                samples.append((metadata.high_watermark((graph.topics.events, 0)), resident))
                time.sleep(0.2)
        if process.returncode:
            raise click.ClickException("Ingest failed.")
    click.echo(f"{events / (time.monotonic() - started):,.0f} records a second")
    sent, resident = np.array(samples).T
    stretch = np.maximum(sent - 1, 0) * _STRETCHES // sent.max()
    peaks = [resident[stretch == each].max() for each in range(_STRETCHES)]
    header = ["Fifth of the events sent", *(str(each + 1) for each in range(_STRETCHES))]
    report.table("ingest-window", header, [["Peak memory, MB", *(round(peak / _MB) for peak in peaks)]])
    report.hold("memory stays flat", peaks[-1] <= _FLAT * max(peaks[:2]))
    report.finish()


def _avro_encoder(url: str) -> Encode:
    id = SchemaRegistryClient({"url": url}).register_schema(
        "follows-value", Schema(json.dumps(_SCHEMA), "AVRO")
    )
    schema = fastavro.parse_schema(_SCHEMA)

    def encode(record: dict) -> bytes:
        fastavro.schemaless_writer(body := BytesIO(), schema, record)
        return b"\0" + id.to_bytes(4) + body.getvalue()

    return encode


def _records(batches: Iterable[EventBatch], encode: Encode) -> Iterator[list[dict]]:
    now = _START_MS
    for batch in rebatch(batches, DEFAULT_BATCH_SIZE):
        actions = np.where(
            batch.op == INSERT, "follow", np.where(batch.op == DELETE_VERTEX, "delete_vertex", "unfollow")
        )
        rows = zip(
            batch.src.tolist(),
            batch.dst.tolist(),
            actions.tolist(),
            range(now, now := now + batch.size),
            strict=True,
        )
        yield [
            {"value": encode({"follower": {"id": src}, "followee": {"id": dst}, "action": action, "ts": ts})}
            for src, dst, action, ts in rows
        ]


def _filled(graph: Graph, batches: Iterable[EventBatch], encode: Encode) -> str:
    create_topics(graph.cluster, {(topic := f"{graph.topics.name}-follows"): EXPIRING})
    producer = graph.cluster.producer()
    for records in _records(batches, encode):
        if producer.produce_batch(topic, records, 0) < len(records) or producer.flush(60):
            raise click.ClickException("The producer turned records away.")
    return topic


def _command(graph: Graph, topic: str, *flags: str) -> list[str]:
    words = "ingest", graph.topics.name, topic, "-b", graph.cluster.bootstrap, "--state-dir", str(graph.state)
    return [sys.executable, "-m", "cutwater", *words, "--until-idle", *flags]


if __name__ == "__main__":
    main()
