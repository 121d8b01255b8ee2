"""Partitions a graph with KaMinPar's default preset on all cores, and prints the share of its edges cut.

python -m benchmarks.baselines.kaminpar_cut GRAPH.parhip K
"""

import os
import sys

import kaminpar

if __name__ == "__main__":
    graph = kaminpar.load_graph(sys.argv[1], kaminpar.GraphFileFormat.PARHIP)
    partitioner = kaminpar.KaMinPar(len(os.sched_getaffinity(0)), kaminpar.default_context())
    parts = partitioner.compute_partition(graph, int(sys.argv[2]), 0.03)
    print("share cut", kaminpar.edge_cut(graph, parts) / (graph.m() / 2))
