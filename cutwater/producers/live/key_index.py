"""Which edge each of a source's keys stands for, in RocksDB, since a delete names only the key.

Several keys may stand for one edge, so each edge also has a count of them. Changes are held in memory until
`save`, which comes only after Kafka has them.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Self

import msgspec

from cutwater.state.rocksdb.database import DamagedState, Database, rocksdb_errors

_MARK, _KEY, _EDGE = b"m", b"k", b"e"
_FORMAT = 1


class _Mark(msgspec.Struct):
    origin: str
    offset: int
    size: int


class KeyIndex:
    """A copy of the topic whose id is `origin`, up to `offset`. Any other in the folder is dropped."""

    def __init__(self, database: Database, origin: str) -> None:
        self._database, self._origin = database, f"{_FORMAT}/{origin}"
        self._unsaved: dict[bytes, bytes | None] = {}
        self.offset = self.size = 0

    @classmethod
    def open(cls, folder: Path, origin: str) -> Self:
        index = cls(Database.open(folder), origin)
        with suppress(DamagedState, msgspec.DecodeError):
            mark = msgspec.json.decode(index._get(_MARK) or b"", type=_Mark)
            if mark.origin == index._origin:
                index.offset, index.size = mark.offset, mark.size
                return index
        index.clear()
        return index

    def edge_of(self, key: bytes) -> bytes | None:
        return self._get(_KEY + key)

    def holds(self, edge: bytes) -> bool:
        """Whether any key stands for the edge."""
        return self._get(_EDGE + edge) is not None

    def set(self, key: bytes, edge: bytes | None) -> None:
        for counted, gain in (self.edge_of(key), -1), (edge, 1):
            if counted is not None:
                count = int(self._get(_EDGE + counted) or 0) + gain
                self._unsaved[_EDGE + counted] = b"%d" % count if count else None
                self.size += gain
        self._unsaved[_KEY + key] = edge

    def keys(self, prefix: bytes) -> Iterator[bytes]:
        """Yield the keys with this prefix, and perhaps some removed ones. They may be set and saved
        meanwhile.
        """
        prefix = _KEY + prefix
        yield from [key[len(_KEY) :] for key in self._unsaved if key.startswith(prefix)]
        with rocksdb_errors(self._database.folder):
            for key in self._database.rocks.keys(from_key=prefix):
                if not (isinstance(key, bytes) and key.startswith(prefix)):
                    return
                yield key[len(_KEY) :]

    def save(self, offset: int) -> None:
        mark = msgspec.json.encode(_Mark(self._origin, offset, self.size))
        self._database.write([*self._unsaved.items(), (_MARK, mark)])
        self.offset, self._unsaved = offset, {}

    def clear(self) -> None:
        self._database.clear()
        self._unsaved = {}
        self.offset = self.size = 0

    def close(self) -> None:
        self._database.close()

    def _get(self, key: bytes) -> bytes | None:
        return self._unsaved[key] if key in self._unsaved else self._database.get(key)
