"""Events from files, recognised by their content. docs/reference/files.md lists the formats."""

from cutwater.graph_io.event_file import EventFile, read_events
from cutwater.graph_io.options import ReadOptions

__all__ = ["EventFile", "ReadOptions", "read_events"]
