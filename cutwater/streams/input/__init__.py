"""Reads the input topic as batches, and watches it for gaps and for doubtful order."""
