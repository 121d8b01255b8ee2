"""What the default algorithm costs, and whether it ages: on a large graph, under churn and on odd shapes.

python -m benchmarks.default_costs [churn] [ageing] [actor] [shapes] [--peer ne=PATH] [--data DIR] [--write]
"""

import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from statistics import median

import click
import numpy as np

from benchmarks.against_offline import BATCH_SIZE, DEFAULT, Inputs, K, command_for
from benchmarks.frame.engine import partitioned
from benchmarks.frame.graphs import ACTOR, load_graph, write_text
from benchmarks.frame.ne_peer import run_ne
from benchmarks.frame.process import partition
from cutwater.jit import Array
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.offline.in_memory import feed
from cutwater.partitioners.registry import resolve
from cutwater.producers.files import ReadOptions, read_events
from cutwater.producers.generator import social_stream
from cutwater.schemas.events import EventBatch, batch_of_pairs, rebatch
from cutwater.schemas.settings import Request

STEADY_EDGES = 200_000
MILLION = 1_000_000


def _followed(batches: Iterable[EventBatch], undirected: bool, batch_size: int) -> Engine:
    engine = Engine(resolve(Request(k=K, algorithm=DEFAULT, undirected=undirected)))
    feed(engine, batches, batch_size, live=True)
    return engine


def ageing(inputs: Inputs) -> None:
    """A fresh run takes the final graph's edges, shuffled: once live, and once as a backlog."""
    drifting = social_stream(8 * STEADY_EDGES, edges=STEADY_EDGES, drift=0.5, seed=1)
    as_733 = read_events(str(inputs.data / "streams" / "as-733.txt.gz"), ReadOptions())
    rows = []
    for name, stream, undirected, size in (
        ("Drifting", drifting, False, BATCH_SIZE),
        ("as-733", as_733, True, 1_000),
    ):
        aged = _followed(stream, undirected, size)
        edges = np.concatenate([np.column_stack((each.src, each.dst)) for each in aged.assignment()])
        final = [batch_of_pairs(*np.random.default_rng(1).permutation(edges).T)]
        fresh, backlog = _followed(final, undirected, size), Engine(aged.settings)
        feed(backlog, final)
        turnovers = (aged.totals.events - aged.edges) / 2 / aged.edges
        moves = aged.totals.moves / aged.totals.events
        rows.append([name, f"{turnovers:.1f}", aged.rf, aged.rf / fresh.rf, aged.rf / backlog.rf, moves])
        inputs.report.hold(
            f"{name} ends within 5% of a fresh run", aged.rf <= 1.05 * min(fresh.rf, backlog.rf)
        )
    header = ["Stream", "Deletes / edges", "RF", "/ fresh, live", "/ fresh, backlog", "Moves for each event"]
    inputs.report.table("ageing", header, rows)


def actor(inputs: Inputs) -> None:
    edges = load_graph(inputs.data, ACTOR, "shuffled")
    with tempfile.TemporaryDirectory() as folder:
        flags = "--undirected", "--live"
        partition(write_text(edges[:1_000], Path(folder) / "few.txt"), DEFAULT, K, *flags)
        ours = partition(write_text(edges, Path(folder) / "actor.txt"), DEFAULT, K, *flags)
    ne = run_ne(inputs.ne_program(), edges, K)
    rf, seconds, size = ours.summary["rf"], ours.summary["seconds"], ours.peak_bytes / len(edges)
    rows = [
        ["RF", rf, ne.rf, rf / ne.rf],
        [
            "Seconds, whole process",
            f"{ours.seconds:.1f}",
            f"{ne.seconds_from_text:.1f}",
            ours.seconds / ne.seconds_from_text,
        ],
        ["Seconds, by its own clock", f"{seconds:.1f}", f"{ne.seconds:.1f}", seconds / ne.seconds],
        ["Peak bytes for each edge", f"{size:.1f}", "", ""],
    ]
    inputs.report.table("actor", ["", f"`{DEFAULT}`", "NE", "Ratio"], rows)
    inputs.report.hold("RF on actor is below NE's", rf < ne.rf)
    inputs.report.hold("actor takes at most twice NE's time", seconds <= 2 * ne.seconds)
    inputs.report.hold("actor takes at most 64 bytes an edge", size <= 64)


def churn(inputs: Inputs) -> None:
    """Resident memory, which only Linux gives so simply, after each fifth of a stream at a steady size.

    It runs first, as memory that another section had freed could hide growth.
    """
    engine, sizes = Engine(resolve(Request(k=K, algorithm=DEFAULT))), []
    events = 25 * STEADY_EDGES
    for batch in rebatch(social_stream(events, edges=STEADY_EDGES, drift=0.5, seed=1), BATCH_SIZE):
        feed(engine, [batch], BATCH_SIZE, live=True)
        if engine.totals.events % (events // 5) == 0:
            resident = next(
                line for line in Path("/proc/self/status").read_text().splitlines() if "VmRSS" in line
            )
            sizes.append(int(resident.split()[1]) / 1024)
    header = ["Million events", *(f"{events * fifth / 5 / MILLION:g}" for fifth in range(1, 6))]
    inputs.report.table("churn", header, [["Resident MiB", *(f"{size:.0f}" for size in sizes)]])
    inputs.report.hold("memory is flat under churn", sizes[-1] <= 1.02 * sizes[1])


def _time_for_each_event(edges: Array, k: int, rounds: int) -> float:
    times = []
    for _ in range(rounds):
        started = time.process_time()
        engine = partitioned(edges, DEFAULT, k, live=True, batch_size=BATCH_SIZE)
        times.append((time.process_time() - started) / len(edges) * 1e6)
    if engine.loads.max() > engine.settings.cap(len(edges)):
        raise click.ClickException(f"A part of {len(edges):,} edges is over the cap.")
    return median(times)


def shapes(inputs: Inputs) -> None:
    """The usual time is that of as many edges of the shuffled twitter graph."""
    usual, steps = load_graph(inputs.data, "twitter", "shuffled"), np.arange(MILLION)
    graphs = {
        "Star": np.column_stack((np.zeros_like(steps), steps + 1)),
        "Clique": np.column_stack(np.triu_indices(1_415, 1)),
        "Path": np.column_stack((steps, steps + 1)),
        "Fewer edges than parts": np.column_stack((steps, steps + 1))[:20],
    }
    _time_for_each_event(usual[:1_000], K, 1)
    million, rows = _time_for_each_event(usual[:MILLION], K, 1), []
    for name, edges in graphs.items():
        rounds = 1 if len(edges) >= MILLION else 51
        took = _time_for_each_event(edges, K, rounds)
        ratio = took / (million if rounds == 1 else _time_for_each_event(usual[: len(edges)], K, rounds))
        rows.append([name, f"{len(edges):,}", f"{took:.1f}", ratio])
        inputs.report.hold(f"{name} costs at most 5 times the usual", ratio <= 5)
    inputs.report.table("shapes", ["Shape", "Edges", "µs for each event", "/ usual"], rows)


if __name__ == "__main__":
    command_for(__doc__, {"churn": churn, "ageing": ageing, "actor": actor, "shapes": shapes})()
