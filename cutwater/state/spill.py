"""Keeps edges, as vertex slots, in a temporary file between the passes of an out-of-core run."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from cutwater.errors import CutwaterError
from cutwater.jit import Array

_HEAD_WORDS = 2


class SpilledEdges(NamedTuple):
    pairs: Array  # int32[n, 2]
    labels: Array  # int32[n, 1], or with no rows if no edge has a label


class Spill:
    """A temporary file of edge chunks, written once and read in each pass. It has no name to leave behind."""

    def __init__(self) -> None:
        with disk_errors():
            self._file, self.edges = tempfile.TemporaryFile(), 0  # noqa: SIM115

    def add(self, chunk: SpilledEdges) -> None:
        head = np.array([len(chunk.pairs), len(chunk.labels)], np.int32)
        with disk_errors():
            self._file.writelines(array.data for array in (head, *chunk))
            self._file.flush()
        self.edges += len(chunk.pairs)

    def __iter__(self) -> Iterator[SpilledEdges]:
        self._file.seek(0)
        while head := self._file.read(4 * _HEAD_WORDS):
            pairs, labels = np.frombuffer(head, np.int32)
            yield SpilledEdges(self._read(pairs, 2), self._read(labels, 1))

    def close(self) -> None:
        with disk_errors():
            self._file.close()

    def _read(self, rows: int, width: int) -> Array:
        array = np.empty((rows, width), np.int32)
        self._file.readinto(array)  # type: ignore[arg-type]
        return array


@contextmanager
def disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CutwaterError(
            f"Cannot keep the edges for another pass: {error.strerror}. Set TMPDIR to a folder with room."
        ) from None
