"""A real Apache Kafka on loopback, with no Docker."""

from cutwater.local_kafka.cluster import LocalKafka

__all__ = ["LocalKafka"]
