"""What `cutwater compare` does: runs algorithms over one stream, and reports their course."""
