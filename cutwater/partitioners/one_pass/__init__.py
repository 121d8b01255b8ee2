"""One-pass streaming partitioners, which place each edge as it arrives and never move it."""
