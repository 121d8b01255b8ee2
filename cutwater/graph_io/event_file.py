"""Opens a file or a folder, and gives its events in batches, with its bad lines reported or skipped."""

import dataclasses
import math
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import TypeVar

import numpy as np

from cutwater.errors import CutwaterError
from cutwater.graph_io.chunk import Chunk, Ids, Reading, Unreadable, naming
from cutwater.graph_io.edge_sample import sampling
from cutwater.graph_io.graph_formats.pairs import PAIR_BYTES, pair_arrays
from cutwater.graph_io.members import data_files, of_archive, of_folder
from cutwater.graph_io.options import ReadOptions
from cutwater.graph_io.part_files import PartFiles, folder_keys
from cutwater.graph_io.read_ahead import read_ahead
from cutwater.graph_io.recognise import recognise
from cutwater.graph_io.sides import named_vertices
from cutwater.graph_io.source import Source
from cutwater.graph_io.timeline import Timeline
from cutwater.graph_io.times import moment_in
from cutwater.graph_io.window import Timed
from cutwater.jit import Array
from cutwater.schemas.events import EventBatch
from cutwater.state.edge_hashes import edge_hashes

Item = TypeVar("Item")


def read_events(
    path: str | Path,
    options: ReadOptions | None = None,
    *,
    timed: bool = False,
    once: bool = False,
    undirected: bool | None = None,
) -> "EventFile":
    """Recognise a file or a folder, or standard input if the path is "-".

    `timed` asks for each event's time. `once` promises a single pass, so a pipe is read as it flows.
    `undirected` is the direction of the graph that the events are for, which a window must share: in an
    undirected one, (b, a) renews (a, b). None leaves that to the file.
    """
    options = options or ReadOptions()
    needs_times = timed or options.window is not None or options.until is not None
    is_folder, own = str(path) != "-" and Path(path).is_dir(), options
    source = Source(str(path)) if is_folder else Source.open(path, once)
    with naming(source.name):
        if (members := of_folder(Path(path)) if is_folder else of_archive(source, options)) is not None:
            files, own = data_files(members, options.member), dataclasses.replace(options, member=None)
            if len(files) > 1 or any(map(folder_keys, files)):
                parts = PartFiles(source.name, files)
                return EventFile(parts, parts.reading(own, needs_times), options, timed, undirected)
            source = files.popitem()[1]()
    reading = recognise(source, own, needs_times)
    source.last_pass()
    return EventFile(source, reading, options, timed, undirected)


class EventFile:
    """A recognised file. Each iteration reads it from the start, on a second thread, in bounded memory.

    No batch is empty, and each is the caller's to keep. A bad line raises CutwaterError.
    """

    def __init__(
        self, source: Source, reading: Reading, options: ReadOptions, timed: bool, undirected: bool | None
    ) -> None:
        self.source, self._reading, self.options = source, reading, options
        self.name, self.format = source.name, reading.format
        self.undirected = reading.undirected
        """Whether the file's format or header says that it is undirected."""
        self.is_for_undirected = self.undirected if undirected is None else undirected
        self._may_be_misdirected = self.undirected and not undirected and self.format == "edges"
        self.needs_undirected = False
        """After a pass: whether it would give a wrong graph, should the graph turn out to be directed."""
        facts = [*reading.facts, "compressed" * source.is_compressed, "undirected" * reading.undirected]
        self.description = f"{self.name}: {'; '.join(filter(None, facts))}"
        """One line on what was recognised, to be shown to the user."""
        self.size = source.size  # the bytes as stored, or None for a pipe that is read once
        self.position = 0  # how many of those bytes this pass has read
        self.skipped, self._first_skipped = 0, ""  # the bad lines that this pass has skipped
        until = math.inf if options.until is None else moment_in("--until", options.until, reading.read_time)
        self.is_timed = timed or options.window is not None or options.until is not None
        self.timeline = Timeline(until, options.window, self.is_for_undirected, is_paced=timed)

    @property
    def stored_pairs(self) -> int:
        """How many edges `pairs` gives, or 0 unless it is one uncompressed file of the format "pairs"."""
        is_plain = type(self.source) is Source and not (self.source.is_compressed or self._reading.sides)
        return (self.size or 0) // PAIR_BYTES if is_plain and self.format == "pairs" else 0

    def named_vertices(self) -> Ids:
        """List, after a pass, the vertices that the file names apart from edges, with all that have none."""
        with naming(self.name):
            return named_vertices(self._reading)

    def __iter__(self) -> Iterator[EventBatch]:
        return (events for events, _ in self.with_extra())

    def with_extra(self) -> Iterator[Timed]:
        """Yield batches with their times, which never fall, or in the format "export" with their parts."""
        self.skipped = 0
        batches = self._checked(self._reading.chunks())
        if self._may_be_misdirected:
            batches = self._one_way(batches)
        return self._ahead(self.timeline.follow(batches) if self.is_timed else batches)

    def pairs(self) -> Iterator[Array]:
        """Make a pass over the format "pairs" as uint32[n, 2] arrays, with no batches made."""
        return self._ahead(pair_arrays(self.source.blocks()))

    def warnings(self) -> list[str]:
        """Return the warnings of the last pass: skipped lines, and events out of order."""
        lines = []
        if self.skipped:
            unit = self._reading.unit + "s" * (self.skipped > 1)
            lines.append(f"Skipped {self.skipped:,} bad {unit}. The first was {self._first_skipped}.")
        if self.timeline.late:
            lines.append(
                f"{self.name} is not sorted by time: {self.timeline.late:,} events were taken to be "
                "as late as the latest before them."
            )
        if self.options.until is not None and not self.timeline.left_out:
            lines.append(f"{self.name} has no event after --until, so none was left out.")
        return lines

    def _checked(self, chunks: Iterator[Chunk]) -> Iterator[Timed]:
        has_events = False
        for events, faults, extra, file in chunks:
            if faults:
                number, cause = faults[0]
                fault = f"{file or self.name} {self._reading.unit} {number}: {cause}"
                if not self.options.skip_bad:
                    raise CutwaterError(f"{fault}. --skip-bad skips bad {self._reading.unit}s.")
                self._first_skipped = self._first_skipped if self.skipped else fault
                self.skipped += len(faults)
            if events.size:
                has_events = True
                yield events, extra
        if self.skipped and not has_events:
            raise CutwaterError(f"Every {self._reading.unit} is bad. The first was {self._first_skipped}.")
        if not (has_events or self._reading.declared or self.format == "export"):  # those may be empty
            raise CutwaterError(f"{self.name} has no edges: it is empty, or has only a header or comments.")

    def _one_way(self, batches: Iterator[Timed]) -> Iterator[Timed]:
        """Notice a file that names an edge both ways round. Only then does the direction change its edges."""
        columns = yield from sampling(batches, True, lambda events, _: [edge_hashes(events, False)])
        counts = [np.count_nonzero(np.diff(np.sort(hashes))) for hashes in columns]
        self.needs_undirected = len(set(counts)) > 1
        if self.needs_undirected and not self.is_for_undirected:
            raise Unreadable(
                "it says that it is undirected and names edges both ways round, so a directed graph would "
                "have them twice. Make the graph --undirected, or if it is not, change `sym` to `asym`."
            )

    def _ahead(self, items: Iterator[Item]) -> Iterator[Item]:
        self.position = 0
        placed = read_ahead((item, self.source.position) for item in items)
        with naming(self.name), closing(placed):
            for item, self.position in placed:
                yield item
        self.position = self.size or self.position
