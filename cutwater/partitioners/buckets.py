"""Rows on disk, in buckets, so that each can be worked on alone in memory."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from cutwater.errors import CutwaterError
from cutwater.jit import Array
from cutwater.partitioners.orders import positions_by


class Buckets:
    """Buckets of rows, each in order of arrival, in a temporary file that has no name to leave behind."""

    def __init__(self, sizes: Array, dtype: Any, width: int = 1) -> None:
        with _disk_errors():
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self.starts: list[int] = [0, *np.cumsum(sizes, dtype=np.int64).tolist()]
        self._dtype, self._width, self._row_bytes = dtype, width, width * np.dtype(dtype).itemsize
        self._cursors = self.starts[:-1]

    def fileno(self) -> int:
        return self._file.fileno()

    def close(self) -> None:
        with _disk_errors():
            self._file.close()

    def __iter__(self) -> Iterator[Array]:
        return map(self.read, range(len(self.starts) - 1))

    def append(self, rows: Array) -> None:
        """Add a bucket of these rows after the others."""
        self._write(self.starts[-1], rows)
        self.starts.append(self.starts[-1] + len(rows))

    def scatter(self, buckets: Array, rows: Array) -> None:
        """Add each row to its bucket."""
        for start, own in self._advance(buckets):
            self._write(start, rows.take(own, axis=0))

    def gather(self, buckets: Array) -> Array:
        """Read the next row of each listed bucket. It is the inverse of `scatter`."""
        rows = np.empty((len(buckets), self._width), self._dtype)
        for start, own in self._advance(buckets):
            rows[own] = self._read(start, len(own))
        return rows

    def read(self, bucket: int) -> Array:
        return self._read(self.starts[bucket], self.starts[bucket + 1] - self.starts[bucket])

    def write(self, bucket: int, rows: Array) -> None:
        self._write(self.starts[bucket], rows)

    def _advance(self, buckets: Array) -> Iterator[tuple[int, Array]]:
        """Yield each listed bucket's cursor and its positions in the list, and move the cursor past them."""
        starts, order, _ = positions_by(buckets, len(self._cursors))
        for bucket in np.flatnonzero(np.diff(starts)).tolist():
            yield self._cursors[bucket], (own := order[starts[bucket] : starts[bucket + 1]])
            self._cursors[bucket] += len(own)

    def _read(self, start: int, count: int) -> Array:
        rows = np.empty((count, self._width), self._dtype)
        with _disk_errors():
            self._file.seek(start * self._row_bytes)
            self._file.readinto(rows.data)
        return rows

    def _write(self, start: int, rows: Array) -> None:
        with _disk_errors():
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


@contextmanager
def _disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CutwaterError(
            f"Cannot keep the edges for another pass: {error.strerror}. Set TMPDIR to a folder with room."
        ) from None
