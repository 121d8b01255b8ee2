"""`cuttana` beside its authors' code and its baselines, at k = 8 with vertex balance.

python -m benchmarks.cuttana --peer cuttana=PATH [--data DIR] [--runs 2] [--write]
"""

import tempfile
from pathlib import Path

import click
import numpy as np

from benchmarks.frame import adjacency_peers as peer
from benchmarks.frame.engine import partitioned, warm_partition
from benchmarks.frame.graphs import load_graph
from benchmarks.frame.options import data_option, peer_option, runs_option, write_option
from benchmarks.frame.process import partition
from benchmarks.frame.report import Report, add_means
from cutwater.jit import Array
from cutwater.partitioners.offline.measures import measure_cut
from cutwater.partitioners.offline.results import added_measures
from cutwater.partitioners.registry import SUB_PARTITIONS

K, PEER = 8, "cuttana"
FEW, MANY = 256, int(SUB_PARTITIONS.default)
"""Sub-partitions of each part: as in the authors' scripts, and as in their paper."""

RECORDED = dict(zip(peer.SIX, (0.065, 0.335, 0.455, 0.516, 0.212, 0.055), strict=True))
"""The share of edges that the authors' code cuts, from the data's SOURCES.md."""


def measured(report: Report, edges: Array, algorithm: str, **options: int | str) -> dict[str, float]:
    engine = partitioned(edges, algorithm, K, options=options)
    homes, by_edges = engine.vertex_parts(), options.get("balance") == "edges"
    sizes = np.bincount(
        homes[engine.graph.pairs_of(np.arange(engine.edges, dtype=np.int32))].ravel() if by_edges else homes
    )
    report.hold(f"{algorithm} {options} keeps to the cap", sizes.max() <= engine.settings.cap(sizes.sum()))
    return added_measures(engine)


@click.command(help=__doc__)
@data_option
@peer_option(PEER, required=True)
@runs_option
@write_option
def main(data: Path, peers: dict[str, Path], runs: int, write: bool) -> None:
    report, cuts, baselines, times = Report("papers.md", write), [], [], []
    for name in peer.SIX:
        click.echo(name, err=True)
        edges = load_graph(data, name)
        with tempfile.TemporaryDirectory() as folder:
            graph = peer.write_adjacency(edges, Path(folder, "g.graph"), headed=False)
            headed = peer.write_adjacency(edges, Path(folder, "g.adj"), headed=True)
            warm_partition(graph, "cuttana", K)
            ours, theirs = [], []
            for _ in range(runs):
                ours.append(warm_partition(graph, "cuttana", K)["seconds"])
                theirs.append(peer.cuttana(peers[PEER], headed, K, FEW))
            process = partition(graph, "cuttana", K, "-o", graph.with_name("ours"))
            peer.cuttana(peers[PEER], headed, K, MANY)
            their_few, their_many = (
                measure_cut(edges, peer.cuttana_homes(headed, K, count), K).edge_cut for count in (FEW, MANY)
            )
        work, their_work = min(ours), min(run.figure("Program runtime timer") for run in theirs)
        processes = process.seconds / min(run.seconds for run in theirs)
        times.append([name, work, their_work, work / their_work, processes])
        report.hold(f"cuttana is no slower than theirs on {name}", work <= their_work)

        cuttana, fennel, ldg = (measured(report, edges, each) for each in ("cuttana", "fennel", "ldg"))
        cut, few = cuttana["edge_cut"], measured(report, edges, "cuttana", **{SUB_PARTITIONS.name: FEW})
        cuts.append([name, cut, RECORDED[name], cut / RECORDED[name], their_many, few["edge_cut"], their_few])
        by_edges = measured(report, edges, "cuttana", balance="edges")["edge_cut"]
        volume = cuttana["communication_volume"] / fennel["communication_volume"]
        baselines.append(
            [name, fennel["edge_cut"], ldg["edge_cut"], cut / fennel["edge_cut"], volume, by_edges]
        )
    add_means(cuts, baselines, times)
    report.hold("cuttana cuts no more than is recorded for its authors' code", cuts[-1][3] <= 1)
    header = ["Edge cut", "Ours", "Recorded", "Ratio", f"Theirs, {MANY:,}", f"Ours, {FEW}", f"Theirs, {FEW}"]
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
