"""An agent with its web side on, a client for it, and the graph at each commit as a plain reader has it."""

import dataclasses
import json
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from urllib.parse import urlencode

from cutwater.streams import worker
from cutwater.web.listener import listen
from tests.streams import plain
from tests.streams.graphs import PATIENCE

AWKWARD_IDS = [
    "<img src=x onerror=alert(1)>",
    "a/b/../c",
    'say "hi"',
    '"quoted"',
    "two\nlines",
    " 100% +more&id=#?",
    "é☃𝄞\u202e",
    "042",
]


class Client:
    def __init__(self, port):
        self.port, self.url = port, f"http://127.0.0.1:{port}/"

    def request(self, target, method="GET", **headers):
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)) as connection:
            connection.request(method, target, headers=headers)
            response = connection.getresponse()
            return response.status, response.read().decode()

    def get(self, route, **query):
        status, body = self.request(f"{route}?{urlencode(query)}" if query else route)
        return status, json.loads(body)

    def await_ready(self):
        until(lambda: self.get("/readyz")[0] == 200)

    def await_records(self, count):
        """The status, once so many input records are committed."""

        def connected():
            _, status = self.get("/v1/status")
            return status.get("events", 0) + status.get("rejected", 0) >= count and status

        return until(connected)


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "it never came to pass"
        time.sleep(0.05)
    return outcome


@contextmanager
def serving(graph, port=0, config=None, **request):
    """Run the graph's agent in this process. `config` replaces fields of its WorkerConfig."""
    with listen(port=port) as listener, ThreadPoolExecutor(1) as thread:
        client = Client(listener.getsockname()[1])
        config = dataclasses.replace(
            graph.config(until_idle=False, **request), listener=listener, **config or {}
        )
        outcome = thread.submit(worker.run, config)
        outcome.add_done_callback(lambda _: listener.close())  # so that no request waits for a dead agent
        try:
            yield client
        finally:
            config.stop.set()
            outcome.result(PATIENCE)


def graphs_by_commit(graph):
    """Each complete commit's number, the part of each (src, dst, label), and each vertex's edges' parts."""
    commits = plain.read_json(graph.bootstrap, graph.topics.commits)
    parts = list(plain.read(graph.bootstrap, graph.topics.parts(commits[0]["settings"]["k"])).values())
    held = [set() for _ in parts]
    for commit in commits:
        for records, edges, part in zip(parts, held, commit["parts"], strict=True):
            while records and records[0].offset() < part["offset"]:
                record = records.popleft()
                key = json.loads(record.key())
                (edges.add if record.value() else edges.discard)(
                    (key["src"], key["dst"], key.get("label", ""))
                )
        if not commit["partial"]:
            placed = {edge: part for part, edges in enumerate(held) for edge in edges}
            vertices = defaultdict(list)
            for edge, part in placed.items():
                for end in set(edge[:2]):
                    vertices[end].append(part)
            yield commit["number"], placed, vertices
