"""Multilevel partitioning of a weighted graph, under two caps for each part, with a price on moving a node.

`cycles` coarsens a `model`, partitions the coarsest level, and runs `refinement` on the way back. `starts`
does that from several beginnings, and keeps the best. The result is the same on any number of cores.
"""
