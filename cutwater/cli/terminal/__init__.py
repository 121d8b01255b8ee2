"""What commands show on a terminal: logs, progress, summaries and failures."""
