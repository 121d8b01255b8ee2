"""The engine inside a user's own process: `cutwater.partition` and `cutwater.LivePartitioner`."""
