"""Events from files, recognised by their content. docs/reference/files.md lists the formats."""

from cutwater.producers.files.event_file import EventFile, read_events
from cutwater.producers.files.options import ReadOptions

__all__ = ["EventFile", "ReadOptions", "read_events"]
