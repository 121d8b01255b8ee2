"""The agent's metrics. Those of the graph all come from one commit."""

from collections.abc import Iterator

from cutwater.schemas.status import Status
from cutwater.streams.memory import Usage
from cutwater.streams.monitor import Monitor, State
from cutwater.web.metrics import Metric, by_label

# A field of the status, and its metric's name, type and help.
_FROM_STATUS = (
    ("commit", "last_commit", "gauge", "The number of the commit that the graph's metrics describe."),
    ("edges", "edges", "gauge", "Live edges."),
    ("vertices", "vertices", "gauge", "Vertices that have an edge."),
    ("replicas", "replicas", "gauge", "Replicas of vertices, on all parts."),
    ("rf", "replication_factor", "gauge", "Replicas for each vertex."),
    ("imbalance", "imbalance_ratio", "gauge", "The largest part over the mean."),
    ("cap", "part_cap_edges", "gauge", "The most edges that a part should hold."),
    ("lag", "input_lag_offsets", "gauge", "Offsets of the input that no commit covers yet."),
    ("events", "events", "counter", "Valid events since the graph began."),
    ("moves", "moves", "counter", "Published moves since the graph began."),
    ("missing_deletes", "missing_deletes", "counter", "Deletes of edges that the graph did not have."),
    ("rejected", "rejects", "counter", "Input records that were not understood."),
)
_FROM_CUT = (
    ("edges", "cut_edges", "gauge", "Edges whose ends are on different parts."),
    ("vertex_imbalance", "vertex_imbalance_ratio", "gauge", "The most vertices on a part, over the mean."),
    (
        "degree_imbalance",
        "degree_imbalance_ratio",
        "gauge",
        "The largest sum of a part's degrees, over the mean.",
    ),
)


def worker_metrics(monitor: Monitor, memory: Usage) -> Iterator[Metric]:
    states = by_label("state", {state.word: state is monitor.state for state in State})
    yield Metric("agent_state", "gauge", "1 for the state that this agent is in.", states)
    yield Metric("agent_failures", "counter", "Failures that made it recover.", monitor.failures)
    yield Metric("memory_limit_bytes", "gauge", "The memory limit that is nearest.", memory.limit.bytes)
    yield Metric("memory_used_bytes", "gauge", "The memory that counts against it.", memory.used)
    watches = [shard.order_watch for shard in monitor.shards if shard]
    split, doubts = sum(w.split_edges.count for w in watches), sum(w.doubts.count for w in watches)
    yield Metric("split_edges", "counter", "Edges with events on several Kafka partitions.", split)
    yield Metric("order_doubts", "counter", "Events with no sure order to a vertex delete.", doubts)


def graph_metrics(status: Status, hashing_rf: float | None) -> Iterator[Metric]:
    settings = {"algorithm": status.algorithm, "k": str(status.k), "epsilon": str(status.epsilon)}
    yield Metric("graph_info", "gauge", "The graph's settings.", [(settings, 1)])
    for source, fields in (status, _FROM_STATUS), (status.cut, _FROM_CUT):
        for field, name, kind, meaning in fields:
            if (value := getattr(source, field, None)) is not None:
                yield Metric(name, kind, meaning, value)
    loads = [({"part": str(part)}, edges) for part, edges in enumerate(status.loads)]
    yield Metric("part_edges", "gauge", "Edges on each part.", loads)
    if hashing_rf:
        yield Metric("hashing_replication_factor", "gauge", "What hashing the edges would give.", hashing_rf)
