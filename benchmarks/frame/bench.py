"""What the tables of one run share: the graphs, a scratch folder and a broker."""

import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path

from benchmarks.frame.graphs import GraphFile, find_graph
from benchmarks.frame.kafka import Graph
from cutwater.local_kafka import LocalKafka

_WARM_UP_EVENTS = 500_000


class Bench(ExitStack):
    """The scratch folder and any local broker last until the `with` block ends."""

    def __init__(self, data: Path, given: Sequence[str], bootstrap: str | None, hep: Path | None) -> None:
        super().__init__()
        self.hep, self._data, self._given, self._named_cluster = hep, data, given, bootstrap
        self._found = {name: find_graph(name, data) for name in given}
        self._broker: LocalKafka | None = None
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="cutwater-benchmarks-")))

    def graphs(self, *usual: str) -> list[GraphFile]:
        """The graphs of `-g`, or else those that a table names. Each is read only once in a run."""
        names = self._given or usual
        self._found |= {name: find_graph(name, self._data) for name in names if name not in self._found}
        return [self._found[name] for name in names]

    @property
    def has_own_graphs(self) -> bool:
        return bool(self._given)

    def new_graph(self) -> Graph:
        """A name on the broker that has no topics yet."""
        return Graph(self._bootstrap, self.folder)

    def log_files(self, graph: Graph) -> list[Path]:
        """The files in which a local broker keeps a graph's records. Another cluster's are out of reach."""
        return list(self._broker.directory.glob(f"*/{graph.name}.*/*.log")) if self._broker else []

    @cached_property
    def _bootstrap(self) -> str:
        if self._named_cluster:
            return self._named_cluster
        # A new JVM is slow until it has compiled its code, which the first table should not pay for.
        self._broker = self.enter_context(LocalKafka())
        graph = Graph(self._broker.address, self.folder)
        graph.command("generate", "-n", _WARM_UP_EVENTS)
        graph.run("-a", "hdrf")
        return graph.bootstrap
