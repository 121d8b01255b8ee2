"""`cutwater ingest`: events from the topics that a team already has."""

import dataclasses
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from cutwater.cli.options.agent import state_dir_option, web_options
from cutwater.cli.options.cluster import cluster_options
from cutwater.cli.options.files import duration, time_format_option
from cutwater.cli.options.setting_sources import topic_settings
from cutwater.cli.options.sources import registry_options, skip_gap_option, undirected_option
from cutwater.cli.terminal.interrupts import stop_on_signals
from cutwater.cli.terminal.logs import log_options
from cutwater.errors import UsageError
from cutwater.schemas.escapes import printable
from cutwater.schemas.topics import TOPIC_NAME, Topics
from cutwater.web.listener import INGEST_PORT

if TYPE_CHECKING:
    from cutwater.kafka.cluster import Cluster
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
@web_options("health checks and metrics", INGEST_PORT)
@log_options
@click.option("--until-idle", is_flag=True, help="Exit once the records that are waiting are sent.")
def ingest(
    name: str,
    sources: tuple[str, ...],
    cluster: "Cluster",
    decoder: "Decoder",
    dry_run: bool,
    own_id: str | None,
    listening: Callable[[], Any],
    **options: Any,
) -> None:
    """Turn the records of existing topics into events of the graph NAME.

    They may be JSON, Connect's JSON, CloudEvents, or with a registry Avro, Protobuf or JSON Schema. Fields
    with usual names need no flag. In the --config file, [ingest.topics.TOPIC] gives a topic flags of its own,
    and with no TOPIC those topics are read.

    The first run reads each topic from its beginning, and any later one goes on where the last stopped.
    """
    topics, mappings = Topics(name), _mappings(sources, options)
    if own_id is not None and not _ID.fullmatch(own_id):
        raise UsageError("--id takes up to 30 ASCII letters, digits, '_' and '-'.")
    if own := next((topic for topic in mappings if topic in (topics.events, topics.ingest_rejected)), None):
        raise UsageError(f"Ingest writes to {own}, so it cannot read it. Give the graph another name.")
    if dry_run:
        from cutwater.producers.live.ingest_preview import preview

        for line in preview(cluster, topics, mappings, decoder):
            click.echo(printable(line))
        return
    with stop_on_signals() as stop, listening() as listener:
        from cutwater.producers.live.ingest_service import run_ingest

        click.echo(run_ingest(cluster, topics, mappings, decoder, stop, listener, own_id=own_id, **options))


def _mappings(sources: tuple[str, ...], options: dict[str, Any]) -> dict[str, "TopicMapping"]:
    """Make each topic's mapping, and take the flags that are for those out of `options`.

    A topic's own table comes before the flags, and its field of ops or labels before a fixed one.
    """
    from cutwater.producers.live.ingest.mapping import TopicMapping

    shared = {field.name: options.pop(field.name) for field in dataclasses.fields(TopicMapping)}
    tables, mappings = topic_settings(list(shared)), {}
    for topic in sources or tables:
        if not TOPIC_NAME.fullmatch(topic):
            raise UsageError(f"{topic!r} cannot name a topic.")
        own = tables.get(topic, {})
        unfixed: dict[str, Any] = {_FIXED[key]: None for key in own if key in _FIXED}
        mappings[topic] = TopicMapping(**shared | unfixed | own)
    if not mappings:
        raise UsageError("Name the topics to read, or give each a table [ingest.topics.TOPIC] in --config.")
    return mappings
