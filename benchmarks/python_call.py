"""`cutwater.partition` on an array, beside `cutwater partition` on the same edges in a binary file.

python -m benchmarks.python_call [-g FILE] [--rounds N] [--write]
"""

import sys
import tempfile
from pathlib import Path
from statistics import median

import click

from benchmarks.frame.graphs import ORDERS, GraphFile, graphs_option, write_binary
from benchmarks.frame.options import write_option
from benchmarks.frame.process import measure, partition
from benchmarks.frame.report import Report
from cutwater.partitioners.registry import DEFAULT_ALGORITHM

K = 32
_CALLER = f"""
import sys, time, numpy, cutwater
edges = numpy.fromfile(sys.argv[1], "<u4").reshape(-1, 2)
started = time.perf_counter()
result = cutwater.partition(edges, {K}, undirected=True)
print("seconds", time.perf_counter() - started, "rf", result.rf)
"""


@click.command(help=__doc__)
@graphs_option("actor", several=False)
@click.option("--rounds", default=3, show_default=True)
@write_option
def main(graph: GraphFile, rounds: int, write: bool) -> None:
    report, rows = Report(write), []

    def both(file: Path) -> list[float]:
        call = measure(sys.executable, "-c", _CALLER, file)
        command = partition(file, DEFAULT_ALGORITHM, K, "--undirected", "--format", "pairs")
        return [call.figure("seconds"), command.seconds, call.figure("rf"), command.summary["rf"]]

    with tempfile.TemporaryDirectory() as folder:
        for order in ORDERS:
            edges, file = graph.edges(order), Path(folder) / "edges.bin"
            both(write_binary(edges[:100_000], file))  # compiles the kernels
            write_binary(edges, file)
            call, command, *rfs = map(median, zip(*(both(file) for _ in range(rounds)), strict=True))
            rows.append([f"{graph.name}, {order}", f"{call:.1f}", f"{command:.1f}", call / command, *rfs])
            report.hold(f"{order}: the call takes no longer than the command", call <= command)
    report.table(
        "python-call", ["Graph", "Call, s", "Command, s", "Ratio", "Call's RF", "Command's RF"], rows
    )
    report.finish()


if __name__ == "__main__":
    main()
