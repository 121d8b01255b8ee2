"""The tests' fault harnesses in their long forms. They measure nothing, and fail on a wrong commit.

python -m benchmarks.faults agents [--faults 200] [--worker-faults 50] [--seed 0] [--no-transactions]
python -m benchmarks.faults cluster [--faults 300] [--seed 0] [--logs DIR]
"""

import itertools
import random
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import click

from cutwater.local_kafka import LocalKafka
from tests.faults import harness, worker_group
from tests.faults.cluster import harness as cluster_harness
from tests.faults.cluster.kinds import KINDS as CLUSTER_KINDS

_FAULTS_A_ROUND = 50
"""A round has a new cluster and ends with the oracle, so that a wrong commit shows within half an hour."""

_seed_option = click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, help="Fixes the events and the faults."
)


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.option("--faults", type=click.IntRange(0), default=200, show_default=True, help="Of a single shard.")
@click.option(
    "--worker-faults", type=click.IntRange(0), default=50, show_default=True, help="Of four shards."
)
@_seed_option
@click.option("--jobs", type=click.IntRange(1), default=4, show_default=True, help="Graphs at once.")
@click.option("--transactions/--no-transactions", default=True, help="Without them it must fail.")
def agents(faults: int, worker_faults: int, seed: int, jobs: int, transactions: bool) -> None:
    """Strike agents on a single broker, and check every commit with an oracle."""
    with ExitStack() as stack:
        with LocalKafka() as other:
            rig = stack.enter_context(harness.rig_beside(other.address))._replace(transactions=transactions)
        chosen = harness.every_variant(faults) + harness.every_variant(worker_faults, worker_group.KINDS)
        harness.inject(rig, chosen, seed, jobs, _numbered_lines())
    click.echo(f"Every commit is right after {len(chosen):,} faults.")


@main.command()
@click.option("--faults", type=click.IntRange(1), default=300, show_default=True)
@_seed_option
@click.option("--logs", type=click.Path(path_type=Path), help="Keep the logs in this new folder.")
def cluster(faults: int, seed: int, logs: Path | None) -> None:
    """Strike three brokers under a graph of one shard and a graph of four, with their sources and readers."""
    chosen, say = harness.every_variant(faults, CLUSTER_KINDS), _numbered_lines()
    random.Random(seed).shuffle(chosen)
    with tempfile.TemporaryDirectory() as temporary:
        for first in range(0, faults, _FAULTS_A_ROUND):
            (folder := Path(logs or temporary, f"from-{first + 1}")).mkdir(parents=True)
            _, commits = cluster_harness.inject(chosen[first:][:_FAULTS_A_ROUND], folder, seed + first, say)
            for shards, checked in zip(cluster_harness.SHARDS, commits, strict=True):
                click.echo(f"All {checked:,} commits of the graph with {shards} shards are right.")


def _numbered_lines() -> Callable[[str], None]:
    numbers = itertools.count(1)
    return lambda line: click.echo(f"{next(numbers):4} {line}")


if __name__ == "__main__":
    main()
