"""Measurements too long or too noisy for tests. Each is a command: `python -m benchmarks.NAME --help`."""
