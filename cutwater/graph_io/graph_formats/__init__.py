"""The formats that are particular to graphs, such as METIS, Pajek and adjacency lists."""
