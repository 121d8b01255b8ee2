"""The options that the live sources share."""

import functools
from collections.abc import Callable
from typing import Any

import click

from cutwater.cli.options.cluster import split_setting
from cutwater.cli.options.setting_sources import REGISTRY, inherited_settings
from cutwater.errors import missing_extra

undirected_option = click.option(
    "--undirected",
    is_flag=True,
    help="Take both directions for one edge. A graph that is stored as undirected needs no flag.",
)
skip_gap_option = click.option(
    "--skip-gap", is_flag=True, help="Continue even if the source has dropped unread events."
)


def registry_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add --schema-registry and -R to a command, which gets them as `decoder: Decoder`."""

    @click.option("--schema-registry", metavar="URL", help="For Avro, Protobuf and JSON Schema.")
    @click.option(
        "-R",
        "registry_pairs",
        metavar="KEY=VALUE",
        multiple=True,
        help="A setting of the registry's client, such as ssl.ca.location. Repeatable.",
    )
    @functools.wraps(command)
    def with_decoder(schema_registry: str | None, registry_pairs: tuple[str, ...], **others: Any) -> None:
        from cutwater.producers.live.decoding.decoder import Decoder

        settings = inherited_settings(REGISTRY)
        settings.update(split_setting(pair, f"-R number {at}") for at, pair in enumerate(registry_pairs, 1))
        own_url = settings.pop("url", None)
        if not (url := schema_registry or own_url):
            return command(decoder=Decoder(), **others)
        try:
            from cutwater.producers.live.decoding.registry import Registry
        except ImportError as error:
            raise missing_extra("--schema-registry", "registry", error) from None
        return command(decoder=Decoder(Registry(url, settings)), **others)

    return with_decoder
