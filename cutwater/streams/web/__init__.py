"""What a worker serves on Faust's web server: the live page, metrics, health checks and lookups."""
