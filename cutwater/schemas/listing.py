"""Finds the graphs on a cluster, and the settings that one has stored."""

import logging
from concurrent.futures import ThreadPoolExecutor

import msgspec
from confluent_kafka import KafkaException

from cutwater.errors import CutwaterError
from cutwater.schemas.cluster import Cluster, is_unauthorized
from cutwater.schemas.reader import Reader
from cutwater.schemas.settings import Settings
from cutwater.schemas.status import count_agents, status_of
from cutwater.schemas.topics import Topics

log = logging.getLogger(__name__)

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
    """By name. One that cannot be read gets a note, and does not hide the others."""

    def listed(name: str, has_output: bool) -> Listed:
        try:
            return _listed(cluster, Topics(name), has_output)
        except KafkaException as failure:
            return Listed(name, note=str(cluster.failure(failure)))
        except CutwaterError as failure:
            return Listed(name, note=str(failure))

    names = cluster.graph_names()
    with ThreadPoolExecutor(_GRAPHS_AT_ONCE) as threads:
        return list(threads.map(listed, names, names.values()))


def stored_settings(cluster: Cluster, topics: Topics) -> Settings | None:
    """None if the graph has no commit yet, or if this login may write its input but not read its commits."""
    try:
        with Reader(cluster, topics) as reader:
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
    with Reader(cluster, topics) as reader:
        cut, agents = reader.newest_cut(), count_agents(cluster, topics)
        if cut is None:
            return Listed(topics.name, agents=agents, note="no complete commit yet")
        status = status_of(topics.name, cut, reader.input_bounds()[1])
    return Listed(topics.name, status.algorithm, status.k, status.edges, status.lag, agents)
