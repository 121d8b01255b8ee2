"""What a shard does only when its graph has several. `sharding` is the one object that the shard uses.

`router` splits the input among the shards, and `reorder_buffer` puts a shard's share back in order.
`delta_writer` and `delta_reader` exchange replica deltas. Correctness depends on none of that: a shard
commits the input's own offsets, as an unsharded graph does.
"""
