"""Whether the agent's memory and state folder follow the live edges, and not the events that it has seen.

    python -m benchmarks.endurance churn [--events 100000000] [--edges 1000000] [-a hdrf]
    python -m benchmarks.endurance backlog [--edges 500000]
    python -m benchmarks.endurance props [--edges 6000] [--size 50000]
    python -m benchmarks.endurance hub [--edges 2000000]

Each runs `cutwater run -k 8` on a real broker, on a stream that is generated to have the shape under test.
"""

import itertools
import os
import time
from contextlib import suppress
from pathlib import Path

import click
import numpy as np
import psutil

from benchmarks.frame.kafka import bootstrap_option, new_graphs
from benchmarks.frame.options import write_option
from benchmarks.frame.report import Report
from cutwater.kafka.reader import Reader
from cutwater.partitioners.registry import DEFAULT_ALGORITHM
from cutwater.producers.generator import social_stream
from cutwater.schemas.events import DELETE_VERTEX, INSERT, Event, batch_of, batch_of_pairs, rebatch
from cutwater.schemas.settings import DEFAULT_BATCH_SIZE

_MB = 1e6
_STRETCHES = 5
_FLAT = 1.15
"""The most that a peak may grow and still count as flat."""
_LEAD_EVENTS = 1_000_000
"""How far the producer may run ahead of the commits."""
_PROPS_FLAGS, _PROPS_MB = ("--batch-size 100", "", "--live"), 700


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.option("--events", default=100_000_000, show_default=True)
@click.option("--edges", default=1_000_000, show_default=True)
@click.option("-a", "--algorithm", default="hdrf", show_default=True)
@bootstrap_option
@write_option
def churn(events: int, edges: int, algorithm: str, bootstrap: str | None, write: bool) -> None:
    """One agent through steady follows, unfollows and deleted accounts."""
    report, samples = Report(write), []
    with new_graphs(bootstrap) as new_graph:
        graph = new_graph()
        with (
            graph.running("-a", algorithm, "--live") as agent,
            Reader.open(graph.cluster, graph.topics) as reader,
        ):

            def sample_until(least: int) -> None:
                while True:
                    agent.require_alive()
                    commit = reader.newest_commit()
                    done, live = (commit.totals.events, commit.edges) if commit else (0, 0)
                    resident = psutil.Process(agent.process.pid).memory_info().rss
                    samples.append((done, live, resident, _folder_bytes(graph.state)))
                    if done >= least:
                        return
                    time.sleep(0.5)

            sent = 0
            for batch in social_stream(events, edges=edges):
                graph.send([batch])
                sent += batch.size
                if sent % (_LEAD_EVENTS // 4) < batch.size:
                    sample_until(sent - _LEAD_EVENTS)
                if sent % (events // 20) < batch.size:
                    click.echo(
                        "{:,} events: {:,} edges, {:,} B resident, {:,} B on disk".format(*samples[-1])
                    )
            sample_until(events)
    table = np.array(samples)
    stretch = np.maximum(table[:, 0] - 1, 0) * _STRETCHES // events
    peaks = np.array([table[stretch == each].max(axis=0) for each in range(_STRETCHES)])
    report.table(
        "churn",
        ["Up to event", "Live edges", "Peak memory, MB", "Peak folder, MB"],
        [
            (f"{events * (i + 1) // _STRETCHES:,}", f"{live:,}", round(memory / _MB), round(disk / _MB))
            for i, (_, live, memory, disk) in enumerate(peaks)
        ],
    )
    report.hold("memory stays flat", peaks[-1, 2] <= _FLAT * peaks[:2, 2].max())
    report.hold("the state folder stays flat", peaks[-1, 3] <= _FLAT * peaks[:2, 3].max())
    report.finish()


@main.command()
@click.option("--edges", default=500_000, show_default=True)
@click.option("-a", "--algorithm", default=DEFAULT_ALGORITHM, show_default=True)
@bootstrap_option
def backlog(edges: int, algorithm: str, bootstrap: str | None) -> None:
    """Two backlogs with as many live edges, one ten times as long, each taken as one piece of work."""
    report, rows = Report(), []
    with new_graphs(bootstrap) as new_graph:
        new_graph().run("-a", algorithm)  # compiling takes memory too
        for events in 2 * edges, 20 * edges:
            graph = new_graph()
            graph.send(social_stream(events, edges=edges))
            peak = graph.run("-a", algorithm).peak_bytes
            rows.append((f"{events:,}", f"{graph.newest().edges:,}", round(peak / _MB)))
    report.table("backlog", ["Events in the backlog", "Live edges", "Peak memory, MB"], rows)
    report.hold("a longer backlog needs no more memory", rows[1][2] <= _FLAT * rows[0][2])
    report.finish()


@main.command()
@click.option("--edges", default=6_000, show_default=True)
@click.option("--size", default=50_000, show_default=True, help="The bytes of each edge's props.")
@bootstrap_option
def props(edges: int, size: int, bootstrap: str | None) -> None:
    """A backlog of large props. Those that compress well make the largest fetches."""
    report, rows = Report(), []
    texts = {"random": lambda: os.urandom(size // 2).hex().encode(), "repeated": lambda: b"x" * size}
    with new_graphs(bootstrap) as new_graph:
        new_graph().run()  # compiling takes memory too
        for (kind, text), flags in itertools.product(texts.items(), _PROPS_FLAGS):
            graph = new_graph()
            events = (Event(INSERT, str(i), str(i // 4), "", b'{"text":"%b"}' % text()) for i in range(edges))
            graph.send(rebatch((batch_of([event]) for event in events), DEFAULT_BATCH_SIZE))
            peak = graph.run(*flags.split()).peak_bytes
            graph.verified()
            rows.append((flags or "none", kind, round(peak / _MB)))
    report.table("props", ["Flags", "Text", "Peak memory, MB"], rows)
    report.hold(f"it takes at most {_PROPS_MB} MB", max(peak for *_, peak in rows) <= _PROPS_MB)
    report.finish()


@main.command()
@click.option("--edges", default=2_000_000, show_default=True)
@bootstrap_option
def hub(edges: int, bootstrap: str | None) -> None:
    """Delete a vertex with so many edges. The agent must neither fail a commit nor lose its shard."""
    with new_graphs(bootstrap) as new_graph:
        graph = new_graph()
        chunks = np.array_split(np.arange(1, edges + 1), edges // DEFAULT_BATCH_SIZE + 1)
        graph.send(batch_of_pairs(np.zeros_like(leaves), leaves) for leaves in chunks)
        graph.run("-a", "hdrf")
        before = graph.newest()
        graph.send([batch_of([Event(DELETE_VERTEX, "0")])])
        run, after = graph.run(), graph.newest()
    if (before.edges, after.edges, run.log.count("Resumed at")) != (edges, 0, 1):
        raise click.ClickException(f"{after.edges:,} edges are left. The agent said: {run.log}")
    click.echo(f"{edges:,} edges went in {after.number - before.number} commits and {run.seconds:.0f} s.")


def _folder_bytes(folder: Path) -> int:
    total = 0
    with suppress(FileNotFoundError):  # the agent is making it anew
        for path in folder.rglob("*"):
            with suppress(FileNotFoundError):  # RocksDB has just deleted it
                total += path.stat().st_size
    return total


if __name__ == "__main__":
    main()
