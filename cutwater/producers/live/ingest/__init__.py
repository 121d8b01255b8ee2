"""Turns the records of topics that a team already has into events. Start with `source`."""
