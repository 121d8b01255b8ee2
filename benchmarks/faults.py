"""The fault harness in its long form: agents on a real broker, checked by an oracle at every commit.

    python -m benchmarks.faults [--faults 200] [--worker-faults 50] [--seed 0] [--jobs 4] [--no-transactions]

The seed fixes the events, the faults and the step at which each strikes. With --no-transactions it must fail.
"""

import itertools
from contextlib import ExitStack

import click

from benchmarks.frame.report import Report
from cutwater.local_kafka import LocalBroker
from tests.faults import worker_group
from tests.faults.harness import every_variant, inject, rig_beside
from tests.faults.kinds import KINDS


@click.command(help=__doc__)
@click.option("--faults", type=click.IntRange(0), default=200, show_default=True, help="Of a single shard.")
@click.option(
    "--worker-faults", type=click.IntRange(0), default=50, show_default=True, help="Of four shards."
)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@click.option("--jobs", type=click.IntRange(1), default=4, show_default=True, help="Graphs at once.")
@click.option("--transactions/--no-transactions", default=True)
def main(faults: int, worker_faults: int, seed: int, jobs: int, transactions: bool) -> None:
    numbers = itertools.count(1)
    with ExitStack() as stack:
        with LocalBroker() as other:
            rig = stack.enter_context(rig_beside(other.address))._replace(transactions=transactions)
        chosen = every_variant(faults) + every_variant(worker_faults, worker_group.KINDS)
        survived = inject(rig, chosen, seed, jobs, lambda line: click.echo(f"{next(numbers):4} {line}"))
    kinds = (KINDS if faults else {}) | (worker_group.KINDS if worker_faults else {})
    rows = [(kind, len(variants), survived[kind]) for kind, variants in kinds.items()]
    Report().table("faults", ["Fault", "Variants", "Survived"], rows)


if __name__ == "__main__":
    main()
