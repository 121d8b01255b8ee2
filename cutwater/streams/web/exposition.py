"""A graph's metrics in Prometheus's text format, for the agent and for ingest."""

from collections.abc import Sequence

from prometheus_client import Metric

Samples = Sequence[tuple[dict[str, str], float]]

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def family(graph: str, name: str, kind: str, meaning: str, samples: Samples) -> Metric:
    metric = Metric(f"cutwater_{name}", meaning, kind)
    suffix = "_total" if kind == "counter" else ""
    for labels, value in samples:
        metric.add_sample(metric.name + suffix, {"graph": graph, **labels}, float(value))
    return metric
