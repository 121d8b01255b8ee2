"""`cutwater broker`: a local Apache Kafka, in the foreground."""

import signal
from contextlib import suppress
from pathlib import Path

import click
import platformdirs

from cutwater.cli.options.setting_sources import is_flag_given
from cutwater.errors import UsageError


@click.command()
@click.option(
    "--port", type=click.IntRange(1, 65535), default=9092, show_default=True, help="Port on 127.0.0.1."
)
@click.option(
    "--dir",
    "directory",
    type=click.Path(file_okay=False, path_type=Path),
    help="Keep the topics in this folder.  [default: kafka-PORT, in the user's data folder]",
)
@click.option("--temporary", is_flag=True, help="Start with no topics, and delete them all when it stops.")
@click.option(
    "--nodes",
    type=click.IntRange(1, 9),
    default=1,
    show_default=True,
    help="The number of brokers, on --port and the ports after it. Topics get up to three replicas.",
)
def broker(port: int, directory: Path | None, temporary: bool, nodes: int) -> None:
    """Run Apache Kafka on loopback until stopped.

    Prints its address when it is ready. The next run on the same port has the same topics. The first run
    fetches Kafka's jars, which are then cached.
    """
    if temporary and directory:
        if is_flag_given("temporary") == is_flag_given("directory"):
            raise UsageError("Give --dir or --temporary, not both.")
        temporary = is_flag_given("temporary")
    directory = None if temporary else directory or _usual_folder(port, nodes)

    from cutwater.local_kafka import LocalKafka

    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    with suppress(KeyboardInterrupt), LocalKafka(directory, port, nodes=nodes) as kafka:
        fate = "deletes" if temporary else "keeps"
        click.echo(f"Kafka is ready. Ctrl-C stops it, and {fate} its data in {kafka.directory}.", err=True)
        click.echo(kafka.address)
        kafka.controller.wait()


def _usual_folder(port: int, nodes: int) -> Path:
    """Name a data folder after the port and the number of nodes, so that brokers can run side by side."""
    return platformdirs.user_data_path("cutwater") / (f"kafka-{port}" + f"-{nodes}-nodes" * (nodes > 1))
