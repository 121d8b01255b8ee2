"""Erases removed data from a RocksDB's files, where a deleted key stays until some compaction meets it.

An erasure rewrites the whole database. So it waits in proportion to its cost, but never for long.
"""

import math
import os
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

from rocksdict import BottommostLevelCompaction, CompactOptions

from cutwater.state.rocksdb.database import META, DamagedState, Database, rocksdb_errors

LONGEST_WAIT_SECONDS = 20 * 60.0
"""The longest delay of an erasure. A source waits twice, to find rows and to erase them, within an hour."""
_QUIET_DELAY, _BUSY_DELAY, _LEAST_DELAY = 20, 500, 5
"""Delays as multiples of an erasure's duration. The least keeps a huge folder from constant rewriting."""
_FIXED_SECONDS, _BYTES_PER_SECOND = 0.1, 50e6
_SIZES = "total-sst-files-size", "total-blob-file-size", "cur-size-all-mem-tables"

_NOTED, _ERASED = META + b"removals-noted", META + b"removals-erased"
"""The keys of the numbers of the last erasure requested, and the last finished. Older folders lack both."""
_BLOB_CUTOFF = "blob_garbage_collection_age_cutoff"
_ALL_BLOBS, _OLDEST_BLOBS = "1.0", "0.25"  # the latter is RocksDB's default


def wait_seconds(cost_seconds: float, is_quiet: bool) -> float:
    """How long to put off work of this cost, so that it takes a small share of the time."""
    waits = _QUIET_DELAY if is_quiet else _BUSY_DELAY
    return max(min(waits * cost_seconds, LONGEST_WAIT_SECONDS), _LEAST_DELAY * cost_seconds)


def rewriting_seconds(size: int) -> float:
    """Estimate how many seconds it takes to rewrite a database of `size` bytes."""
    return _FIXED_SECONDS + size / _BYTES_PER_SECOND


class Eraser:
    """Tracks whether a database holds removed data, across restarts, and erases it in the background.

    `note_removal` and `start` must not be called at the same time.
    """

    def __init__(self, database: Database) -> None:
        self._database, self._thread = database, ThreadPoolExecutor(1, "erasure")
        self._erasing: Future[None] | None = None
        self._number, self._cost = 0, 0.0
        self._noted_at: float | None = -math.inf  # what an earlier run left has waited long enough
        with suppress(DamagedState):
            noted, erased = database.get_many([_NOTED, _ERASED])
            self._number = int(noted or 0)
            if noted and noted == erased:
                self._noted_at = None
        self.has_started = False
        """Whether an erasure has been started since the database was opened."""

    @property
    def has_removals(self) -> bool:
        """Whether anything was removed that no erasure so far covers."""
        return self._noted_at is not None

    def note_removal(self) -> None:
        """Record that an erasure is needed. Call it before the removal, so that no crash loses the record."""
        if self._noted_at is None:
            self._number += 1
            self._database.write([(_NOTED, b"%d" % self._number)])
            size = sum(self._database.rocks.property_int_value(f"rocksdb.{each}") or 0 for each in _SIZES)
            self._cost, self._noted_at = rewriting_seconds(size), time.monotonic()

    def is_due(self, is_quiet: bool) -> bool:
        """Whether to start an erasure. Raises what made the last one fail."""
        if (erasing := self._erasing) and not erasing.done():
            return False
        self.wait()
        noted_at = self._noted_at
        return noted_at is not None and time.monotonic() - noted_at > wait_seconds(self._cost, is_quiet)

    def start(self, after: Future[None] | None = None) -> None:
        """Start erasing all that is removed by now, or by the time that the future `after` completes."""
        self._database.write([(_NOTED, b"%d" % self._number)])
        self._noted_at, self.has_started = None, True
        self._erasing = self._thread.submit(self._erase, self._number, after)

    def wait(self) -> None:
        """Wait for the erasure that is under way, if any, and raise what it raised."""
        erasing, self._erasing = self._erasing, None
        if erasing:
            erasing.result()

    def clear(self) -> None:
        """Empty the database, which leaves nothing to erase."""
        if self._erasing:
            self._erasing.exception()  # how it ends no longer matters
        self._database.clear()
        self._erasing, self._number, self._noted_at = None, 0, None
        self._database.write([(_NOTED, b"0"), (_ERASED, b"0")])

    def close(self) -> None:
        self._thread.shutdown()

    def _erase(self, number: int, after: Future[None] | None) -> None:
        if after:
            after.result()
        rocks, folder = self._database.rocks, self._database.folder
        (options := CompactOptions()).set_bottommost_level_compaction(BottommostLevelCompaction.force())
        with rocksdb_errors(folder):
            rocks.set_options({_BLOB_CUTOFF: _ALL_BLOBS})
            rocks.flush()
            rocks.compact_range(None, None, options)
            rocks.set_options({_BLOB_CUTOFF: _OLDEST_BLOBS})
            # A compaction that goes in several steps logs the key at which each stops.
            for log in folder.glob("LOG*"):
                os.truncate(log, 0)
            # This write fails if the compaction has. Its flush starts a MANIFEST that names no former file.
            rocks.put(_ERASED, b"%d" % number)
            rocks.flush()
