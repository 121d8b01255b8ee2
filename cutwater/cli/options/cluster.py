"""The options that name a graph and its Kafka cluster: NAME, -b, and kcat's -X and -F for settings."""

import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

from cutwater.cli.options.setting_sources import KAFKA, inherited_settings, is_flag_given, read_settings_text
from cutwater.errors import UsageError
from cutwater.schemas.topics import Topics

_BOOTSTRAP_KEYS = "metadata.broker.list", "bootstrap.servers"


def named_graph(command: Callable[..., None]) -> Callable[..., None]:
    """Add NAME and the cluster's options to a command, which gets them as `topics` and `cluster`."""
    return click.argument("topics", metavar="NAME", type=Topics)(cluster_options(command))


def cluster_options(command: Callable[..., None], required: bool = True) -> Callable[..., None]:
    """Add -b, -X and -F to a command, which gets them as `cluster: Cluster`. This makes no connection."""

    @click.option("-b", "--bootstrap", metavar="HOST:PORT", help="The Kafka cluster's bootstrap servers.")
    @click.option("-X", "pairs", metavar="KEY=VALUE", multiple=True, help="A librdkafka setting. Repeatable.")
    @click.option(
        "-F",
        "--kafka-file",
        "settings_file",
        type=click.Path(exists=True, dir_okay=False, path_type=Path),
        help="A file of librdkafka settings, one KEY=VALUE per line.",
    )
    @functools.wraps(command)
    def with_cluster(
        bootstrap: str | None, pairs: tuple[str, ...], settings_file: Path | None, **others: Any
    ) -> None:
        from cutwater.kafka.cluster import Cluster

        settings = dict(_read_settings(settings_file)) if settings_file else {}
        inherited = inherited_settings(KAFKA)
        settings = inherited | settings if is_flag_given("settings_file") else settings | inherited
        settings.update(split_setting(pair, f"-X number {number}") for number, pair in enumerate(pairs, 1))
        given = [settings.pop(key) for key in _BOOTSTRAP_KEYS if key in settings]
        address = bootstrap or (given[-1] if given else "")
        if not (required or address or pairs or settings_file):
            return command(cluster=None, **others)
        if not address.strip():
            raise UsageError("Name the Kafka cluster with -b HOST:PORT.")
        return command(cluster=Cluster(address, settings), **others)

    return with_cluster


def _read_settings(path: Path) -> Iterator[tuple[str, str]]:
    for number, line in enumerate(read_settings_text(path).splitlines(), 1):
        if line.strip() and not line.lstrip().startswith("#"):
            key, value = split_setting(line.strip(), place := f"{path} line {number}")
            if len(value) > 1 and value[0] == value[-1] in "'\"":
                raise UsageError(f"{place}: the quotes would be part of {key}. Remove them, or use -X.")
            yield key, value


def split_setting(pair: str, place: str) -> tuple[str, str]:
    key, equals, value = pair.partition("=")
    if not equals or not key.strip():
        # The text is not repeated: it may be a password that lost its key.
        raise UsageError(f"{place}: expected a setting as KEY=VALUE.")
    return key.strip(), value.lstrip()
