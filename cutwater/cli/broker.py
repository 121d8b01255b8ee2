"""`cutwater broker`: a local Apache Kafka, in the foreground."""

import signal
from contextlib import suppress
from pathlib import Path

import click


@click.command()
@click.option(
    "--port", type=click.IntRange(1, 65535), default=9092, show_default=True, help="Port on 127.0.0.1."
)
@click.option(
    "--dir",
    "directory",
    type=click.Path(file_okay=False, path_type=Path),
    help="Keep the topics in this folder. Without it they are deleted when the broker stops.",
)
@click.option(
    "--nodes",
    type=click.IntRange(1, 9),
    default=1,
    show_default=True,
    help="The number of brokers, on --port and the ports after it. Topics get up to three replicas.",
)
def broker(port: int, directory: Path | None, nodes: int) -> None:
    """Run Apache Kafka on loopback until stopped.

    Prints its address when it is ready. The first run fetches Kafka's jars, which are then cached.
    """
    from cutwater.cli.local_kafka import LocalBroker, LocalCluster

    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    kafka = LocalBroker(directory, port) if nodes == 1 else LocalCluster(nodes, directory, port)
    with suppress(KeyboardInterrupt), kafka:
        click.echo(f"Kafka is ready, with its data in {kafka.directory}. Ctrl-C stops it.", err=True)
        click.echo(kafka.address)
        kafka.wait()
