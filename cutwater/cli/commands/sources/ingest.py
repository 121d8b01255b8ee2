"""`cutwater ingest`: events from the topics that a team already has."""

import dataclasses
import gc
import re
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cutwater.cli.options.agent import state_dir_option, web_host_option, web_port_option, web_token_option
from cutwater.cli.options.cluster import cluster_options
from cutwater.cli.options.files import duration, time_format_option
from cutwater.cli.options.setting_sources import suggestion, topic_settings
from cutwater.cli.options.sources import registry_options, skip_gap_option, undirected_option
from cutwater.cli.terminal.interrupts import stop_on_signals
from cutwater.cli.terminal.logs import log_options
from cutwater.errors import CutwaterError, UsageError
from cutwater.schemas.topics import TOPIC_NAME, Topics
from cutwater.streams.listener import INGEST_PORT, listen

if TYPE_CHECKING:
    from cutwater.kafka.cluster import Cluster
    from cutwater.kafka.reader import Reader
    from cutwater.producers.live.decoding.decoder import Decoder
    from cutwater.producers.live.ingest.mapping import TopicMapping

_ID = re.compile(r"[A-Za-z0-9_-]{1,30}")
_FIXED = {"op": "fixed_op", "label": "fixed_label"}


def _window(context: click.Context, option: click.Parameter, text: str | None) -> float | None:
    if text == "off":
        from cutwater.producers.live.ingest.mapping import WINDOW_OFF

        return WINDOW_OFF
    if (seconds := duration(context, option, text)) is not None and not 0 < seconds < float("inf"):
        raise click.BadParameter("it must be a finite time, longer than zero, or `off`.")
    return seconds


def _words_option(op: str, meaning: str) -> Any:
    return click.option(f"--{op}-word", metavar="WORD", multiple=True, help=f"An op {meaning}. Repeatable.")


@click.command()
@click.argument("name")
@click.argument("sources", metavar="TOPIC...", nargs=-1)
@cluster_options
@click.option("--source", metavar="FIELD", help="The field of sources, such as follower.id or key.user.")
@click.option("--target", metavar="FIELD", help="The field of targets.")
@click.option("--op", metavar="FIELD", help="The field that says insert or delete, or `none`.")
@click.option("--label", metavar="FIELD", help="The field of labels, or `none`.")
@click.option("--time", metavar="FIELD", help="The field of times, or `none` for Kafka's timestamps.")
@time_format_option
@click.option(
    "--fixed-op", type=click.Choice(("insert", "delete", "delete_vertex")), help="Every record's op."
)
@click.option("--fixed-label", metavar="TEXT", help="Every edge's label.")
@_words_option("insert", "that means insert")
@_words_option("delete", "that means delete")
@_words_option("delete-vertex", "that means a vertex delete")
@_words_option("ignore", "whose records are passed over")
@click.option(
    "--tombstones",
    type=click.Choice(("delete", "delete_vertex", "ignore")),
    help="What a null value does with its key.  [default: delete, unless every record is a delete]",
)
@click.option(
    "--key-format",
    type=click.Choice(("integer", "text")),
    help="How keys of four or eight bytes are read.  [default: as the topic's records show]",
)
@click.option("--props", metavar="FIELD,...", multiple=True, help="Fields to keep as props; * is all others.")
@registry_options
@click.option(
    "--window",
    metavar="TIME",
    callback=_window,
    help="Delete edges not seen for this long, such as 30d, or `off`.  [default: as in the last run]",
)
@undirected_option
@click.option("--dry-run", is_flag=True, help="Show the first records and their events, and write nothing.")
@click.option(
    "--skip-bad", is_flag=True, help="Set aside records that would stop it, even if they may be deletes."
)
@skip_gap_option
@click.option("--id", "own_id", metavar="WORD", help="Tells apart several ingests that feed one graph.")
@state_dir_option
@click.option("--web/--no-web", default=True, help="Serve health checks and metrics.  [default: yes]")
@web_host_option
@web_port_option(INGEST_PORT)
@web_token_option
@log_options
@click.option("--until-idle", is_flag=True, help="Exit once the records that are waiting are sent.")
def ingest(
    name: str,
    sources: tuple[str, ...],
    cluster: "Cluster",
    decoder: "Decoder",
    window: float | None,
    undirected: bool,
    dry_run: bool,
    skip_bad: bool,
    skip_gap: bool,
    own_id: str | None,
    state_dir: Path,
    web: bool,
    web_host: str,
    web_port: int | None,
    web_token: str | None,
    until_idle: bool,
    **shared_mapping: Any,
) -> None:
    """Turn the records of existing topics into events of the graph NAME.

    They may be JSON, Connect's JSON, CloudEvents, or with a registry Avro, Protobuf or JSON Schema. Fields
    with usual names need no flag. In the --config file, [ingest.topics.TOPIC] gives a topic flags of its own,
    and with no TOPIC those topics are read.

    The first run reads each topic from its beginning, and any later one goes on where the last stopped.
    """
    topics, mappings = Topics(name), _mappings(sources, shared_mapping)
    if own_id is not None and not _ID.fullmatch(own_id):
        raise UsageError("--id takes up to 30 ASCII letters, digits, '_' and '-'.")
    if own := next((topic for topic in mappings if topic in (topics.events, topics.ingest_rejected)), None):
        raise UsageError(f"Ingest writes to {own}, so it cannot read it. Give the graph another name.")
    with ExitStack() as stack:
        stop = stack.enter_context(stop_on_signals())
        listener = (
            stack.enter_context(listen(web_host, web_port, INGEST_PORT)) if web and not dry_run else None
        )

        from cutwater.cli.commands.sources.ingest_preview import preview
        from cutwater.cli.ingest_web import IngestServer
        from cutwater.kafka.reader import GC_THRESHOLD, Reader
        from cutwater.producers.live.ingest.source import Ingest
        from cutwater.producers.live.ingest.window import IngestBridge
        from cutwater.producers.live.topic_feed import TopicFeed

        stack.enter_context(cluster.connected())
        reader = stack.enter_context(Reader.open(cluster, topics))
        _require_topics(reader, list(mappings))
        if dry_run:
            return preview(reader, decoder, mappings)
        feed = TopicFeed(reader, stop, until_idle, skip_gap)
        server = stack.enter_context(IngestServer(listener, feed, list(mappings), web_token))
        source = f"ingest.{own_id}" if own_id else "ingest"
        bridge = stack.enter_context(IngestBridge.open(cluster, topics, source, state_dir, undirected, stop))
        server.ingest = Ingest(reader, bridge, decoder, mappings, stop, window, skip_bad)
        gc.set_threshold(GC_THRESHOLD)
        feed.run(server.ingest)
    return click.echo(bridge.summary)


def _mappings(sources: tuple[str, ...], shared: dict[str, Any]) -> dict[str, "TopicMapping"]:
    """A topic's own table comes before the flags, and its field of ops or labels before a fixed one."""
    from cutwater.producers.live.ingest.mapping import TopicMapping

    tables, mappings = topic_settings([field.name for field in dataclasses.fields(TopicMapping)]), {}
    for topic in sources or tables:
        if not TOPIC_NAME.fullmatch(topic):
            raise UsageError(f"{topic!r} cannot name a topic.")
        own = tables.get(topic, {})
        unfixed: dict[str, Any] = {_FIXED[key]: None for key in own if key in _FIXED}
        mappings[topic] = TopicMapping(**shared | unfixed | own)
    if not mappings:
        raise UsageError("Name the topics to read, or give each a table [ingest.topics.TOPIC] in --config.")
    return mappings


def _require_topics(reader: "Reader", wanted: list[str]) -> None:
    if missing := sorted(wanted - reader.metadata.ids_and_partitions(wanted).keys()):
        hint = suggestion(missing[0], reader.metadata.names())
        raise CutwaterError(f"There is no topic {missing[0]} on this cluster.{hint}")
