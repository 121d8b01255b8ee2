"""Writes a graph's metrics, and the process's own, in Prometheus's text format."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import prometheus_client
from prometheus_client.registry import Collector

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_PROCESS = prometheus_client.ProcessCollector(registry=None)

Samples = Sequence[tuple[Mapping[str, str], float]]


class Metric(NamedTuple):
    """A metric without its prefix and the label `graph`. It has one value, or values with more labels."""

    name: str
    kind: str
    meaning: str
    value: float | Samples


def by_label(label: str, values: Mapping[str, float]) -> Samples:
    return [({label: key}, value) for key, value in values.items()]


@dataclass
class Scrape(Collector):
    graph: str
    metrics: Iterable[Metric]

    def text(self) -> bytes:
        return prometheus_client.generate_latest(self)

    def collect(self) -> Iterator[prometheus_client.Metric]:
        for name, kind, meaning, value in self.metrics:
            family = prometheus_client.Metric(f"cutwater_{name}", meaning, kind)
            sample_name = family.name + "_total" * (kind == "counter")
            for labels, number in value if isinstance(value, Sequence) else [({}, value)]:
                family.add_sample(sample_name, {"graph": self.graph, **labels}, float(number))
            yield family
        yield from _PROCESS.collect()
