"""The default algorithm through Kafka, idle work included: `verify`, and the moves in the part topics.

    python -m benchmarks.budget_on_kafka [--data DIR]

The tests' plain consumer counts the moves, and holds every commit to a plain model and to the cap.
"""

import tempfile
from concurrent.futures import wait
from pathlib import Path

import click

from benchmarks.frame.options import data_option
from cutwater.cli.local_kafka import LocalBroker
from cutwater.kafka.reader import Reader
from tests.streams.graphs import Graph

STREAMS = {"as-733": ("streams/as-733.txt.gz", 1_000), "twitter": ("graphs/twitter.txt.gz", 5_000)}
"""Each with its batch size."""
_QUIET_SECONDS = 5


def _run_until_quiet(graph: Graph, batch_size: int) -> None:
    graph.run(k=32, undirected=True, live=True, batch_size=batch_size)
    with graph.running() as agent, Reader.open(graph.cluster, graph.topics) as reader:
        seen = None
        while seen != (seen := reader.newest_commit().number):
            if wait([agent], _QUIET_SECONDS).done:
                break


@click.command(help=__doc__)
@data_option
def main(data: Path) -> None:
    with LocalBroker() as broker, tempfile.TemporaryDirectory() as state:
        for name, (file, batch_size) in STREAMS.items():
            graph = Graph(broker.address, name, Path(state))
            graph.cli("replay", data / file).check_returncode()
            _run_until_quiet(graph, batch_size)
            graph.cli("verify").check_returncode()
            totals = [commit["totals"] for commit in graph.check(capped=True)]
            most = max(each["moves"] / each["events"] for each in totals if each["events"])
            last = totals[-1]
            click.echo(
                f"{name}: verified. {last['moves']:,} moves for {last['events']:,} events in "
                f"{len(totals)} commits, and at most {most:.3f} for each event at any commit."
            )
            if most > 1:
                raise click.ClickException("That is over the budget of 1.")


if __name__ == "__main__":
    main()
