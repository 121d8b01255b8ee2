import json
import time

import pytest

from tests.streams import plain
from tests.streams.graphs import PATIENCE, ROOT, as_733

AWKWARD = [
    plain.insert("a\"b\\'; DROP TABLE edges; --", "é☃𝄞\t", label="likes"),
    plain.insert("042", 42, props={"since": 2021, "text": 'a,"part":9}', "in": [{"part": 1}]}),
    plain.insert("042", 42, label="null"),
]


class Recipe:
    """A graph with `--edges`, whose engine is to hold it while as-733 flows and k changes twice."""

    def __init__(self, graph, values):
        self.graph, self._values = graph, values

    def text(self, path):
        """An example's file, with this graph and cluster in place of the example's."""
        text = (ROOT / "examples" / path).read_text()
        return text.replace("social", self.graph.name).replace("localhost:9092", self.graph.bootstrap)

    def stream(self, on_halfway=lambda: None):
        third = len(self._values) // 3
        for k, values in (7, self._values[:third]), (3, self._values[third : 2 * third]):
            self.graph.send(values)
            self.graph.resize(k)
            if k == 7:
                on_halfway()
        self.graph.send(self._values[2 * third :])
        last = self.graph.await_events(len(self._values) + len(AWKWARD))
        assert last["totals"]["moves"] > 1000
        assert sum(part["edges"] for part in last["parts"]) == 12_572 + len(AWKWARD)

    @staticmethod
    def respaced(row):
        """A row of an engine that writes props again, with them as they were sent."""
        *edge, props, part = row
        return *edge, props and json.dumps(json.loads(props)), part

    def await_table(self, read, log):
        """Until the engine's rows are the edges, which idle work may move meanwhile."""
        deadline = time.monotonic() + 2 * PATIENCE
        while (held := sorted(read(), key=repr)) != (wanted := sorted(self.graph.placed_edges(3), key=repr)):
            wrong = sorted(set(held) ^ set(wanted), key=repr)[:5]
            assert time.monotonic() < deadline, (len(held), wrong, log.read_text()[-3000:])
            time.sleep(1)


@pytest.fixture
def recipe(graph, shared):
    graph.send(AWKWARD)
    with graph.running(k=4, undirected=True, live=True, batch_size=5000, edges=True):
        graph.await_events(len(AWKWARD))
        yield Recipe(graph, as_733(shared))
