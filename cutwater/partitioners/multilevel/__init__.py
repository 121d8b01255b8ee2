"""Multilevel partitioning of a weighted graph under two caps for each part.

`cycles` coarsens a `model`, partitions the coarsest level, and runs `refinement` on the way back.
"""
