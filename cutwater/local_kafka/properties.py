"""The local Kafka's settings. Whatever a client can observe keeps Kafka's default, unless noted."""

import json
from collections.abc import Mapping
from typing import NamedTuple

HOST = "127.0.0.1"

# Relative to the broker's folder, so that the folder can be moved, and may have a comma in its name.
DATA_FOLDER = "kafka-data"

_MOST_REPLICAS = 3
_INTERNAL_TOPICS = "offsets.topic", "transaction.state.log", "share.coordinator.state.topic"

DEFAULTS = {
    "inter.broker.listener.name": "PLAINTEXT",
    # A mistyped topic fails, as it does on most production clusters.
    "auto.create.topics.enable": "false",
    # A group's first member does not wait 3 s for others.
    "group.initial.rebalance.delay.ms": "0",
    # Starting and stopping each wait for a heartbeat, which by default comes every 2 s.
    "broker.heartbeat.interval.ms": "250",
    # A quarter of the default, which is taken from the heap at the start. It cleans a million keys a pass.
    "log.cleaner.dedupe.buffer.size": str(32 << 20),
}

# The node needs its own listeners, so a caller's are added to these lists.
_LISTENER_LISTS = ("listeners", "advertised.listeners", "listener.security.protocol.map")

# Warnings, and the line that says the broker is ready.
LOG4J = {
    "appender.out.type": "Console",
    "appender.out.name": "out",
    "appender.out.layout.type": "PatternLayout",
    "appender.out.layout.pattern": "[%d] %p %m (%c)%n",
    "rootLogger": "WARN, out",
    "logger.server.name": "kafka.server.KafkaRaftServer",
    "logger.server.level": "INFO",
}


class Controller(NamedTuple):
    """The node that is the controller, the port that it listens on, and the one at which it is reached."""

    node: int
    port: int
    reached_at: int


def node_properties(
    node: int, port: int | None, controller: Controller, extra: Mapping[str, str]
) -> dict[str, str]:
    """The settings of a node that is a broker on `port`, or the controller, or both, with `extra` on top."""
    roles = {"broker": ("PLAINTEXT", port, port)} if port else {}
    if node == controller.node:
        roles["controller"] = "CONTROLLER", controller.port, controller.reached_at
    own = {
        "process.roles": ",".join(roles),
        "node.id": str(node),
        "log.dirs": DATA_FOLDER,
        "listeners": ",".join(f"{name}://{HOST}:{bound}" for name, bound, _ in roles.values()),
        "advertised.listeners": ",".join(f"{name}://{HOST}:{shown}" for name, _, shown in roles.values()),
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
        "controller.listener.names": "CONTROLLER",
        # A static quorum stores no address in the data, so the ports may differ at the next start.
        "controller.quorum.voters": f"{controller.node}@{HOST}:{controller.reached_at}",
    }
    return {**own, **extra, **{key: f"{own[key]},{extra[key]}" for key in _LISTENER_LISTS if key in extra}}


def cluster_properties(brokers: int) -> dict[str, str]:
    """The settings that all nodes share. A write needs all but one of a topic's replicas, or the only one."""
    copies = min(brokers, _MOST_REPLICAS)
    needed = str(max(copies - 1, 1))
    return DEFAULTS | {
        **{f"{topics}.replication.factor": str(copies) for topics in ("default", *_INTERNAL_TOPICS)},
        **{f"{topic}.min.isr": needed for topic in _INTERNAL_TOPICS[1:]},
        "min.insync.replicas": needed,  # which the offsets' topic goes by too
        # So few brokers gain nothing from the default of 50 partitions.
        **{f"{topic}.num.partitions": str(brokers) for topic in _INTERNAL_TOPICS},
    }


def properties_text(properties: Mapping[str, str]) -> str:
    """Write Java's .properties format, in ASCII. It has JSON's escapes."""
    return "".join(json.dumps(f"{key}={value}")[1:-1] + "\n" for key, value in properties.items())
