"""Whole processes beside the fastest peer on files, and beside an earlier release. Each figure is a median.

python -m benchmarks.fastest hep --peer hep=PATH [--write]
python -m benchmarks.fastest 2ps-l --peer 2ps=PATH [--peer 2ps-k32=PATH] [--write]
python -m benchmarks.fastest live|first-run CHECKOUT [--write]
python -m benchmarks.fastest memory|out-of-core [--write]
"""

import os
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain, repeat
from pathlib import Path
from statistics import median
from unittest import mock

import click
import numpy as np

from benchmarks.frame import two_phase_peer
from benchmarks.frame.graphs import (
    GraphFile,
    copies_of,
    graphs_option,
    mixed_stream,
    write_binary,
    write_text,
)
from benchmarks.frame.kafka import new_graphs
from benchmarks.frame.options import ROOT, checkout_argument, peer_option, write_option
from benchmarks.frame.process import Run, measure, partition
from benchmarks.frame.report import Report
from benchmarks.speed import tenth_of
from cutwater.jit import Array
from cutwater.partitioners.registry import DEFAULT_ALGORITHM
from cutwater.schemas.events import INSERT, Event, batch_of
from cutwater.schemas.records.event_json import encode_lines

K, ROUNDS, MEGABYTE = 32, 3, 1e6
_TWO_PHASE_BUILDS = {"2ps": "Over the authors' build", "2ps-k32": "Over a tuned build"}


@click.group(help=__doc__)
def main() -> None:
    pass


def _in_turns(*programs: Callable[[], Run]) -> list[Run]:
    """Each program's run of median time."""
    rounds = [[program() for program in programs] for _ in range(ROUNDS)]
    return [sorted(runs, key=lambda run: run.seconds)[ROUNDS // 2] for runs in zip(*rounds, strict=True)]


def _large(graphs: Sequence[GraphFile]) -> dict[str, Array]:
    """The first graph shuffled, and ten linked copies of each other one."""
    first, *others = graphs
    return {
        first.name: first.edges("shuffled"),
        **{f"{each.name}-10": copies_of(each.edges(), 10) for each in others},
    }


@main.command()
@graphs_option("actor", "dblp")
@peer_option("hep")
@write_option
def hep(graphs: list[GraphFile], peers: dict[str, Path], write: bool) -> None:
    """The default with --assume-simple, beside mayerrn/hybrid_edge_partitioner. Both read binary files."""
    if not peers:
        raise click.UsageError("Give --peer hep=PATH.")
    report, rows = Report(write), []
    for name, edges in _large(graphs).items():
        with tempfile.TemporaryDirectory() as folder:
            text, binary = (
                write_text(edges, Path(folder, "edges.txt")),
                write_binary(edges, Path(folder, "edges.bin")),
            )
            programs = [
                partial(measure, peers["hep"], "-filename", text, "-p", K, "-hdf", 100, folder=Path(folder))
            ]
            programs += [
                partial(partition, binary, DEFAULT_ALGORITHM, K, "--assume-simple", "--effort", effort)
                for effort in ("low", "normal")
            ]
            for program in programs:  # HEP makes its binary copy, and we compile
                program()
            theirs, low, normal = _in_turns(*programs)
        rf = theirs.figure("replication factor")
        for title, run in ("HEP", theirs), ("`low`", low), ("`normal`", normal):
            own = rf if run is theirs else run.summary["rf"]
            seconds, megabytes = f"{run.seconds:.1f}", f"{run.peak_bytes / MEGABYTE:.0f}"
            rows.append(
                [f"{name}, {title}", own, own / rf, seconds, f"{run.seconds / theirs.seconds:.2f}", megabytes]
            )
        report.hold(f"{name}: low takes at most 1.1 of the time", low.seconds <= 1.1 * theirs.seconds)
        report.hold(f"{name}: low has at most 1.01 of the RF", low.summary["rf"] <= 1.01 * rf)
        report.hold(
            f"{name}: low takes at most 200 MB more", low.peak_bytes <= theirs.peak_bytes + 200 * MEGABYTE
        )
        report.hold(f"{name}: normal takes at most 3 times as long", normal.seconds <= 3 * theirs.seconds)
        report.hold(f"{name}: normal has a lower RF", normal.summary["rf"] < rf)
    report.table("hep", ["", "RF", "/ HEP's", "Seconds", "/ HEP's", "MB"], rows)
    report.finish()


@main.command("2ps-l")
@graphs_option("actor", several=False)
@peer_option(*_TWO_PHASE_BUILDS)
@write_option
def two_phase(graph: GraphFile, peers: dict[str, Path], write: bool) -> None:
    """`2ps-l --assume-simple` beside its authors' C++, which writes no result. From text, we write one."""
    if not peers:
        raise click.UsageError("Give --peer 2ps=PATH.")
    report, rows, edges = Report(write), [], graph.edges("shuffled")
    with tempfile.TemporaryDirectory() as folder:
        text, binary = (
            write_text(edges, Path(folder, "all.txt")),
            write_binary(edges, Path(folder, "all.bin")),
        )

        def theirs(program: Path, converts: bool) -> Run:
            if converts:
                two_phase_peer.forget_binary(text)
            return two_phase_peer.run(program, text, "2ps-l", K)

        for title, file, flags in (
            ("From binary", binary, ()),
            ("Text to text", text, ("-o", f"{folder}/out")),
        ):
            programs = [partial(partition, file, "2ps-l", K, "--assume-simple", *flags)]
            programs += [partial(theirs, program, file is text) for program in peers.values()]
            for program in programs:  # the C++ makes its binary copy, and we compile
                program()
            ours, *others = _in_turns(*programs)
            rows.append(
                [title, f"{ours.seconds:.2f}", *(f"{run.seconds / ours.seconds:.1f}×" for run in others)]
            )
            for name, run in zip(peers, others, strict=True):
                report.hold(f"{title}: 4 times as fast as {name}", run.seconds >= 4 * ours.seconds)
    report.table("2ps-l", ["", "Seconds", *(_TWO_PHASE_BUILDS[name] for name in peers)], rows)
    report.finish()


@main.command()
@graphs_option("actor", "dblp")
@write_option
def memory(graphs: list[GraphFile], write: bool) -> None:
    """The peak memory of `partition --live` with the default algorithm, in one run each."""
    report, rows = Report(write), []
    with tempfile.TemporaryDirectory() as folder:
        for (name, edges), most in zip(_large(graphs).items(), chain([50], repeat(80)), strict=False):
            few, whole = Path(folder, "few.bin"), Path(folder, "all.bin")
            partition(write_binary(edges[:2_000_000], few), DEFAULT_ALGORITHM, K, "--live")  # compiles
            run = partition(write_binary(edges, whole), DEFAULT_ALGORITHM, K, "--live", "--undirected")
            size = run.peak_bytes / len(edges)
            rows.append([name, f"{size:.1f}", f"{run.seconds:.0f}", run.summary["rf"]])
            report.hold(f"{name} takes at most {most} bytes an edge", size <= most)
    report.table("live-memory", ["", "Bytes for each edge", "Seconds", "RF"], rows)
    report.finish()


@main.command()
@checkout_argument
@graphs_option("twitter", "dblp", "cornell")
@write_option
def live(checkout: Path, graphs: list[GraphFile], write: bool) -> None:
    """`partition --live` on the mixed stream, beside another CHECKOUT of Cutwater."""
    report, rows, stream = Report(write), [], mixed_stream(graphs)
    with tempfile.TemporaryDirectory() as folder:
        few, whole = Path(folder, "few.jsonl"), Path(folder, "all.jsonl")
        few.write_bytes(encode_lines(stream.rows(slice(300_000)))[0])
        whole.write_bytes(encode_lines(stream)[0])
        for algorithm, target in (DEFAULT_ALGORITHM, 2), ("cg-dgp", 3):
            for each in ROOT, checkout:  # compiles the kernels
                partition(few, algorithm, 8, "--live", "--batch-size", 5_000, folder=each)
            ours, theirs = _in_turns(
                *(partial(partition, whole, algorithm, 8, "--live", folder=each) for each in (ROOT, checkout))
            )
            speed, rf = theirs.seconds / ours.seconds, ours.summary["rf"] / theirs.summary["rf"]
            rows.append([f"`{algorithm}`", f"{ours.seconds:.1f}", f"{speed:.2f}", ours.summary["rf"], rf])
            report.hold(f"{algorithm} is {target} times as fast", speed >= target)
            report.hold(f"{algorithm} has at most 1% more RF", rf <= 1.01)
    report.table("live-speed", ["", "Seconds", "Times as fast as 0.1", "RF", "/ 0.1's"], rows)
    report.finish()


@main.command("out-of-core")
@graphs_option("actor", several=False)
@write_option
def out_of_core(graph: GraphFile, write: bool) -> None:
    """The algorithms that read vertices, on a graph that is sorted by vertex, and on a tenth of its edges."""
    report, rows, edges = Report(write), [], graph.edges("shuffled")
    with tempfile.TemporaryDirectory() as folder:
        tenth, whole = (
            write_binary(each[np.argsort(each[:, 0], kind="stable")], Path(folder, f"{len(each)}.bin"))
            for each in (tenth_of(edges), edges)
        )
        for algorithm in "heistream-edge", "cuttana", "fennel", "ldg":
            partition(tenth, algorithm, K, "--assume-simple")  # compiles the kernels
            small, large = _in_turns(
                *(partial(partition, each, algorithm, K, "--assume-simple") for each in (tenth, whole))
            )
            usual = partition(whole, algorithm, K)
            name = "edge_cut" if "edge_cut" in usual.summary else "rf"
            growth, quality = large.peak_bytes / small.peak_bytes, large.summary[name] / usual.summary[name]
            sizes = (f"{run.peak_bytes / MEGABYTE:,.0f}" for run in (large, usual))
            rows.append(
                [f"`{algorithm}`", f"{growth:.2f}", *sizes, quality, f"{large.seconds / usual.seconds:.2f}"]
            )
            report.hold(f"{algorithm} takes at most 1.3 times the memory", growth <= 1.3)
            report.hold(f"{algorithm} is within 2% of the run in memory", quality <= 1.02)
    header = ["", "Memory, over a tenth's", "MB", "MB in memory", "RF or cut, ratio", "Time, ratio"]
    report.table("out-of-core", header, rows)
    report.finish()


@main.command("first-run")
@checkout_argument
@write_option
def first_run(checkout: Path, write: bool) -> None:
    """With an empty kernel cache, beside another CHECKOUT of Cutwater."""
    report, rows = Report(write), []
    with tempfile.TemporaryDirectory() as folder, new_graphs(None) as new_graph:
        (three := Path(folder, "three.txt")).write_text("1 2\n2 3\n3 1\n")

        def start_agent(code: Path) -> None:
            (graph := new_graph()).send([batch_of([Event(INSERT, "a", "b")])])
            with graph.running("--live", "--no-web", code=code) as agent:
                graph.await_commit_set(lambda commit_set: commit_set.edges == 1, agent)

        def seconds(work: Callable[[Path], object], code: Path) -> float:
            with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder)):
                started = time.perf_counter()
                work(code)
                return time.perf_counter() - started

        cases: dict[str, Callable[[Path], object]] = {
            "Three edges": lambda code: partition(three, DEFAULT_ALGORITHM, 8, folder=code),
            "The same, k = 2": lambda code: partition(three, DEFAULT_ALGORITHM, 2, folder=code),
            "The agent's first event": start_agent,
        }
        for name, work in cases.items():
            rounds = [[seconds(work, code) for code in (ROOT, checkout)] for _ in range(ROUNDS)]
            ours, theirs = map(median, zip(*rounds, strict=True))
            rows.append([name, f"{ours:.0f}", f"{theirs:.0f}", f"{ours / theirs:.2f}"])
            report.hold(f"{name}: at most half as long", ours <= theirs / 2)
    report.table("first-run", ["Seconds", "Now", "0.1", "Ratio"], rows)
    report.finish()


if __name__ == "__main__":
    main()
