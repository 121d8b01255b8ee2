"""The Faust application. Start with `agent`: it holds a shard, and routes its edges to the part topics."""
