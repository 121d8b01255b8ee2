"""`cuttana` beside its authors' code and its baselines, at k = 8 with vertex balance.

python -m benchmarks.cuttana [-g FILE]... [--peer cuttana=PATH] [--runs 2] [--write]
"""

import math
import tempfile
from pathlib import Path

import click
import numpy as np

from benchmarks.frame import adjacency_peers as peer
from benchmarks.frame.engine import partitioned, warm_partition
from benchmarks.frame.graphs import SIX, GraphFile, graphs_option
from benchmarks.frame.options import peer_option, runs_option, write_option
from benchmarks.frame.process import partition
from benchmarks.frame.report import Report, add_means
from cutwater.embedded.measures import measures_of
from cutwater.jit import Array
from cutwater.partitioners.offline.measures import measure_cut
from cutwater.partitioners.registry import SUB_PARTITIONS

K, PEER = 8, "cuttana"
FEW, MANY = 256, int(SUB_PARTITIONS.default)
"""Sub-partitions of each part: as in the authors' scripts, and as in their paper."""


def measured(report: Report, edges: Array, algorithm: str, **options: int | str) -> dict[str, float]:
    engine = partitioned(edges, algorithm, K, options=options)
    parts, by_edges = engine.vertex_parts(), options.get("balance") == "edges"
    sizes = np.bincount(
        parts[engine.graph.pairs_of(np.arange(engine.edges, dtype=np.int32))].ravel() if by_edges else parts
    )
    report.hold(f"{algorithm} {options} keeps to the cap", sizes.max() <= engine.settings.cap(sizes.sum()))
    return measures_of(engine)


@click.command(help=__doc__)
@graphs_option(*SIX)
@peer_option(PEER)
@runs_option
@write_option
def main(graphs: list[GraphFile], peers: dict[str, Path], runs: int, write: bool) -> None:
    report, cuts, baselines, times = Report(write), [], [], []
    for file in graphs:
        name, edges = file.name, file.edges()
        click.echo(name, err=True)
        with tempfile.TemporaryDirectory() as folder:
            graph = peer.write_adjacency(edges, Path(folder, "g.graph"), headed=False)
            headed = peer.write_adjacency(edges, Path(folder, "g.adj"), headed=True)
            warm_partition(graph, "cuttana", K)
            ours, theirs = [], []
            for _ in range(runs):
                ours.append(warm_partition(graph, "cuttana", K)["seconds"])
                theirs += [peer.cuttana(program, headed, K, FEW) for program in peers.values()]
            process = partition(graph, "cuttana", K, "-o", graph.with_name("ours"))
            their_few = their_many = math.nan
            if peers:
                peer.cuttana(peers[PEER], headed, K, MANY)
                their_few, their_many = (
                    measure_cut(edges, peer.cuttana_parts(headed, K, count), K).edge_cut
                    for count in (FEW, MANY)
                )
        work, their_work = min(ours), peer.least(theirs, "Program runtime timer")
        processes = process.seconds / peer.least(theirs)
        times.append([name, work, their_work, work / their_work, processes])
        report.hold(f"cuttana is no slower than theirs on {name}", not work > their_work)

        cuttana, fennel, ldg = (measured(report, edges, each) for each in ("cuttana", "fennel", "ldg"))
        cut, few = cuttana["edge_cut"], measured(report, edges, "cuttana", **{SUB_PARTITIONS.name: FEW})
        cuts.append([name, cut, their_many, few["edge_cut"], their_few])
        by_edges = measured(report, edges, "cuttana", balance="edges")["edge_cut"]
        volume = cuttana["communication_volume"] / (fennel["communication_volume"] or math.nan)
        baselines.append(
            [
                name,
                fennel["edge_cut"],
                ldg["edge_cut"],
                cut / (fennel["edge_cut"] or math.nan),
                volume,
                by_edges,
            ]
        )
    add_means(cuts, baselines, times)
    report.hold(
        f"cuttana cuts no more than its authors' code with their {FEW}", not cuts[-1][1] > cuts[-1][-1]
    )
    header = ["Edge cut", f"Ours, {MANY:,}", f"Theirs, {MANY:,}", f"Ours, {FEW}", f"Theirs, {FEW}"]
    report.table("cuttana cut", header, cuts)
    header = [
        "Edge cut",
        "`fennel`",
        "`ldg`",
        "`cuttana` / `fennel`",
        "The same, by volume",
        "`--balance edges`",
    ]
    report.table("cuttana baselines", header, baselines)
    report.table("cuttana time", ["Seconds", "Ours", "Theirs", "Ratio", "Ratio of processes"], times)
    report.finish()


if __name__ == "__main__":
    main()
