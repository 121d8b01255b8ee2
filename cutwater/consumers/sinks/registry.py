"""Which sink a URL's scheme stands for. To add a database, subclass `Sink` and add it here."""

import pkgutil

from cutwater.consumers.sinks.base import Sink
from cutwater.errors import UsageError, missing_extra

_SINKS = {
    "ladybug": "ladybug:Ladybug",
    **{scheme + tls: "neo4j:Neo4j" for scheme in ("bolt", "neo4j") for tls in ("", "+s", "+ssc")},
}
"""The module and the class for each scheme. A module is named after the extra that it needs."""


def open_sink(url: str) -> Sink:
    scheme, colon, _ = url.partition(":")
    if not (colon and (found := _SINKS.get(scheme.lower()))):
        raise UsageError("The URL must be bolt://HOST:PORT or neo4j://HOST:PORT for Neo4j, or ladybug:FILE.")
    try:
        kind: type[Sink] = pkgutil.resolve_name(f"{__package__}.{found}")
    except ImportError as error:
        raise missing_extra(f"A URL with {scheme}:", found.partition(":")[0], error) from None
    return kind(url)
