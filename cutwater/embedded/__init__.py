"""The engine in this process: the Python call, the live partitioner, and the commands' work on files."""
