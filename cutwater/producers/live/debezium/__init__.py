"""A table of edges, from the topic of its Debezium change events."""
