"""A source's memory in RocksDB: a copy of the rows on its compacted topic, which may be behind."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from operator import itemgetter
from pathlib import Path
from typing import cast

import msgspec

from cutwater.state.rocksdb.database import DamagedState, Database, rocksdb_errors
from cutwater.state.rocksdb.erasure import Eraser

_MARK, _ROW = b"m", b"k"
_FORMAT = 2
"""The folder's format. One of another format is rebuilt from the topic."""


class _Mark(msgspec.Struct):
    origin: str
    offset: int
    size: int


class RowStore:
    """A copy of the topic whose id is `origin`, up to `offset`. Any other in the folder is dropped.

    Changes are held in memory until `save`, which comes only after Kafka has them. A subclass keeps a second
    index of the rows, under a first byte of its own.
    """

    def __init__(self, folder: Path, origin: str) -> None:
        self._database, self._origin = Database(folder), f"{_FORMAT}/{origin}"
        self._unsaved: dict[bytes, bytes | None] = {}
        self.folder, self.eraser = folder, Eraser(self._database)
        with suppress(DamagedState, msgspec.DecodeError):
            mark = msgspec.json.decode(self._get(_MARK) or b"", type=_Mark)
            if mark.origin == self._origin:
                self.offset, self.size = mark.offset, mark.size
                return
        self.clear()

    def get(self, key: bytes) -> bytes | None:
        return self._get(_ROW + key)

    def get_many(self, keys: Collection[bytes]) -> list[bytes | None]:
        """The rows with these keys, in one lookup."""
        stored_keys = [_ROW + key for key in keys]
        return list(map(self._unsaved.get, stored_keys, self._database.get_many(stored_keys)))

    def update(self, rows: Mapping[bytes, bytes | None]) -> dict[bytes, bytes | None]:
        """Set these rows, or remove those that are None. Returns the ones that this changed."""
        changed = {}
        for (key, new), old in zip(rows.items(), self.get_many(rows), strict=True):
            if old != new:
                self._unsaved[_ROW + key] = changed[key] = new
                self.size += (new is not None) - (old is not None)
                self._index(key, old, new)
        return changed

    def scan(self, prefix: bytes = b"") -> Iterator[bytes]:
        """Yield the keys with this prefix, and perhaps some removed ones. Rows may be changed meanwhile."""
        yield from [key[len(_ROW) :] for key in self._unsaved if key.startswith(_ROW + prefix)]
        yield from (key for key, _ in self.saved_rows(prefix))

    def saved_rows(self, prefix: bytes = b"") -> Iterator[tuple[bytes, bytes]]:
        """Yield the keys and values as of the last `save`. Any thread may do so, until `clear` or `close`."""
        for key, value in self._saved_from(prefix := _ROW + prefix):
            if not key.startswith(prefix):
                return
            yield key[len(_ROW) :], value

    def edge_of(self, key: bytes, value: bytes) -> bytes:
        """A JSON object with the `src`, `dst` and any `label` of the edge that a row is about."""
        raise NotImplementedError

    def save(self, offset: int) -> None:
        mark = msgspec.json.encode(_Mark(self._origin, offset, self.size))
        if None in self._unsaved.values():
            self.eraser.note_removal()
        in_order = sorted(self._unsaved.items(), key=itemgetter(0))  # which RocksDB inserts faster
        self._database.write([*in_order, (_MARK, mark)])
        self.offset, self._unsaved = offset, {}

    def clear(self) -> None:
        self.eraser.clear()
        self._unsaved = {}
        self.offset = self.size = 0

    def close(self) -> None:
        self.eraser.close()
        self._database.close()

    def _index(self, key: bytes, old: bytes | None, new: bytes | None) -> None:
        """Note in `_unsaved` what a row's change means for the second index."""
        raise NotImplementedError

    def _get(self, key: bytes) -> bytes | None:
        return self._unsaved[key] if key in self._unsaved else self._database.get(key)

    def _saved_from(self, start: bytes) -> Iterator[tuple[bytes, bytes]]:
        with rocksdb_errors(self.folder):
            yield from cast(Iterator[tuple[bytes, bytes]], self._database.rocks.items(from_key=start))
