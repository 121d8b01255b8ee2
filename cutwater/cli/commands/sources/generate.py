"""`cutwater generate`: the demo's social stream, to a graph or to a file."""

import functools
import hashlib
from typing import TYPE_CHECKING, Any

import click

from cutwater.cli.commands.sources.replay import pack_option, rate_option, send, start_option
from cutwater.cli.options.cluster import cluster_options
from cutwater.cli.options.setting_sources import is_flag_given
from cutwater.cli.terminal.progress import progress
from cutwater.consumers.export.output import write_errors
from cutwater.errors import UsageError
from cutwater.schemas.progress import reported
from cutwater.schemas.topics import Topics

if TYPE_CHECKING:
    from cutwater.kafka.cluster import Cluster


@click.command(context_settings={"show_default": True})
@click.argument("name", required=False)
@functools.partial(cluster_options, required=False)
@click.option("-o", "--output", metavar="FILE", help="Write JSON Lines here; - is standard output.")
@click.option("-n", "--events", default=1_000_000, help="How many events.")
@click.option("--edges", type=int, help="Stop growing at so many edges, and replace them from then on.")
@click.option("--churn", default=0.1, help="The share of unfollows while the graph grows.")
@click.option("--drift", default=0.0, help="How often an account changes community in --edges follows.")
@click.option("--seed", default=0, help="The same seed and options give the same events.")
@rate_option
@start_option
@pack_option
def generate(
    name: str | None,
    cluster: "Cluster | None",
    output: str | None,
    rate: float | None,
    start: int | None,
    pack: bool,
    **shape: Any,
) -> None:
    """Make a social network's stream of events, and send it to the graph NAME or write it to a file.

    It has communities, hubs, unfollows and a few deleted accounts. If sending is interrupted, the same
    command resumes it.
    """
    from cutwater.producers.generator import social_stream
    from cutwater.producers.pace import at_rate
    from cutwater.producers.replay import check_pace
    from cutwater.schemas.records.event_json import encode_lines

    check_pace(rate, None)
    stream = social_stream(**shape)
    if name is not None and cluster is not None and output is None:
        topics, identity = Topics(name), hashlib.sha256(repr(stream).encode()).hexdigest()
        cluster.check()
        send(stream, stream.events, topics, cluster, identity=identity, start=start, rate=rate, pack=pack)
    elif (
        output is not None and name is None and not is_flag_given("bootstrap") and start is None and not pack
    ):
        with write_errors(output), click.open_file(output, "wb") as file:
            paced = at_rate(stream, rate) if rate else stream
            for batch in reported(paced, progress("Writing", stream.events)):
                file.write(encode_lines(batch)[0].data)
                file.flush()
    else:
        raise UsageError("Give either a graph's NAME with -b HOST:PORT, or only a file with -o.")
