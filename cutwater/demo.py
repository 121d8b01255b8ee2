"""The whole product on a Kafka of its own, which leaves nothing behind: to a stream's end, or live."""

import itertools
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from cutwater.consumers.verify.parts import verify
from cutwater.consumers.verify.verdict import Verdict
from cutwater.embedded.run import feed
from cutwater.kafka.cluster import Cluster
from cutwater.kafka.provisioning import create_graph_topics
from cutwater.kafka.reader import Reader
from cutwater.local_kafka import LocalBroker
from cutwater.partitioners.engine import Engine
from cutwater.producers.generator import MAX_EVENTS, social_stream
from cutwater.producers.pace import at_rate
from cutwater.producers.replay import replay
from cutwater.schemas.events import EventBatch
from cutwater.schemas.progress import Progress
from cutwater.schemas.settings import Request, Settings
from cutwater.schemas.topics import Topics
from cutwater.streams import worker
from cutwater.streams.config import WorkerConfig

_EVENTS = 1_000_000
_STEADY_EDGES, _DRIFT = 24_000, 0.05
"""The endless stream's shape: at the default rate, communities show in seconds and it grows for a minute."""


def generated(seed: int, is_endless: bool) -> Iterable[EventBatch]:
    if is_endless:
        return social_stream(MAX_EVENTS, edges=_STEADY_EDGES, drift=_DRIFT, seed=seed)
    return social_stream(_EVENTS, seed=seed)


def hashed(events: Iterable[EventBatch], settings: Settings, progress: Progress) -> tuple[int, float]:
    """Return the number of events and their RF under hashing. It finds a bad line before Kafka starts."""
    engine = Engine(Settings(k=settings.k, algorithm="hash", undirected=settings.undirected))
    with progress("Hashing, to compare", None, "events") as report:
        feed(engine, events, after_batch=lambda *_: report(engine.totals.events))
    return engine.totals.events, engine.rf


@contextmanager
def local_graph(request: Request, progress: Progress) -> Iterator[WorkerConfig]:
    """Start a Kafka with the graph's topics, and give the settings of an agent for it."""
    with LocalBroker() as broker, tempfile.TemporaryDirectory(prefix="cutwater-state-") as state:
        config = WorkerConfig(
            Cluster(broker.address), Topics("demo"), request, Path(state), progress=progress
        )
        create_graph_topics(config.cluster, config.topics)
        yield config


def send(config: WorkerConfig, events: Iterable[EventBatch], total: int) -> None:
    with config.progress("Sending", total, "events") as report:
        replay(events, config.topics, config.cluster, report=report)


def verdict_on(config: WorkerConfig) -> Verdict:
    with config.cluster.connected(), Reader.open(config.cluster, config.topics) as reader:
        return verify(reader, config.progress)


def watch(
    config: WorkerConfig,
    events: Iterable[EventBatch],
    rate: float,
    on_start: Callable[[], None],
    on_end: Callable[[int], None],
) -> None:
    """Run the agent until it is stopped, and send it the events at a rate. `on_end` gets their number.

    Sending starts after the agent's first commit, so that its page shows the first edges.
    """

    def send_paced() -> None:
        with config.cluster.connected(), Reader.open(config.cluster, config.topics) as reader:
            while reader.newest_commit() is None:
                if config.stop.wait(0.1):
                    return
        on_start()
        paced = itertools.takewhile(lambda _: not config.stop.is_set(), at_rate(events, rate))
        _, sent = replay(paced, config.topics, config.cluster)
        if not config.stop.is_set():
            on_end(sent)

    with ThreadPoolExecutor(1, "feed") as thread:
        sending = thread.submit(send_paced)
        sending.add_done_callback(lambda sent: config.stop.set() if sent.exception() else None)
        try:
            worker.run(config)
        finally:
            config.stop.set()
        sending.result()
