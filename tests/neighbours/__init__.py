"""The real programs that Cutwater works with, each started on loopback."""
