"""The `cutwater` command: gathers the subcommands, and turns errors into one line and an exit status."""

import atexit
import gc
import sys

import click

from cutwater.cli.commands.algorithms import algorithms
from cutwater.cli.commands.backup import backup, restore
from cutwater.cli.commands.broker import broker
from cutwater.cli.commands.compare import compare
from cutwater.cli.commands.demo import demo
from cutwater.cli.commands.evaluate import evaluate
from cutwater.cli.commands.export import export
from cutwater.cli.commands.listing import list_command
from cutwater.cli.commands.partition import partition
from cutwater.cli.commands.repartition import rebalance, resize
from cutwater.cli.commands.reset import reset
from cutwater.cli.commands.run import run
from cutwater.cli.commands.sink import sink
from cutwater.cli.commands.sources.generate import generate
from cutwater.cli.commands.sources.ingest import ingest
from cutwater.cli.commands.sources.live_sources import debezium, jetstream
from cutwater.cli.commands.sources.replay import replay
from cutwater.cli.commands.status import status
from cutwater.cli.commands.verify import verify
from cutwater.cli.commands.warm_up import warm_up
from cutwater.cli.options.setting_sources import add_sources
from cutwater.cli.terminal.logs import report_failure, show_notices
from cutwater.errors import CutwaterError, UsageError


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="cutwater")
def cutwater() -> None:
    """Keep a changing graph partitioned, live, on Kafka."""


_ON_KAFKA = run, status, list_command, resize, rebalance, reset, verify, export, sink, backup, restore
_SOURCES = replay, ingest, jetstream, debezium, generate
for _command in (*_ON_KAFKA, *_SOURCES, partition, compare, evaluate, algorithms, broker, demo, warm_up):
    _command.short_help = _command.get_short_help_str(200)  # or the list would cut its first sentence short
    cutwater.add_command(_command)
add_sources(cutwater)


def main() -> None:
    # Importing numba makes many objects and no garbage. Collecting among them slows the start and the exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    show_notices()
    try:
        cutwater(prog_name="cutwater")
    except CutwaterError as error:
        report_failure(str(error))
        sys.exit(2 if isinstance(error, UsageError) else 1)
