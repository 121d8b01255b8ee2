"""Resize and rebalance: the client that sends a control command, and the coordinator that runs it."""
