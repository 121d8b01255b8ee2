"""`heistream-edge` beside its authors' code and our other algorithms, and its time as k grows.

python -m benchmarks.heistream [-g FILE]... [--peer heistream_edge=PATH] [--runs 2] [--write]
"""

import tempfile
from pathlib import Path

import click

from benchmarks.frame import adjacency_peers as peer
from benchmarks.frame.engine import partitioned, warm_partition
from benchmarks.frame.graphs import SIX, GraphFile, graphs_option
from benchmarks.frame.options import peer_option, runs_option, write_option
from benchmarks.frame.process import partition
from benchmarks.frame.report import Report, add_means

ALGORITHM, PEER = "heistream-edge", "heistream_edge"
K, LARGE_K = 32, 4096
MOST_RF, MOST_SLOWING = 1.03, 2


@click.command(help=__doc__)
@graphs_option(*SIX)
@peer_option(PEER)
@runs_option
@write_option
def main(graphs: list[GraphFile], peers: dict[str, Path], runs: int, write: bool) -> None:
    report, quality, times = Report(write), [], []
    for file in graphs:
        name, edges = file.name, file.edges()
        click.echo(name, err=True)
        with tempfile.TemporaryDirectory() as folder:
            graph = peer.write_adjacency(edges, Path(folder, "g.graph"), headed=False)
            warm_partition(graph, ALGORITHM, K)
            ours, large, theirs = [], [], []
            for _ in range(runs):
                ours.append(warm_partition(graph, ALGORITHM, K))
                large.append(warm_partition(graph, ALGORITHM, LARGE_K))
                theirs += [peer.heistream(program, graph, K) for program in peers.values()]
            process = partition(graph, ALGORITHM, K, "-o", graph.with_name("ours"))
        rf, their_rf = ours[0]["rf"], peer.least(theirs[:1], "Replication factor")
        modes = [partitioned(edges, ALGORITHM, K, options={"mode": m}).rf for m in ("r-subset", "maximal")]
        rivals = [partitioned(edges, rival, K).rf for rival in ("2ps-hdrf", "hdrf")]
        quality.append([name, rf, their_rf, rf / their_rf, *modes, *rivals])
        work, their_work = (min(run["seconds"] for run in ours), peer.least(theirs, "Total time (s)"))
        slowing = min(run["seconds"] for run in large) / work
        processes = process.seconds / peer.least(theirs)
        times.append([name, work, their_work, work / their_work, processes, slowing])
        report.hold(f"RF is within {MOST_RF} of theirs on {name}", not rf > MOST_RF * their_rf)
        report.hold(f"it is no slower than theirs on {name}", not work > their_work)
        report.hold(
            f"k = {LARGE_K} takes at most {MOST_SLOWING} times as long on {name}", slowing <= MOST_SLOWING
        )
    add_means(quality, times)
    header = ["RF", "Ours", "Theirs", "Ratio", "r-subset", "maximal", "`2ps-hdrf`", "`hdrf`"]
    report.table("heistream rf", header, quality)
    header = ["Seconds", "Ours", "Theirs", "Ratio", "Ratio of processes", f"k = {LARGE_K:,} over k = {K}"]
    report.table("heistream time", header, times)
    report.finish()


if __name__ == "__main__":
    main()
