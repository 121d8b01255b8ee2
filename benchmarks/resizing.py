"""Resizing and rebalancing at the engine's level, with events between the steps.

python -m benchmarks.resizing [-g FILE]... [--write]
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from statistics import geometric_mean
from time import process_time
from typing import NamedTuple

import click
import numpy as np

from benchmarks.frame.graphs import EIGHT, GraphFile, graphs_option
from benchmarks.frame.options import write_option
from benchmarks.frame.report import Report
from benchmarks.frame.simulation import Shards
from cutwater.jit import Array
from cutwater.partitioners.registry import ALGORITHMS, resolve
from cutwater.partitioners.repartition import Repartition
from cutwater.schemas.events import DELETE, INSERT, batch_of_pairs, rebatch
from cutwater.schemas.settings import DEFAULT_BATCH_SIZE, Request

DEFAULT = "cg-dgp-plus"
LOAD = 0.02
"""The share of the edges that is inserted during each piece of work. Half as many are deleted."""
BATCHES = 40
STEPS = 50
"""A step is asked to move one in so many of the edges."""
MOVES_TARGET, RF_TARGET = 1.5, 1.1

CASES = [(4, (8, 12, 8), 0), (1, (8, 12, 8), 3), (1, (8, 9, 8), 0), (1, (4, 32, 4), 0), (1, (64, 256, 64), 0)]
"""Besides 8 → 12 → 8 on every graph, on the first two: the shards, each k in turn, and the kills."""

REBALANCE_K = 32
STARTS = "hash", "hdrf", "2ps-l", "fennel", DEFAULT
ALLOWANCES = (1, 0.1), (1, 0.5), (1, 1.0), (4, 1.0), (4, 2.0)
"""The shards, and the moves for each edge. Sharded ones come last."""


class Outcome(NamedTuple):
    moves: int
    rf: float
    seconds: float
    longest_step: float


class Stream:
    """A shuffled graph, of which `live` is a window that slides forward and widens."""

    def __init__(self, edges: Array, pieces_of_work: int) -> None:
        self._edges, self._step = edges, max(round(LOAD * len(edges) / BATCHES / 2), 1)
        self._start, self._end = 0, len(edges) - 2 * self._step * BATCHES * pieces_of_work

    @property
    def live(self) -> Array:
        return self._edges[self._start : self._end]

    def send(self, shards: Shards) -> None:
        start, end, step = self._start, self._end, self._step
        pairs = np.concatenate([self._edges[start : start + step], self._edges[end : end + 2 * step]])
        shards.apply(shards.split(batch_of_pairs(*pairs.T, np.repeat([DELETE, INSERT], [step, 2 * step]))))
        self._start, self._end = start + step, end + 2 * step


def fresh(edges: Array, k: int, count: int = 1, algorithm: str = DEFAULT, live: bool = False) -> Shards:
    shards = Shards(resolve(Request(k=k, algorithm=algorithm, undirected=True, shards=count)), count)
    whole = batch_of_pairs(*edges.T)
    if live or not shards.engines[0].wants_backlog:
        for batch in rebatch([whole], DEFAULT_BATCH_SIZE):
            shards.apply(shards.split(batch))
    else:
        shards.apply(shards.split(whole), backlog=True)
    return shards


def under_load(shards: Shards, work: Iterator[Repartition], stream: Stream) -> Outcome:
    """The batches keep pace with the work's progress. Times leave them out."""
    moves, sent, steps, start = shards.moves, 0, [], process_time()
    for _ in work:
        steps.append(process_time() - start)
        while sent < BATCHES * shards.share:
            stream.send(shards)
            sent += 1
        start = process_time()
    return Outcome(shards.moves - moves, shards.rf, sum(steps), max(steps))


def resize_with_kills(shards: Shards, k: int, most: int, kills: int) -> Iterator[Repartition]:
    """The kills are spread evenly over the fewest moves."""
    before, fewest = shards.moves, shards.fewest_moves(k)
    for kill in range(1, kills + 1):
        for repartition in shards.resize(k, most):
            yield repartition
            if shards.moves - before >= kill * fewest / (kills + 1):
                break
    yield from shards.resize(k, most)


def resize_rows(
    report: Report, edges: Array, title: str, count: int, ks: Sequence[int], kills: int
) -> Iterator[list[object]]:
    stream = Stream(edges, len(ks) - 1)
    shards = fresh(stream.live, ks[0], count)
    for old, k in pairwise(ks):
        fewest = shards.fewest_moves(k)
        outcome = under_load(shards, resize_with_kills(shards, k, len(edges) // STEPS, kills), stream)
        backlog, live = (outcome.rf / fresh(stream.live, k, count, live=live).rf for live in (False, True))
        leg = f"{title}, {old} → {k}"
        report.hold(
            f"{leg} moves at most {MOVES_TARGET} times the fewest", outcome.moves <= MOVES_TARGET * fewest
        )
        report.hold(f"{leg} ends at most {RF_TARGET} times a fresh run's RF", backlog <= RF_TARGET)
        times = f"{outcome.seconds:.1f}", f"{outcome.longest_step:.2f}"
        yield [leg, outcome.moves / max(fewest, 1), outcome.rf, backlog, live, *times]


def rebalance_row(graphs: Sequence[Array], algorithm: str) -> list[object]:
    """Each RF is over that of a fresh run of the default on one shard. The default itself starts `--live`."""
    allowances = [each for each in ALLOWANCES if each[0] == 1 or not ALGORITHMS[algorithm].unsharded]
    ratios = []
    for edges in graphs:
        start = Stream(edges, 1).live
        reference = fresh(start, REBALANCE_K).rf
        row = [fresh(start, REBALANCE_K, 1, algorithm, algorithm == DEFAULT).rf / reference]
        for count, share in allowances:
            stream = Stream(edges, 1)
            shards = fresh(start, REBALANCE_K, count, algorithm, algorithm == DEFAULT)
            work = shards.rebalance(int(share * len(start)), len(edges) // STEPS)
            row.append(under_load(shards, work, stream).rf / fresh(stream.live, REBALANCE_K).rf)
        ratios.append(row)
    title = f"`{algorithm} --live`" if algorithm == DEFAULT else f"`{algorithm}`"
    return [
        title,
        *map(geometric_mean, zip(*ratios, strict=True)),
        *[""] * (len(ALLOWANCES) - len(allowances)),
    ]


@click.command(help=__doc__)
@graphs_option(*EIGHT)
@write_option
def main(graphs: list[GraphFile], write: bool) -> None:
    report, rows = Report(write), []
    edges = {graph.name: graph.edges("shuffled") for graph in graphs}
    first_two = list(edges)[:2]
    warm = Stream(edges[first_two[0]], 1)  # so that no step's time is that of loading kernels
    cases = [(name, 1, (8, 12, 8), 0) for name in edges] + [
        (name, *case) for case in CASES for name in first_two
    ]
    shards = fresh(warm.live, 2, 2)
    under_load(shards, shards.resize(3, DEFAULT_BATCH_SIZE), warm)
    for name, count, ks, kills in cases:
        title = name + f", {count} shards" * (count > 1) + f", {kills} kills" * (kills > 0)
        rows += resize_rows(report, edges[name], title, count, ks, kills)
    header = "Resize", "Moves / fewest", "RF", "/ fresh", "/ fresh `--live`", "Seconds", "Longest step"
    report.table("resize", header, rows)

    rebalanced = [edges[name] for name in first_two]
    titles = [f"{share:.0%}" + f", {count} shards" * (count > 1) for count, share in ALLOWANCES]
    report.table(
        "rebalance", ["RF / fresh", "Before", *titles], [rebalance_row(rebalanced, each) for each in STARTS]
    )
    report.finish()


if __name__ == "__main__":
    main()
