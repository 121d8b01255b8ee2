"""Rows on disk, sorted into buckets of known sizes, so that each can be worked on alone in memory."""

import tempfile
from typing import Any

import numpy as np

from cutwater.jit import Array
from cutwater.state.spill import disk_errors


class Buckets:
    """Buckets of rows, each in order of arrival, in a temporary file that has no name to leave behind."""

    def __init__(self, sizes: Array, dtype: Any, width: int = 1) -> None:
        with disk_errors():
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._starts = np.append(0, np.cumsum(sizes, dtype=np.int64))
        self._dtype, self._width, self._row_bytes = dtype, width, width * np.dtype(dtype).itemsize
        self._cursors = self._starts[:-1].copy()

    def fileno(self) -> int:
        return self._file.fileno()

    def close(self) -> None:
        self._file.close()

    def scatter(self, buckets: Array, rows: Array) -> None:
        """Add each row to its bucket."""
        order, counts = self._sorted(buckets)
        rows, done = rows.take(order, axis=0), 0
        for bucket, count in counts:
            self._write(self._cursors[bucket], rows[done : (done := done + count)])
            self._cursors[bucket] += count

    def gather(self, buckets: Array) -> Array:
        """Read the next row of each listed bucket. It is the inverse of `scatter`."""
        order, counts = self._sorted(buckets)
        rows, done = np.empty((len(buckets), self._width), self._dtype), 0
        for bucket, count in counts:
            rows[order[done : (done := done + count)]] = self._read(self._cursors[bucket], count)
            self._cursors[bucket] += count
        return rows

    def read(self, bucket: int) -> Array:
        return self._read(self._starts[bucket], self._starts[bucket + 1] - self._starts[bucket])

    def write(self, bucket: int, rows: Array) -> None:
        self._write(self._starts[bucket], rows)

    def _sorted(self, buckets: Array) -> tuple[Array, list[tuple[int, int]]]:
        counts = np.bincount(buckets)
        keys = buckets.astype(np.uint16) if len(counts) <= 1 << 16 else buckets  # which NumPy sorts by radix
        used = np.flatnonzero(counts)
        return np.argsort(keys, kind="stable"), list(zip(used.tolist(), counts[used].tolist(), strict=True))

    def _read(self, start: int, count: int) -> Array:
        rows = np.empty((count, self._width), self._dtype)
        with disk_errors():
            self._file.seek(start * self._row_bytes)
            self._file.readinto(rows.data)
        return rows

    def _write(self, start: int, rows: Array) -> None:
        with disk_errors():
            self._file.seek(start * self._row_bytes)
            self._file.write(np.ascontiguousarray(rows, self._dtype).data)
            self._file.flush()


def ranges_of(sizes: Array, most_size: int, most_items: int) -> Array:
    """Split the items into consecutive ranges, and return each item's range number.

    A range has at most `most_items` items. Their sizes sum to at most `most_size`, unless it has only one.
    """
    ends, is_first, start = np.cumsum(sizes, dtype=np.int64), np.zeros(len(sizes), np.int32), 0
    while start < len(sizes):
        is_first[start] = start > 0
        fitting = int(
            np.searchsorted(ends, min(int(ends[start] - sizes[start]) + most_size, int(ends[-1])), "right")
        )
        start = min(max(fitting, start + 1), start + most_items)
    return np.cumsum(is_first, dtype=np.int32)
