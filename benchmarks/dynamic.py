"""CG-DGP's own experiment (its section 6.1): a partitioned social graph, and then a stream of changes.

python -m benchmarks.dynamic [-g FILE]... [--write]
"""

from statistics import geometric_mean, mean
from typing import NamedTuple

import click
import numpy as np

from benchmarks.frame.graphs import SOCIAL, GraphFile, graphs_option
from benchmarks.frame.options import write_option
from benchmarks.frame.report import Report
from cutwater.embedded.run import feed
from cutwater.jit import Array
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.registry import resolve
from cutwater.schemas.events import DELETE, INSERT, EventBatch, batch_of_pairs
from cutwater.schemas.settings import Request
from cutwater.state.replicas import HEAD

K = 4
CHANGES = 0.3
"""The share of the edges that are changes, as in the paper; and the share of those that are inserts."""
INSERTS = 0.7
BATCH_SIZE = 1_000
TARGET = 0.9
"""The most that `cg-dgp`'s RF may be of each incremental baseline's, in the geometric mean."""

METHODS = {
    "`dbh`": ("dbh", "dbh"),
    "`hdrf`": ("hdrf", "hdrf"),
    "First stage, then `hdrf`": ("cg-dgp", "hdrf"),
    "`hdrf`, then the dynamic stage": ("hdrf", "cg-dgp"),
    "`cg-dgp`": ("cg-dgp", "cg-dgp"),
}
"""What partitions the first graph, and what follows the changes."""


class Outcome(NamedTuple):
    rf: float
    imbalance: float
    vertex_balance: float
    moved: float


def split(edges: Array) -> tuple[EventBatch, EventBatch]:
    """The first graph and the changes, from shuffled edges. Inserts and deletes are mixed evenly."""
    changes = round(CHANGES * len(edges))
    draws, first = np.random.default_rng(2), len(edges) - round(INSERTS * changes)
    deleted = draws.choice(first, changes - (len(edges) - first), replace=False)
    rows = draws.permutation(np.concatenate([deleted, np.arange(first, len(edges))]))
    ops = np.where(rows < first, DELETE, INSERT)
    return batch_of_pairs(*edges[:first].T), batch_of_pairs(*edges[rows].T, ops)


def follow(first: EventBatch, changes: EventBatch, starter: str, follower: str) -> Outcome:
    engine = _engine(starter)
    feed(engine, [first])
    if follower != starter:
        started, engine = engine, _engine(follower)
        for placed in started.assignment():
            engine.replay(placed)
    moved = [np.empty((0, 2), np.int64)]
    for start in range(0, changes.size, BATCH_SIZE):
        engine.stage(changes.rows(slice(start, start + BATCH_SIZE)))
        engine.assign_parts()
        done = engine.drain_changes(engine.pending)
        moved.append(np.column_stack((done.src, done.dst))[(done.old >= 0) & (done.new >= 0)])
    bits = engine.graph.replicas.bits[:, HEAD]
    vertices = [np.count_nonzero(bits >> part & 1) for part in range(K)]
    share = len(np.unique(np.concatenate(moved), axis=0)) / engine.edges
    return Outcome(engine.rf, engine.graph.imbalance, max(vertices) * K / sum(vertices) - 1, share)


def _engine(algorithm: str) -> Engine:
    return Engine(resolve(Request(k=K, algorithm=algorithm, undirected=True)))


@click.command(help=__doc__)
@graphs_option(*SOCIAL)
@write_option
def main(graphs: list[GraphFile], write: bool) -> None:
    report = Report(write)
    streams = [split(graph.edges("shuffled")) for graph in graphs]
    outcomes = {title: [follow(*stream, *pair) for stream in streams] for title, pair in METHODS.items()}
    rfs = {title: np.array([outcome.rf for outcome in each]) for title, each in outcomes.items()}
    rows = []
    for title, each in outcomes.items():
        _, imbalances, balances, moved = zip(*each, strict=True)
        measures = geometric_mean(rfs[title]), max(imbalances), mean(balances), f"{mean(moved):.1%}"
        rows.append([title, *rfs[title], *measures])
    for baseline in ("`dbh`", "`hdrf`"):
        ratios = rfs["`cg-dgp`"] / rfs[baseline]
        rows.append([f"`cg-dgp` / {baseline}", *ratios, geometric_mean(ratios), "", "", ""])
        report.hold(f"cg-dgp's RF is at most {TARGET} of {baseline}'s", geometric_mean(ratios) <= TARGET)
    measures = "Mean", "Imbalance", "Vertex balance", "Edges moved"
    report.table("dynamic", ["RF", *(graph.name for graph in graphs), *measures], rows)
    report.finish()


if __name__ == "__main__":
    main()
