"""The measurements behind every table of results. `python -m benchmarks --help` says how to run them."""
