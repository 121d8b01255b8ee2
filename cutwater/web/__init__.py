"""The web server of the agent and of ingest: its socket, its access rules, health checks and metrics."""
