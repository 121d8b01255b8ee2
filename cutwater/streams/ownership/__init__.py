"""Which shards a worker owns, and how it takes one over."""
