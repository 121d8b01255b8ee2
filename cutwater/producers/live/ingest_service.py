"""Runs ingest for a graph, with the health checks and metrics that docs/reference/http.md describes."""

import asyncio
import gc
import logging
import socket
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from cutwater.kafka.cluster import Cluster
from cutwater.kafka.reader import GC_THRESHOLD, Reader
from cutwater.producers.live.decoding.decoder import Decoder
from cutwater.producers.live.ingest.mapping import TopicMapping
from cutwater.producers.live.ingest.source import Ingest
from cutwater.producers.live.ingest.window import IngestBridge
from cutwater.producers.live.topic_feed import TopicFeed, require_sources
from cutwater.schemas.topics import Topics
from cutwater.web.kafka_poller import KafkaPoller
from cutwater.web.listener import url_of
from cutwater.web.metrics import Metric, by_label
from cutwater.web.server import Health, serving

log = logging.getLogger(__name__)

_STATES = "recovering", "running", "waiting", "stopping"


def run_ingest(
    cluster: Cluster,
    topics: Topics,
    mappings: Mapping[str, TopicMapping],
    decoder: Decoder,
    stop: threading.Event,
    listener: socket.socket | None,
    *,
    web_token: str | None,
    own_id: str | None,
    state_dir: Path,
    undirected: bool,
    window: float | None,
    skip_bad: bool,
    skip_gap: bool,
    until_idle: bool,
) -> str:
    """Send the topics' records to the graph until told to stop, and return a summary of the run."""
    with cluster.connected(), Reader.open(cluster, topics) as reader, ExitStack() as stack:
        require_sources(reader, mappings)
        feed = TopicFeed(reader, stop, until_idle, skip_gap)
        server = _IngestServer(feed, KafkaPoller(cluster, mappings))
        if listener:
            server.start(listener, web_token, stack)
        source = f"ingest.{own_id}" if own_id else "ingest"
        bridge = stack.enter_context(IngestBridge.open(cluster, topics, source, state_dir, undirected, stop))
        server.ingest = Ingest(reader, bridge, decoder, mappings, stop, window, skip_bad)
        gc.set_threshold(GC_THRESHOLD)
        feed.run(server.ingest)
    return bridge.summary


@dataclass
class _IngestServer:
    feed: TopicFeed
    poller: KafkaPoller
    ingest: Ingest | None = None
    """The running source, or None until its state is restored."""

    def start(self, listener: socket.socket, token: str | None, stack: ExitStack) -> None:
        """Serve until the stack is closed, from a thread, since ingest itself has no event loop."""

        async def serve() -> None:
            graph = self.feed.reader.topics.name
            async with serving(listener, token, graph, self.poller, self._health, self._metrics):
                await asyncio.to_thread(closed.wait)

        closed, thread = threading.Event(), threading.Thread(target=asyncio.run, args=[serve()], daemon=True)
        log.info("Health checks and metrics are at %smetrics", url_of(listener))
        thread.start()
        stack.callback(thread.join)
        stack.callback(closed.set)

    def _health(self) -> Health:
        cause = self.feed.waiting_for
        state = "recovering" if not self.ingest else "waiting" if cause else "running"
        state = "stopping" if self.feed.stop.is_set() else state
        return Health(state, f"Ingest is {state}.", cause)

    def _metrics(self) -> Iterator[Metric]:
        state = self._health().state
        states = by_label("state", {word: word == state for word in _STATES})
        yield Metric("ingest_state", "gauge", "1 for its state.", states)
        yield Metric("ingest_failures", "counter", "Failures that it has waited out.", self.feed.failures)
        if not (ingest := self.ingest):
            return
        tally, ends = ingest.bridge.tally, self.poller.ends
        yield Metric("ingest_records", "counter", "Records read.", by_label("topic", ingest.records))
        yield Metric("ingest_rejects", "counter", "Records set aside.", by_label("topic", ingest.rejects))
        yield Metric("ingest_events", "counter", "Events committed.", tally["events sent"])
        yield Metric("ingest_expired", "counter", "Edges that the window deleted.", tally["edges expired"])
        yield Metric("ingest_window_edges", "gauge", "Edges in the window.", ingest.bridge.store.size)
        lags = {topic: max(sum(ends[topic]) - sum(ingest.places[topic].offsets), 0) for topic in ends}
        yield Metric(
            "ingest_lag_offsets", "gauge", "Offsets that are yet to be read.", by_label("topic", lags)
        )
