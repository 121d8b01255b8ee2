"""What a worker serves over HTTP: the live page, its metrics, and lookups."""
