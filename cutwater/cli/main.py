"""The `cutwater` command: gathers the subcommands, and turns errors into one line and an exit status."""

import atexit
import gc
import sys

import click

from cutwater.cli.algorithms import algorithms
from cutwater.cli.broker import broker
from cutwater.cli.demo import demo
from cutwater.cli.evaluate import evaluate
from cutwater.cli.export import export
from cutwater.cli.generate import generate
from cutwater.cli.listing import list_command
from cutwater.cli.live_sources import debezium, jetstream
from cutwater.cli.logs import report_failure, show_notices
from cutwater.cli.partition import partition
from cutwater.cli.repartition import rebalance, resize
from cutwater.cli.replay import replay
from cutwater.cli.reset import reset
from cutwater.cli.run import run
from cutwater.cli.setting_sources import add_sources
from cutwater.cli.status import status
from cutwater.cli.verify import verify
from cutwater.errors import CutwaterError, UsageError


class _Commands(click.Group):
    def format_commands(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        """With each command's first sentence whole. click would cut it to fit a line."""
        with formatter.section("Commands"):
            formatter.write_dl(
                [(name, each.get_short_help_str(200)) for name, each in sorted(self.commands.items())]
            )


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(package_name="cutwater")
def cutwater() -> None:
    """Keep a changing graph partitioned, live, on Kafka."""


cutwater.add_command(broker)
cutwater.add_command(demo)
cutwater.add_command(export)
cutwater.add_command(run)
cutwater.add_command(status)
cutwater.add_command(list_command)
cutwater.add_command(resize)
cutwater.add_command(rebalance)
cutwater.add_command(reset)
cutwater.add_command(verify)
cutwater.add_command(generate)
cutwater.add_command(replay)
cutwater.add_command(jetstream)
cutwater.add_command(debezium)
cutwater.add_command(partition)
cutwater.add_command(evaluate)
cutwater.add_command(algorithms)
add_sources(cutwater)  # after the last command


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
