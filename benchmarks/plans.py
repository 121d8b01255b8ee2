"""Plans through Kafka: what four shards lose beside one, and the pauses while a large graph is planned."""

import itertools
import time

import numpy as np

from benchmarks.frame.bench import Bench
from benchmarks.frame.graphs import copies_of, inserts, renumbered, write_binary
from benchmarks.frame.pages import Table
from benchmarks.large import edges_in, large_files
from cutwater.kafka.reader import Reader, commit_in
from cutwater.schemas.records.commits import Totals

_SHARDS, _FLAGS = 4, ("-k", 32, "--undirected")
_RATE = 10_000
_HELD_SHARE = 0.08
_RUSHED_SHARE = 0.017
"""The first of the held edges come at once: nearly the 2% of changes after which a restarted agent plans."""
_ROLLOUT_MOVES, _KILLED_AFTER = 3.5, 200
"""A commit with so many moves for each event publishes a plan. The agent is killed after so many of those."""


def shards(bench: Bench) -> Table:
    graphs, rows = {file.name: file.shuffled for file in bench.graphs("dblp", "twitter")}, []
    if not bench.has_own_graphs:
        graphs["twitter-10"] = renumbered(copies_of(bench.graphs("twitter")[0].edges, 10))
    for (name, edges), (way, flags) in itertools.product(
        graphs.items(), {"backlog": (), "live": ("--live",)}.items()
    ):
        rfs = []
        for count in 1, _SHARDS:
            (graph := bench.new_graph()).replay(inserts(edges), "--undirected", "--pack")
            graph.run(*_FLAGS, "--shards", count, "--no-vertices", *flags)
            rfs.append(graph.committed(len(edges)).rf)
            graph.command("reset", "--yes", "--state-dir", graph.state)
        rows.append((f"{name}, {way}", *rfs, rfs[1] / rfs[0]))
    return [("RF", "One shard", "Four shards", "Ratio"), *rows]


def pauses(bench: Bench) -> Table:
    """Stream to a large graph through its plans, kill the agent within a rollout, and verify."""
    name, file = list(large_files(bench).items())[-1]
    edges, graph = edges_in(file), bench.new_graph()
    held, rushed = (int(share * len(edges)) for share in (_HELD_SHARE, _RUSHED_SHARE))
    parts = np.split(edges, [len(edges) - held, len(edges) - held + rushed])
    first, rush, steady = (
        write_binary(own, bench.folder / f"events-{at}.bin") for at, own in enumerate(parts)
    )
    del edges, parts
    graph.command("replay", first, "--undirected", "--pack")
    graph.run(*_FLAGS, "--live", "--effort", "low")
    with (
        graph.running("--live", "--effort", "normal") as agent,
        Reader.open(graph.cluster, graph.topics) as reader,
    ):
        graph.command("replay", rush, "--undirected", "--pack")
        graph.await_events((first.stat().st_size + rush.stat().st_size) // 8, agent)
        start = reader.watermarks(graph.topics.commits, 0)[1]
        with graph.sending(steady, "--rate", _RATE) as sender:
            watch = _Watch(reader, start)
            sender.wait_until(lambda: watch.read().rollouts >= _KILLED_AFTER)
            agent.process.kill()
            commits = watch.read().commits
    graph.run()
    graph.command("verify")
    gaps = np.diff([at for at, _ in commits])
    figures = {
        "Seconds of the stream, up to the kill": f"{gaps.sum():.0f}",
        "Moves published in them": commits[-1][1].moves - commits[0][1].moves,
        "The median gap between commits, in seconds": f"{np.median(gaps):.2f}",
        "The longest gap": f"{gaps.max():.2f}",
    }
    return [(name, ""), *figures.items()]


class _Watch:
    """Follows a graph's commits from an offset: each one's time and totals."""

    def __init__(self, reader: Reader, start: int) -> None:
        self._reader, self._offset = reader, start
        self.commits: list[tuple[float, Totals]] = []
        self.rollouts = 0
        """How many of them have published a plan."""

    def read(self) -> "_Watch":
        time.sleep(1)
        topic = self._reader.topics.commits
        start, self._offset = self._offset, self._reader.watermarks(topic, 0)[1]
        for record in itertools.chain(*self._reader.read_range(topic, 0, start, self._offset)):
            now = commit_in(record).totals
            for _, last in self.commits[-1:]:
                self.rollouts += now.moves - last.moves > _ROLLOUT_MOVES * (now.events - last.events) > 0
            self.commits.append((record.timestamp()[1] / 1000, now))
        return self
