"""CG-DGP, which migrates groups of edges. `paper` is the published method, and `plus` our default."""
