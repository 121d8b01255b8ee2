"""A real Apache Kafka on loopback, with no Docker."""

from cutwater.local_kafka.cluster import LocalCluster
from cutwater.local_kafka.single import LocalBroker

__all__ = ["LocalBroker", "LocalCluster"]
