"""Partitioning a file with no Kafka, in memory or out of core, and measuring the result."""
