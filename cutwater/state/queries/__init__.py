"""Read-only queries of the graph in memory, for lookups and the live page."""
