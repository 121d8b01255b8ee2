"""The records of a graph's topics. docs/reference/records.md describes the public ones."""
