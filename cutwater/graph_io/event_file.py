"""A file that has been recognised, as batches of events."""

import dataclasses
import hashlib
import math
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import TypeVar

import numpy as np

from cutwater.errors import CutwaterError, UsageError
from cutwater.graph_io.chunk import Chunk, Ids, Reading, Unreadable, excerpt, naming
from cutwater.graph_io.members import data_files, of_folder
from cutwater.graph_io.options import ReadOptions
from cutwater.graph_io.pairs import PAIR_BYTES, pair_arrays
from cutwater.graph_io.part_files import PartFiles, folder_keys
from cutwater.graph_io.read_ahead import read_ahead
from cutwater.graph_io.recognise import archived, recognise
from cutwater.graph_io.reverses import Reverses
from cutwater.graph_io.source import Source
from cutwater.graph_io.times import moment_in, shown_time
from cutwater.graph_io.window import slide_until
from cutwater.jit import Array
from cutwater.schemas.events import EventBatch

Item = TypeVar("Item")

_LATE_SHARE = 0.1
"""Of a window, how much an event may be out of order. One wrong time then expires no more than this early."""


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
    timed = timed or options.window is not None or options.until is not None
    if str(path) != "-" and Path(path).is_dir():
        name, source = str(path), None
    else:
        name = (source := Source.open(path, once)).name
    with naming(name):
        members = of_folder(Path(path)) if source is None else archived(source, options)
        own = options if members is None else dataclasses.replace(options, member=None)
        files = {} if members is None else data_files(members, options.member)
        if len(files) > 1 or any(map(folder_keys, files)):
            parts = PartFiles(name, files)
            return EventFile(parts, parts.reading(own, timed), options, None, timed, undirected)
        if files:
            source = next(iter(files.values()))()
    assert source
    compression = "compressed" if source.is_compressed else None
    with naming(source.name):
        reading = recognise(source, own, timed)
    source.last_pass()
    return EventFile(source, reading, options, compression, timed, undirected)


class EventFile:
    """A recognised file. Each iteration reads it from the start, on a second thread, in bounded memory.

    No batch is empty, and each is the caller's to keep. A bad line raises CutwaterError.
    """

    def __init__(
        self,
        source: Source | PartFiles,
        reading: Reading,
        options: ReadOptions,
        compression: str | None,
        timed: bool,
        undirected: bool | None,
    ) -> None:
        self._source, self._reading, self._options, self._timed = source, reading, options, timed
        facts = [*self._reading.facts, compression, "undirected" if self._reading.undirected else None]
        self.name = source.name
        self.format, self.compression = self._reading.format, compression
        self.undirected = self._reading.undirected
        """Whether the file's format or header says that it is undirected."""
        self.is_for_undirected = self.undirected if undirected is None else undirected
        self._may_be_misdirected = self.undirected and not undirected and self.format == "edges"
        self.needs_undirected = False
        """After a pass: whether it would give a wrong graph, should the graph turn out to be directed."""
        self.window, self.most_lateness = options.window, _LATE_SHARE * (options.window or math.inf)
        self.earlier_clock = -math.inf
        """The time that earlier files came to. One that starts about then or later continues them."""
        self.clock = -math.inf  # the time that this pass has come to
        self.description = f"{self.name}: {'; '.join(filter(None, facts))}"
        """One line on what was recognised, to be shown to the user."""
        self.size = source.size  # the bytes as stored, or None for a pipe that is read once
        self.position = 0  # how many of those bytes this pass has read
        self.skipped = 0  # the bad lines that this pass has skipped
        self._first_skipped, self._late, self._left_out = "", 0, 0
        self._until = math.inf if options.until is None else moment_in(options.until, reading.read_time)
        if math.isnan(self._until):
            raise UsageError(
                f"--until {excerpt(options.until or '')} is no time. Give it as in 2024-01-31T12:00, "
                f"or as {self.name} has its own."
            )

    @property
    def is_timed(self) -> bool:
        return self._timed

    @property
    def stored_pairs(self) -> int:
        """How many edges `pairs` gives, or 0 unless it is one uncompressed file of the format "pairs"."""
        is_plain = self.format == "pairs" and not self.compression and isinstance(self._source, Source)
        return (self.size or 0) // PAIR_BYTES if is_plain else 0

    def named_vertices(self) -> Ids:
        """After a pass: vertices that the file names apart from its edges. It has all those with no edge."""
        with naming(self.name):
            return self._reading.vertices()

    def __iter__(self) -> Iterator[EventBatch]:
        return (events for events, _ in self.with_extra())

    def with_extra(self) -> Iterator[tuple[EventBatch, Array]]:
        """Yield batches with their times in seconds, which never fall; or in the format "export", their
        parts.
        """
        self.skipped = self._late = self._left_out = 0
        batches = self._checked(self._reading.chunks())
        if self._may_be_misdirected:
            batches = self._one_way(batches)
        if self._options.until is not None:
            batches = self._early_enough(batches)
        if self._timed:
            batches = self._never_falling(batches)
        if self.window:
            batches = slide_until(
                batches, self.window, self.is_for_undirected, lambda: self._until if self._left_out else None
            )
        return self._ahead(batches)

    def pairs(self) -> Iterator[Array]:
        """A pass over the format "pairs" as uint32[n, 2] arrays, with no batches made."""
        assert isinstance(self._source, Source)
        return self._ahead(pair_arrays(self._source.blocks()))

    def warnings(self) -> list[str]:
        """The warnings of the last pass: skipped lines, and events out of order."""
        lines = []
        if self.skipped:
            unit = self._reading.unit + "s" * (self.skipped > 1)
            lines.append(f"Skipped {self.skipped:,} bad {unit}. The first was {self._first_skipped}.")
        if self._late:
            lines.append(
                f"{self.name} is not sorted by time: {self._late:,} events were taken to be "
                "as late as the latest before them."
            )
        if self._options.until is not None and not self._left_out:
            lines.append(f"{self.name} has no event after --until, so none was left out.")
        return lines

    def identity(self, undirected_flag: bool = False) -> str | None:
        """A hash of the file's bytes and of how they are read, or None for a pipe.

        It names a replay's stored position, so it must stay the same in every release that reads the same
        events.
        """
        if self.size is None:
            return None
        given = {name: v for name, v in dataclasses.asdict(self._options).items() if v is not None}
        is_windowed, is_undirected = self.window is not None, self.is_for_undirected
        given["undirected"] = is_windowed and is_undirected and (undirected_flag or not self.undirected)
        if is_windowed and self.undirected and not is_undirected:
            given["directed"] = True
        reading = repr((self.format, self._timed and self._options.skip_bad, sorted(given.items())))
        return hashlib.sha256(self._source.digest() + reading.encode()).hexdigest()

    def _checked(self, chunks: Iterator[Chunk]) -> Iterator[tuple[EventBatch, Array]]:
        has_events = False
        for events, faults, extra, file in chunks:
            if faults:
                number, cause = faults[0]
                fault = f"{file or self.name} {self._reading.unit} {number}: {cause}"
                if not self._options.skip_bad:
                    raise CutwaterError(f"{fault}. --skip-bad skips bad {self._reading.unit}s.")
                self._first_skipped = self._first_skipped if self.skipped else fault
                self.skipped += len(faults)
            if events.size:
                has_events = True
                yield events, extra
        if self.skipped and not has_events:
            raise CutwaterError(f"Every {self._reading.unit} is bad. The first was {self._first_skipped}.")

    def _one_way(self, batches: Iterator[tuple[EventBatch, Array]]) -> Iterator[tuple[EventBatch, Array]]:
        reverses = Reverses()
        for events, extra in batches:
            reverses.note(events)
            yield events, extra
        self.needs_undirected = reverses.are_found
        if self.needs_undirected and not self.is_for_undirected:
            raise Unreadable(
                "it says that it is undirected and names edges both ways round, so a directed graph would "
                "have them twice. Make the graph --undirected, or if it is not, change `sym` to `asym`."
            )

    def _early_enough(
        self, batches: Iterator[tuple[EventBatch, Array]]
    ) -> Iterator[tuple[EventBatch, Array]]:
        """Each event goes by its own time, so the file need not be sorted."""
        earliest = math.inf
        for events, times in batches:
            kept, earliest = times <= self._until, min(earliest, times.min())
            self._left_out += events.size - int(kept.sum())
            if kept.any():
                yield events.rows(kept), times[kept]
        if self._left_out and earliest > self._until:
            raise Unreadable(f"every event is later than --until. The earliest is at {shown_time(earliest)}.")

    def _never_falling(
        self, batches: Iterator[tuple[EventBatch, Array]]
    ) -> Iterator[tuple[EventBatch, Array]]:
        self.clock, count = -math.inf, 0
        for events, times in batches:
            if not count and times[0] >= self.earlier_clock - self.most_lateness:
                self.clock = self.earlier_clock
            clock = np.maximum(np.maximum.accumulate(times), self.clock)
            for row in np.flatnonzero(clock - times > self.most_lateness)[:1]:
                raise Unreadable(
                    f"event {count + row + 1:,} is dated {shown_time(times[row])}, after one dated "
                    f"{shown_time(clock[row])}, so --window would expire the wrong edges. Correct the time "
                    "that is wrong, or sort the file with the oldest event first."
                )
            self._late += int(np.count_nonzero(clock != times))
            self.clock, count = float(clock[-1]), count + events.size
            yield events, clock
        if self._left_out:
            self.clock = max(self.clock, self._until)

    def _ahead(self, items: Iterator[Item]) -> Iterator[Item]:
        self.position = 0
        placed = read_ahead((item, self._source.position) for item in items)
        with naming(self.name), closing(placed):
            for item, self.position in placed:
                yield item
        self.position = self.size or self.position
