"""The formats of whatever crosses a boundary: events, changes, commits, settings and topic names."""
