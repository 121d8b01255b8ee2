"""A source's memory in RocksDB: a copy of the rows on its compacted topic, which may be behind."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from operator import itemgetter
from pathlib import Path
from typing import Self, cast

import msgspec

from cutwater.state.rocksdb.database import DamagedState, Database, rocksdb_errors
from cutwater.state.rocksdb.erasure import Eraser

_MARK, _ROW = b"m", b"k"
_FORMAT = 2
"""A folder of another format is rebuilt from the topic."""


class _Mark(msgspec.Struct):
    origin: str
    offset: int
    size: int


class RowStore:
    """A copy of the topic whose id is `origin`, up to `offset`. Any other in the folder is dropped.

    Changes are held in memory until `save`, which comes only after Kafka has them. A subclass keeps a second
    index of the rows, under a first byte of its own.
    """

    def __init__(self, database: Database, origin: str) -> None:
        self._database, self._origin = database, f"{_FORMAT}/{origin}"
        self._unsaved: dict[bytes, bytes | None] = {}
        self.offset = self.size = 0
        self.folder, self.eraser = database.folder, Eraser(database)

    @classmethod
    def open(cls, folder: Path, origin: str) -> Self:
        store = cls(Database(folder), origin)
        with suppress(DamagedState, msgspec.DecodeError):
            mark = msgspec.json.decode(store._get(_MARK) or b"", type=_Mark)
            if mark.origin == store._origin:
                store.offset, store.size = mark.offset, mark.size
                return store
        store.clear()
        return store

    def get(self, key: bytes) -> bytes | None:
        return self._get(_ROW + key)

    def get_saved(self, keys: list[bytes]) -> list[bytes | None]:
        """The rows as of the last `save`, in one lookup."""
        return self._database.get_many([_ROW + key for key in keys])

    def update(self, rows: Mapping[bytes, bytes | None]) -> dict[bytes, bytes | None]:
        """Set these rows, or remove those that are None. Returns the ones that this changed."""
        stored_keys, changed = [_ROW + key for key in rows], {}
        saved = self._database.get_many(stored_keys)
        for (key, new), stored_key, old in zip(rows.items(), stored_keys, saved, strict=True):
            if (old := self._unsaved.get(stored_key, old)) != new:
                self._unsaved[stored_key] = changed[key] = new
                self.size += (new is not None) - (old is not None)
                self._index(key, old, new)
        return changed

    def scan(self, prefix: bytes = b"") -> Iterator[bytes]:
        """Yield the keys with this prefix, and perhaps some removed ones. Rows may be changed meanwhile."""
        prefix = _ROW + prefix
        yield from [key[len(_ROW) :] for key in self._unsaved if key.startswith(prefix)]
        for key in self._saved_keys(prefix):
            if not key.startswith(prefix):
                return
            yield key[len(_ROW) :]

    def saved_rows(self) -> Iterator[tuple[bytes, bytes]]:
        """Yield the keys and values as of the last `save`. Any thread may do so, until `clear` or `close`."""
        with rocksdb_errors(self.folder):
            for key, value in cast(Iterator[tuple[bytes, bytes]], self._database.rocks.items(from_key=_ROW)):
                if not key.startswith(_ROW):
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

    def _saved_keys(self, start: bytes) -> Iterator[bytes]:
        with rocksdb_errors(self.folder):
            yield from self._database.rocks.keys(from_key=start)
