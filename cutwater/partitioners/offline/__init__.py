"""Partitioning a file out of core, and the measures of any assignment."""
