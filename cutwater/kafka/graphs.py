"""Finds the graphs on a cluster, and the settings that one has stored."""

import itertools
import logging
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import msgspec
from confluent_kafka import KafkaException

from cutwater.errors import CutwaterError
from cutwater.kafka.cluster import Cluster, is_unauthorized
from cutwater.kafka.metadata import count_agents, find_graphs
from cutwater.kafka.reader import Reader
from cutwater.schemas.settings import Settings
from cutwater.schemas.status import Rejected, status_of
from cutwater.schemas.topics import Topics

log = logging.getLogger(__name__)

_SHOWN_CHARACTERS = 200
_GRAPHS_AT_ONCE = 8
"""Reading a graph's newest commit is mostly waiting for the brokers."""


class Listed(msgspec.Struct, frozen=True):
    """A row of `cutwater list`. `note` says why figures are missing."""

    name: str
    algorithm: str | None = None
    k: int | None = None
    edges: int | None = None
    lag: int | None = None
    agents: int | None = None
    note: str | None = None


def list_graphs(cluster: Cluster) -> list[Listed]:
    """List the graphs by name. One that cannot be read gets a note, and does not hide the others."""
    names = find_graphs(cluster)
    with ThreadPoolExecutor(_GRAPHS_AT_ONCE) as threads:
        return list(threads.map(partial(_listed, cluster), map(Topics, names), names.values()))


def stored_settings(cluster: Cluster, topics: Topics) -> Settings | None:
    """Read the graph's settings. None if it has no commit, or if this login may not read its commits."""
    try:
        with Reader.open(cluster, topics) as reader:
            newest = reader.newest_commit()
    except KafkaException as failure:
        if not is_unauthorized(failure):
            raise
        log.warning("Without Read on %s, it is not known whether the graph is directed.", topics.commits)
        return None
    return newest.settings if newest else None


def _listed(cluster: Cluster, topics: Topics, has_output: bool) -> Listed:
    if not has_output:
        return Listed(topics.name, note="only an input topic: no agent has run")
    try:
        with cluster.user_errors(), Reader.open(cluster, topics) as reader:
            commit_set, agents = reader.newest_commit_set(), count_agents(cluster, topics)
            if commit_set is None:
                return Listed(topics.name, agents=agents, note="no complete commit yet")
            status = status_of(topics.name, commit_set, reader.metadata.ends_of(topics.events))
    except CutwaterError as failure:
        return Listed(topics.name, note=str(failure))
    return Listed(topics.name, status.algorithm, status.k, status.edges, status.lag, agents)


def newest_rejects(reader: Reader, count: int) -> list[Rejected]:
    """Read up to `count` rejects, newest first, with their values shortened."""
    topic = reader.topics.rejected
    records = itertools.islice(reader.read_backwards(topic), count)
    try:
        rejects = [msgspec.json.decode(record.value() or b"", type=Rejected) for record in records]
    except (msgspec.DecodeError, UnicodeDecodeError):
        raise CutwaterError(f"{topic} holds a foreign record. Only the agent may write there.") from None
    return [msgspec.structs.replace(each, value=_shortened(each.value)) for each in rejects]


def _shortened(value: str | None) -> str | None:
    return value[:_SHOWN_CHARACTERS] + "…" if value and len(value) > _SHOWN_CHARACTERS else value
