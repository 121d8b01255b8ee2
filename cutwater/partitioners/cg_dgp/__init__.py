"""CG-DGP, which migrates groups of edges: as its `paper` has it, and `plus`, the default algorithm."""
