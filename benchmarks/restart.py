"""How long a large graph is away after a SIGKILL: with its state folder, without it, and with a standby.

    python -m benchmarks.restart [-g FILE] [-b HOST:PORT]

A restart and a rebuild are timed from the start of the process, and a takeover from the owner's death, each
to the commit of an event that was waiting.
"""

import itertools
import time

import click
import psutil

from benchmarks.frame.graphs import GraphFile, batches_of, graphs_option
from benchmarks.frame.kafka import Agent, Graph, bootstrap_option, new_graphs
from benchmarks.frame.report import Report
from cutwater.jit import Array
from cutwater.kafka.reader import Reader
from cutwater.schemas.events import INSERT, Event, batch_of

_REBUILDING = "Rebuilding the state"
_fresh_ids = map("new-{}".format, itertools.count())


@click.command(help=__doc__)
@graphs_option("actor", several=False)
@bootstrap_option
def main(graph: GraphFile, bootstrap: str | None) -> None:
    _measure(graph.edges(), bootstrap)


def _measure(edges: Array, bootstrap: str | None) -> None:
    with new_graphs(bootstrap) as new_graph:
        graph = new_graph()
        graph.send(batches_of(edges))
        with graph.running("-a", "hdrf", "--undirected") as agent:
            _await_events(graph, agent, len(edges))
            memory = psutil.Process(agent.process.pid).memory_info().rss
        disk = sum(path.stat().st_size for path in graph.state.rglob("*"))
        click.echo(
            f"{len(edges):,} edges took {memory / 1e6:.0f} MB of memory and {disk / 1e6:.0f} MB on disk."
        )
        seconds = {}
        for way, state in (
            ("Restart from RocksDB", graph.state),
            ("Rebuild from the topics", graph.state / "2"),
        ):
            count, start = _send_one(graph), time.perf_counter()
            with graph.running(state=state) as agent:
                _await_events(graph, agent, count)
                seconds[way] = time.perf_counter() - start
                if (_REBUILDING in agent.log) != (state != graph.state):
                    raise click.ClickException(f"That was no {way.lower()}: {agent.log}")
                agent.process.terminate()  # so that the next one does not wait for its session to end
                agent.process.wait()
        seconds["Takeover by a standby"] = _take_over(graph)
    report = Report()
    report.table("restart", ["Way back", "Seconds"], [(way, f"{each:.1f}") for way, each in seconds.items()])
    restart, rebuild, _ = seconds.values()
    report.hold(
        f"a restart is 10 times as fast as a rebuild, not {rebuild / restart:.1f}", rebuild >= 10 * restart
    )
    report.finish()


def _take_over(graph: Graph) -> float:
    with graph.running() as owner:
        owner.await_line("Resumed at")
        with graph.running(state=graph.state / "2") as standby:
            standby.await_line("Standing by")
            _await_events(graph, owner, _send_one(graph))
            owner.process.kill()
            start = time.perf_counter()
            _await_events(graph, standby, _send_one(graph))
            if _REBUILDING in standby.log:
                raise click.ClickException("The standby rebuilt its state.")
            return time.perf_counter() - start


def _send_one(graph: Graph) -> int:
    """Returns how many events the input then has."""
    graph.send([batch_of([Event(INSERT, next(_fresh_ids), "0")])])
    with Reader.open(graph.cluster, graph.topics) as reader:
        return reader.watermarks(graph.topics.events, 0)[1]


def _await_events(graph: Graph, agent: Agent, count: int) -> None:
    with Reader.open(graph.cluster, graph.topics) as reader:
        while not (commit := reader.newest_commit()) or commit.totals.events < count:
            agent.require_alive()
            time.sleep(0.05)


if __name__ == "__main__":
    main()
