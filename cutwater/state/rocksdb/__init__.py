"""The durable copy of a shard's state, in RocksDB: checkpoints, a journal of commits, and props."""
