"""Compiles kernels ahead of their first use, in helper processes."""
