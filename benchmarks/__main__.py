"""`python -m benchmarks`: measures the tables of the README and docs/results, and writes them there."""

import pkgutil
import time
import traceback
from collections.abc import Sequence
from pathlib import Path

import click

from benchmarks.frame import pages
from benchmarks.frame.bench import Bench
from benchmarks.frame.process import ROOT, cutwater

USUAL = {
    "headline": "throughput:headline",
    "throughput": "throughput:throughput",
    "latency": "latency:latency",
    "graphs": "quality:graphs",
    "algorithms": "quality:algorithms",
    "default": "quality:default",
    "options": "quality:options",
    "edge-cut": "quality:edge_cut",
    "moves": "quality:moves",
    "deletes": "quality:deletes",
    "files": "files:files",
    "workers": "workers:workers",
    "restart": "workers:restart",
    "resize": "workers:resize",
    "readers": "readers:readers",
    "producers": "producers:producers",
}
"""Each table's name, and the function that measures it. They run in this order, which `restart` needs."""
ON_REQUEST = {
    "hep": "large:beside_hep",
    "kaminpar": "large:beside_kaminpar",
    "threads": "large:threads",
    "shards": "plans:shards",
    "pauses": "plans:pauses",
    "sinks": "readers:sinks",
    "stalls": "stalls:stalls",
    "graphx-bytes": "graphx.answers:shuffled_bytes",
    "graphx-100mbit": "graphx.time_saved:slow_links",
}
"""The tables of large graphs, which take long, and those that need Neo4j, three brokers or Spark."""
TABLES = USUAL | ON_REQUEST


@click.command(epilog=f"The usual tables: {', '.join(USUAL)}.\n\nOnly when named: {', '.join(ON_REQUEST)}.")
@click.argument("names", nargs=-1, type=click.Choice(list(TABLES)), metavar="[TABLE]...")
@click.option("--write", is_flag=True, help="Put each table in its page as soon as it is measured.")
@click.option(
    "-g",
    "--graph",
    "given",
    multiple=True,
    metavar="FILE",
    help="A file, or a graph's name in --data, in place of each table's own graphs. Repeatable.",
)
@click.option(
    "--data",
    type=click.Path(file_okay=False, path_type=Path),
    default=ROOT.parent / "shared" / "data",
    help="The folder of the named graphs.  [default: ../shared/data]",
)
@click.option("-b", "--bootstrap", help="A cluster to fill with test topics, in place of a local broker.")
@click.option(
    "--hep",
    type=click.Path(exists=True, dir_okay=False, executable=True, resolve_path=True, path_type=Path),
    help="HEP's program, to run beside ours in the table `hep`.",
)
def main(
    names: Sequence[str],
    write: bool,
    given: Sequence[str],
    data: Path,
    bootstrap: str | None,
    hep: Path | None,
) -> None:
    """Measure the named tables, or else the usual ones, and print them.

    A slow result is reported like any other. A wrong one fails its table, and the other tables still run.
    """
    if write and (given or bootstrap):
        raise click.UsageError("The pages describe the named graphs on a local broker. Leave out --write.")
    failed = []
    with Bench(data, given, bootstrap, hep) as bench:
        compile_kernels()
        for name in [each for each in TABLES if each in (names or USUAL)]:
            started = time.perf_counter()
            try:
                text = pages.markdown(pkgutil.resolve_name(f"benchmarks.{TABLES[name]}")(bench))
                click.echo(f"\n{name}, in {time.perf_counter() - started:.0f} s\n{text}")
                if write:
                    pages.write(name, text)
            except Exception as error:
                cause = error.message if isinstance(error, click.ClickException) else traceback.format_exc()
                click.echo(f"\n{name} failed: {cause}", err=True)
                failed.append(name)
    if failed:
        raise click.ClickException(f"These tables failed: {' '.join(failed)}")


def compile_kernels() -> None:
    click.echo("Compiling any kernels that are not cached, so that no table counts the compiler.", err=True)
    cutwater("warm-up")


if __name__ == "__main__":
    main()
