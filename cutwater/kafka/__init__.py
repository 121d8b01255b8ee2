"""Kafka's clients: connections, topic creation and metadata, and reads by offset."""
