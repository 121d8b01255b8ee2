"""The local Kafka's settings. Whatever a client can observe keeps Kafka's default, unless noted."""

import json
from collections.abc import Mapping

HOST = "127.0.0.1"

# Relative to the broker's folder, so that the folder can be moved, and may have a comma in its name.
DATA_FOLDER = "kafka-data"
CLUSTER_FILE = "cutwater-cluster.txt"
"""In the folder of a cluster of several brokers: its id, and how many they are."""

CONTROLLER_ID = 0
"""The node id of a cluster's controller. Its brokers count from 1."""
_MOST_REPLICAS = 3

SINGLE_NODE = {
    "process.roles": "broker,controller",
    "node.id": "1",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
    # One node holds one copy, and gains nothing from the default of 50 partitions.
    "offsets.topic.replication.factor": "1",
    "offsets.topic.num.partitions": "1",
    "transaction.state.log.replication.factor": "1",
    "transaction.state.log.min.isr": "1",
    "transaction.state.log.num.partitions": "1",
    "share.coordinator.state.topic.replication.factor": "1",
    "share.coordinator.state.topic.min.isr": "1",
    "share.coordinator.state.topic.num.partitions": "1",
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
# And a line for each thing that the controller has done, once it is in the metadata log.
CONTROLLER_LOG4J = LOG4J | {
    "logger.controller.name": "org.apache.kafka.controller.QuorumController",
    "logger.controller.level": "DEBUG",
}


def server_properties(port: int, controller_port: int, extra: Mapping[str, str]) -> dict[str, str]:
    own = {
        **SINGLE_NODE,
        "log.dirs": DATA_FOLDER,
        "listeners": f"PLAINTEXT://{HOST}:{port},CONTROLLER://{HOST}:{controller_port}",
        "advertised.listeners": f"PLAINTEXT://{HOST}:{port}",
        # A static quorum stores no address in the data, so the ports may differ at the next start.
        "controller.quorum.voters": f"1@{HOST}:{controller_port}",
    }
    return {**own, **extra, **{key: f"{own[key]},{extra[key]}" for key in _LISTENER_LISTS if key in extra}}


def broker_properties(node: int, nodes: int, port: int, controller_port: int) -> dict[str, str]:
    """The settings of one broker of several. A write needs all but one of a topic's replicas."""
    copies = min(nodes, _MOST_REPLICAS)
    replicated = {key: str(copies) for key in SINGLE_NODE if key.endswith("replication.factor")}
    replicated |= {key: str(copies - 1) for key in SINGLE_NODE if key.endswith("min.isr")}
    replicated |= {key: str(nodes) for key in SINGLE_NODE if key.endswith("num.partitions")}
    return server_properties(port, controller_port, replicated) | {
        "process.roles": "broker",
        "node.id": str(node),
        "listeners": f"PLAINTEXT://{HOST}:{port}",
        "controller.quorum.voters": f"{CONTROLLER_ID}@{HOST}:{controller_port}",
    }


def cluster_defaults(nodes: int) -> dict[str, str]:
    """The settings that the brokers and their controller must agree on."""
    copies = min(nodes, _MOST_REPLICAS)
    return {"default.replication.factor": str(copies), "min.insync.replicas": str(copies - 1)}


def controller_properties(node: int, port: int, advertised_port: int | None = None) -> dict[str, str]:
    advertised = f"{HOST}:{advertised_port or port}"
    return {
        "process.roles": "controller",
        "node.id": str(node),
        "log.dirs": DATA_FOLDER,
        "controller.listener.names": "CONTROLLER",
        "listeners": f"CONTROLLER://{HOST}:{port}",
        "advertised.listeners": f"CONTROLLER://{advertised}",
        "controller.quorum.voters": f"{node}@{advertised}",
    }


def properties_text(properties: Mapping[str, str]) -> str:
    """Write Java's .properties format, in ASCII. It has JSON's escapes."""
    return "".join(json.dumps(f"{key}={value}")[1:-1] + "\n" for key, value in properties.items())
