"""Three brokers: the fault harness in its long form, and how long commits stall when a broker goes.

python -m benchmarks.cluster faults [--faults 300] [--seed 0] [--logs DIR] [--write]
python -m benchmarks.cluster stalls [--rounds 1] [--logs DIR] [--write]
"""

import itertools
import json
import random
import tempfile
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

import click
from confluent_kafka import KafkaException

from benchmarks.frame.options import write_option
from benchmarks.frame.report import Report
from cutwater.errors import CutwaterError
from cutwater.kafka.cluster import REQUEST_SECONDS, Cluster
from cutwater.kafka.provisioning import create_topics
from cutwater.kafka.reader import Reader
from cutwater.schemas.topics import Topics
from tests.faults.agents import Agent
from tests.faults.cluster.harness import SHARDS, inject
from tests.faults.cluster.kinds import HARMS, KINDS, restart_each
from tests.faults.cluster.rig import BROKERS, Rig
from tests.streams import plain
from tests.streams.graphs import Graph

_PARTS = 4
_TICK_SECONDS, _EVENTS_A_TICK = 0.2, 10
_BARE = "bare"
_ALLOWED_SECONDS, _ALLOWED_RATIO = 15, 2
_FAULTS_A_ROUND = 50
"""A round has a new cluster and ends with the oracle, so that a wrong commit shows within half an hour."""

_logs_option = click.option(
    "--logs", type=click.Path(path_type=Path), help="Keep the logs in this new folder."
)


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.option("--faults", "count", type=click.IntRange(1), default=300, show_default=True)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@_logs_option
@write_option
def faults(count: int, seed: int, logs: Path | None, write: bool) -> None:
    """Each fault strikes a graph of one shard and a graph of four, with their sources and readers."""
    variants = [(kind, fault) for kind, each in KINDS.items() for fault in each]
    chosen, numbers = list(itertools.islice(itertools.cycle(variants), count)), itertools.count(1)
    random.Random(seed).shuffle(chosen)
    survived: Counter[str] = Counter()
    with _folder(logs) as folder:
        for first in range(0, count, _FAULTS_A_ROUND):
            (own := folder / f"from-{first + 1}").mkdir()
            struck, commits = inject(
                chosen[first : first + _FAULTS_A_ROUND],
                own,
                seed + first,
                lambda line: click.echo(f"{next(numbers):4} {line}"),
            )
            survived += struck
            for shards, checked in zip(SHARDS, commits, strict=True):
                click.echo(f"All {checked:,} commits of the graph with {shards} shards are right.")
    Report(write).table("cluster-faults", ["Fault", "Survived"], [(kind, survived[kind]) for kind in KINDS])


@main.command()
@click.option("--rounds", type=click.IntRange(1), default=1, show_default=True, help="Each broker goes once.")
@click.option("--setting", "settings", metavar="KEY=VALUE", multiple=True, help="A setting of the brokers.")
@_logs_option
@write_option
def stalls(rounds: int, settings: tuple[str, ...], logs: Path | None, write: bool) -> None:
    """The longest time between two commits in each kind of fault, with Kafka's default timeouts."""
    spans: dict[str, list[tuple[float, float]]] = defaultdict(list)
    with (
        _folder(logs) as folder,
        Rig(dict(each.split("=", 1) for each in settings)) as rig,
        ExitStack() as stack,
    ):
        graphs = [_start_graph(rig.address, folder, shards, stack) for shards in SHARDS]
        for loop in _feed, *(partial(_commit_bare, shard) for shard in range(max(SHARDS))):
            stop = threading.Event()
            (thread := threading.Thread(target=loop, args=(graphs, stop))).start()
            stack.callback(thread.join)
            stack.callback(stop.set)
        _await_commits(graphs)
        for _, harm, number in itertools.product(range(rounds), HARMS, BROKERS):
            started = time.time()
            with rig.away({number: harm}):
                rig.await_fencing(number)
                _await_commits(graphs)
            _await_commits(graphs)
            spans[f"a broker {harm}"].append((started, time.time()))
            click.echo(f"Broker {number} {harm}, from {time.strftime('%X', time.localtime(started))}")
        for seed in range(rounds * len(BROKERS)):
            started = time.time()
            restart_each(rig, [], random.Random(seed))
            _await_commits(graphs)
            spans["a rolling restart"].append((started, time.time()))
        stack.close()
        bare, one, four = (
            _commit_times(rig.address, name) for name in (_BARE, *(each.name for each in graphs))
        )
    report, rows = Report(write), []
    for kind, own in spans.items():
        each = [[_longest_gap(writers, *span) for writers in (bare[:1], one, bare, four)] for span in own]
        click.echo(f"{kind}: {[[round(stall, 1) for stall in fault] for fault in each]}")
        longest = list(map(max, zip(*each, strict=True)))
        rows.append([kind, *(f"{stall:.1f}" for stall in longest)])
        for shards, theirs, ours in zip(SHARDS, longest[::2], longest[1::2], strict=True):
            allowed = max(_ALLOWED_SECONDS, _ALLOWED_RATIO * theirs)
            report.hold(f"{kind}, on {shards} shards: a stall of at most {allowed:.1f} s", ours <= allowed)
    header = "Longest stall, seconds", "1 bare producer", "1 shard", "4 bare producers", "4 shards"
    report.table("cluster-stalls", header, rows)
    report.finish()


@contextmanager
def _folder(kept: Path | None) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as temporary:
        (folder := kept or Path(temporary)).mkdir(exist_ok=not kept)
        yield folder


def _start_graph(bootstrap: str, folder: Path, shards: int, stack: ExitStack) -> Graph:
    graph = Graph(bootstrap, f"shards-{shards}", folder / "state")
    words = "run", graph.name, "-b", bootstrap, "--state-dir", graph.state_dir, "--no-web", "--live"
    for worker in range(min(shards, 2)):
        stack.enter_context(
            Agent([*words, "--shards", shards, "-k", _PARTS], folder / f"{shards}-{worker}.log")
        )
    return graph


def _feed(graphs: list[Graph], stop: threading.Event) -> None:
    """The producer is replaced when the product's would be, so that it is no cause of a stall."""
    cluster, draw = graphs[0].cluster, random.Random(0)
    with cluster.connected():
        producer = cluster.producer()
        while not stop.wait(_TICK_SECONDS):
            producer = cluster.producer() if producer.is_outdated else producer
            for graph, _ in itertools.product(graphs, range(_EVENTS_A_TICK)):
                producer.produce(
                    graph.topics.events, plain.insert(draw.randrange(5000), draw.randrange(5000))
                )
            producer.poll(0)


def _commit_bare(shard: int, graphs: list[Graph], stop: threading.Event) -> None:
    """Transactions on as many topics as a commit writes, with the agent's client settings, and no reading."""
    cluster = Cluster(graphs[0].bootstrap)
    topics = [f"{_BARE}.part-{part}" for part in range(_PARTS)]
    create_topics(cluster, {topic: {} for topic in (*topics, f"{_BARE}.commits")})
    while not stop.is_set():
        with suppress(KafkaException):
            producer = cluster.producer({"transactional.id": f"{_BARE}-{shard}"}, {"retry.backoff.ms": 5})
            producer.init_transactions(REQUEST_SECONDS)
            while not stop.wait(_TICK_SECONDS):
                producer.begin_transaction()
                for topic in topics:
                    producer.produce(topic, b"")
                producer.flush(REQUEST_SECONDS)
                producer.produce(f"{_BARE}.commits", json.dumps({"shard": shard}))
                producer.commit_transaction(REQUEST_SECONDS)


def _await_commits(graphs: list[Graph]) -> None:
    """Until each bare producer and each shard have made a commit that began after this call."""
    since, bootstrap = time.time() + 1, graphs[0].bootstrap
    for name, writers in (_BARE, max(SHARDS)), *zip((graph.name for graph in graphs), SHARDS, strict=True):
        while sum(each[-1] > since for each in _commit_times(bootstrap, name, newest=200)) < writers:
            if time.time() > since + 5 * REQUEST_SECONDS:
                raise click.ClickException(f"{name} makes no commits.")
            time.sleep(1)


def _commit_times(bootstrap: str, name: str, newest: int | None = None) -> list[list[float]]:
    """For each shard, the timestamps of its committed records on `NAME.commits`, or of the newest offsets."""
    times, topic, cluster = defaultdict(list), f"{name}.commits", Cluster(bootstrap)
    with suppress(CutwaterError), cluster.connected(), Reader.open(cluster, Topics(name)) as reader:
        first, end = reader.watermarks(topic, 0)
        for record in itertools.chain(*reader.read_range(topic, 0, max(first, end - (newest or end)), end)):
            times[json.loads(record.value())["shard"]].append(record.timestamp()[1] / 1000)
    return [times[shard] for shard in sorted(times)]


def _longest_gap(writers: list[list[float]], start: float, end: float) -> float:
    """A gap belongs to the fault during which it ends."""
    gaps = (pair for times in writers for pair in itertools.pairwise(times))
    return max(after - before for before, after in gaps if start < after <= end)


if __name__ == "__main__":
    main()
