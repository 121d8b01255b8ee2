"""Streams through Kafka, with the agent killed again and again, checked by the tests' oracle at every commit.

    python -m benchmarks.exactly_once [-g FILE]... [-a ALGO] [-k 8] [--batch-size 1000] [--kills 20] [--write]

Bad records are mixed in. After the kills the agent does its idle work, and then loses its state folder.
"""

import json
import shutil
import tempfile
from concurrent.futures import wait
from pathlib import Path

import click

from benchmarks.frame.graphs import GraphFile, graphs_option
from benchmarks.frame.options import algorithm_option, write_option
from benchmarks.frame.report import Report
from cutwater.kafka.reader import Reader
from cutwater.local_kafka import LocalBroker
from cutwater.partitioners.registry import ALGORITHMS, MIGRATION_BUDGET
from cutwater.schemas.records.event_json import encode
from tests.streams import plain
from tests.streams.graphs import Graph

_BAD_EVERY = 700
"""A bad record goes before every so many events, so that nearly every commit has a reject to repeat."""
_KILL_SECONDS, _QUIET_SECONDS = 0.15, 5
_COMMITS_PER_KILL = 10
"""A short stream gets fewer kills, so that each one interrupts work."""
_LATER_DELETES = 2000


@click.command(help=__doc__)
@graphs_option("as-733", "facebook-wall")
@algorithm_option
@click.option("-k", default=8, show_default=True)
@click.option("--batch-size", default=1000, show_default=True)
@click.option("--kills", type=click.IntRange(0), default=20, show_default=True)
@click.option("--seed", default=0, show_default=True)
@write_option
def main(
    graphs: list[GraphFile], algorithm: str, k: int, batch_size: int, kills: int, seed: int, write: bool
) -> None:
    report, rows = Report(write), []
    flags = "-k", k, "-a", algorithm, "--live", "--batch-size", batch_size
    with LocalBroker() as broker, tempfile.TemporaryDirectory() as state:
        for number, file in enumerate(graphs):
            graph = Graph(broker.address, f"graph-{number}", Path(state) / str(number))
            events = [value for batch in file.events() for value in encode(batch)[1]]
            graph.send(
                [each for i, event in enumerate(events) for each in [b"{"] * (i % _BAD_EVERY == 0) + [event]]
            )
            times = min(kills, len(events) // batch_size // _COMMITS_PER_KILL)
            restarts = graph.kill_repeatedly(flags, times, _KILL_SECONDS, seed)[1:]
            graph.run(k=k, algorithm=algorithm, live=True, batch_size=batch_size)
            _await_idle_work(graph)
            _rebuild(graph, k)
            commits = graph.check(capped=ALGORITHMS[algorithm].caps_edges)
            if (verified := graph.cli("verify")).returncode:
                raise click.ClickException(verified.stdout + verified.stderr)
            moves = max(each["totals"]["moves"] / max(each["totals"]["events"], 1) for each in commits)
            slowest = f"{max(restarts):.1f}" if restarts else ""
            rows.append([file.name, f"{len(events):,}", len(commits), times, slowest, moves])
            if MIGRATION_BUDGET in ALGORITHMS[algorithm].options:
                report.hold(f"{file.name} keeps to the budget", moves <= MIGRATION_BUDGET.default)
    header = "Stream", "Events", "Commits", "Kills", "Slowest restart, s", "Most moves per event"
    report.table("exactly once", header, rows)
    report.finish()


def _await_idle_work(graph: Graph) -> None:
    with graph.running() as agent, Reader.open(graph.cluster, graph.topics) as reader:
        seen = None
        while seen != (seen := reader.newest_commit().number):
            if wait([agent], _QUIET_SECONDS).done:
                break


def _rebuild(graph: Graph, k: int) -> None:
    """No edge may change its part, and the rebuilt agent must find the edges that later events delete."""
    before = graph.last_values(k)
    shutil.rmtree(graph.state_dir)
    graph.run()
    if graph.last_values(k) != before:
        raise click.ClickException("An edge changed its part in the rebuild.")
    graph.send([plain.delete(**json.loads(key)) for key in list(before)[:_LATER_DELETES]])
    graph.run()


if __name__ == "__main__":
    main()
