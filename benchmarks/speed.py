"""The time and memory of `partition` on one large shuffled graph, as k and the edges grow.

python -m benchmarks.speed [-g FILE] [--peer 2ps-k32=PATH --peer 2ps-k256=PATH] [--write]

With --peer, the C++ of 2PS-L's authors runs too. The two sides take turns, and the best run of each counts.
"""

import tempfile
from itertools import product
from pathlib import Path

import click
import numpy as np

from benchmarks.frame import two_phase_peer as peer
from benchmarks.frame.graphs import GraphFile, graphs_option, write_binary, write_text
from benchmarks.frame.options import peer_option, write_option
from benchmarks.frame.process import Run, partition
from benchmarks.frame.report import Report
from cutwater.jit import Array

KS, PEER_KS = (4, 32, 256, 1024), (32, 256)
BINARY_TARGETS = {"2ps-l": 4, "2ps-hdrf": 5, "hdrf": 8}
"""How many times as fast as the C++ each algorithm must be from binary input."""
TEXT_TARGETS = {"--assume-simple": 4, "--undirected": 2}
"""The same from text to text: out of core, and in memory."""
MOST_FOR_K, MOST_FOR_EDGES, MOST_MEMORY = 1.3, 13, 1.2
"""Limits on `2ps-l`'s time at k = 256 over that at 32, and on the time and memory of ten times the edges."""
_LONG_RUN = 15
"""Past so many seconds the peer's batch size is a small share of its time, and it runs only once."""


def tenth_of(edges: Array) -> Array:
    """A tenth of the edges, on all the vertices: the first edge of each vertex, and the earliest others."""
    firsts = np.full(edges.max() + 1, len(edges))
    for ends in edges.T:
        np.minimum.at(firsts, ends, np.arange(len(edges)))
    kept = np.zeros(len(edges), bool)
    kept[firsts[firsts < len(edges)]] = True
    kept[np.flatnonzero(~kept)[: max(len(edges) // 10 - kept.sum(), 0)]] = True
    return edges[kept]


def _passes(runs: list[Run]) -> float:
    return min(run.summary["seconds"] for run in runs)


def _program(peers: dict[str, Path], k: int) -> Path | None:
    return peer.build_for(peers, k) if k in PEER_KS else None


def from_binary(report: Report, peers: dict[str, Path], binary: Path, text: Path) -> None:
    """Neither side writes a result."""
    rows, seconds = [], {}
    for algorithm, k in product(BINARY_TARGETS, KS):
        ours: list[Run] = []
        theirs: list[Run] = []
        for megabytes in peer.BATCH_MEGABYTES:
            if (program := _program(peers, k)) and not (theirs and theirs[0].seconds > _LONG_RUN):
                theirs.append(peer.run(program, text, algorithm, k, megabytes))
            ours.append(partition(binary, algorithm, k, "--assume-simple"))
        passes, process = _passes(ours), min(run.seconds for run in ours)
        title, seconds[algorithm, k], race = f"`{algorithm}`, k = {k:,}", passes, [""] * 4
        if theirs:
            their_passes = min(run.figure("partitioning time") for run in theirs)
            ratios = their_passes / passes, min(run.seconds for run in theirs) / process
            race = [
                f"{their_passes:.2f}",
                f"{ratios[0]:.1f}×",
                f"{BINARY_TARGETS[algorithm]}×",
                f"{ratios[1]:.1f}×",
            ]
            report.hold(f"{title} from binary", ratios[0] >= BINARY_TARGETS[algorithm])
        rows.append([title, f"{passes:.2f}", f"{process:.2f}", *race])
    header = "Seconds", "Passes", "Process", "C++ passes", "Over our passes", "Target", "Over our process"
    report.table("binary", header, rows)
    growth = seconds["2ps-l", 256] / seconds["2ps-l", 32]
    report.hold(f"2ps-l takes at most {MOST_FOR_K} times as long at k = 256", growth <= MOST_FOR_K)


def from_text(report: Report, peers: dict[str, Path], text: Path) -> None:
    """Whole processes that write a text result, one run each."""
    rows, result = [], text.with_name("result.txt")
    for algorithm, k in product(BINARY_TARGETS, PEER_KS):
        title, race = f"`{algorithm}`, k = {k}", [""] * 3
        ours = {flag: partition(text, algorithm, k, flag, "-o", result).seconds for flag in TEXT_TARGETS}
        result.unlink()
        if program := _program(peers, k):
            peer.forget_binary(text)
            writing = "-write_parts", "-parts_filename", result.with_suffix("")
            theirs = peer.run(program, text, algorithm, k, peer.BATCH_MEGABYTES[0], *writing).seconds
            result.unlink()
            race = [f"{theirs:.2f}", *(f"{theirs / each:.1f}×" for each in ours.values())]
            for flag, target in TEXT_TARGETS.items():
                report.hold(f"{title} from text, with {flag}", theirs >= target * ours[flag])
        rows.append([title, *(f"{each:.2f}" for each in ours.values()), *race])
    report.table(
        "text", ["Seconds", "Out of core", "In memory", "C++", "Over out of core", "Over in memory"], rows
    )


def by_edges(report: Report, inputs: dict[str, list[Path]]) -> None:
    """All the edges beside a tenth of them, out of core at k = 32. The best of three runs counts."""
    rows = []
    for algorithm, (kind, files) in product(BINARY_TARGETS, inputs.items()):
        flags = "--assume-simple", *("-o", files[0].with_name("result.tsv")) * (kind != "binary")
        rounds = [[partition(file, algorithm, 32, *flags) for file in files] for _ in range(3)]
        small, large = map(list, zip(*rounds, strict=True))
        least, most = (min(run.peak_bytes for run in runs) for runs in (small, large))
        title, longer = f"`{algorithm}`, {kind}", _passes(large) / _passes(small)
        rows.append([title, f"{longer:.1f}", f"{most / least:.2f}", f"{most / 1e6:.0f}"])
        report.hold(f"{title}: at most {MOST_FOR_EDGES} times as long", longer <= MOST_FOR_EDGES)
        report.hold(f"{title}: at most {MOST_MEMORY} times the memory", most <= MOST_MEMORY * least)
    report.table("edges", ["Ten times the edges", "Time, ratio", "Memory, ratio", "Peak MB"], rows)


@click.command(help=__doc__)
@graphs_option("actor", several=False)
@peer_option(*peer.NAMES)
@write_option
def main(graph: GraphFile, peers: dict[str, Path], write: bool) -> None:
    report, edges = Report(write), graph.edges("shuffled")
    sizes = {"tenth": tenth_of(edges), "all": edges}
    with tempfile.TemporaryDirectory() as folder:
        binary = [write_binary(each, Path(folder, f"{name}.bin")) for name, each in sizes.items()]
        text = [write_text(each, Path(folder, f"{name}.txt")) for name, each in sizes.items()]
        for algorithm, flag in product(BINARY_TARGETS, TEXT_TARGETS):  # compiles the kernels
            partition(text[0], algorithm, PEER_KS[0], flag, "-o", Path(folder, "result.tsv"))
        if program := _program(peers, PEER_KS[0]):  # makes the peer's binary copy
            peer.run(program, text[-1], "2ps-l", PEER_KS[0])
        from_binary(report, peers, binary[-1], text[-1])
        from_text(report, peers, text[-1])
        by_edges(report, {"binary": binary, "text to text": text})
    report.finish()


if __name__ == "__main__":
    main()
