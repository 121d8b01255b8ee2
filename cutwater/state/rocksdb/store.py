"""The durable copy of a shard, in RocksDB: a checkpoint, a journal of the commits since, and the props.

It is written only after Kafka has a commit, so it may be behind the topics but is never ahead of them.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Self

import msgspec
import numpy as np
from rocksdict import Rdict, WriteBatch

from cutwater.errors import CutwaterError
from cutwater.jit import Array
from cutwater.schemas.changes import ChangeBatch
from cutwater.schemas.commits import Commit
from cutwater.schemas.packed import pack, unpack
from cutwater.state.rocksdb.checkpoints import PAGE_BYTES, read_arrays, read_manifest, write_checkpoint
from cutwater.state.rocksdb.database import (
    JOURNAL,
    META,
    PROPS,
    SPILLED,
    DamagedState,
    open_or_replace,
    past,
    replace_database,
    rocksdb_errors,
)

FORMAT = 1

SMALLEST_JOURNAL_BYTES = 16 << 20
"""A journal is not worth a checkpoint until it has this much, however small the graph."""
_WRITING_COST = 8
"""Writing a page costs about so many times as much as finding that it has not changed."""
_ENTRY_BYTES = 16 << 10
"""Replaying an entry costs as much as this many bytes of changes, even if it is empty."""

_FORMAT, _ORIGIN, _ANY_PROPS = META + b"format", META + b"origin", META + b"any-props"
_COLUMN_TYPES = {
    "src": "<i8",
    "dst": "<i8",
    "label": "<i8",
    "old": "<i2",
    "new": "<i2",
    "flags": "u1",
    "text": "u1",
}

PropsWrite = tuple[int, bytes, bytes]
"""A part, an edge's key, and its props on that part, which are empty to take them away."""


class _Entry(msgspec.Struct):
    commit: Commit
    columns: dict[str, memoryview]


class Store:
    """Holds the folder's lock while it is open. A folder too damaged to open is emptied."""

    def __init__(self, database: Rdict, folder: Path, shards: int) -> None:
        self._database, self.folder, self._shards = database, folder, shards
        self._writer = ThreadPoolExecutor(1, "checkpoint")
        self._writing: Future[None] | None = None
        self._journal_bytes = self._checkpoint_cost = 0

    @classmethod
    def open(cls, folder: Path, shards: int = 1) -> Self:
        """Open and lock the folder's database. Raises CutwaterError if a newer release wrote it."""
        store = cls(open_or_replace(folder, shards), folder, shards)
        with suppress(DamagedState):  # `claim` meets the damage again, and recovery deals with it
            if (stored := int(store._get(_FORMAT) or FORMAT)) > FORMAT:
                store._close()
                raise CutwaterError(
                    f"The state folder {folder} has format {stored}, and this Cutwater reads up to {FORMAT}. "
                    "Upgrade Cutwater, or delete the folder to have it rebuilt from the topics."
                )
        return store

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._writer.shutdown()
        self._close()

    def claim(self, origin: str) -> None:
        """Make it the store of these topics. Whatever it holds of any others is dropped."""
        if self._get(_ORIGIN) != origin.encode():
            self.clear(origin)
        self.drop_spilled()

    def clear(self, origin: str) -> None:
        if self._writing:
            self._writing.exception()  # how it ends no longer matters
        self._close()
        self._database = replace_database(self.folder, self._shards)
        self._writing, self._journal_bytes, self._checkpoint_cost = None, 0, 0
        self._write([(_FORMAT, b"%d" % FORMAT), (_ORIGIN, origin.encode())])

    def append(self, commit: Commit, changes: ChangeBatch, props: list[PropsWrite]) -> None:
        """Journal a commit that Kafka has, together with what it did to props."""
        entry = msgspec.msgpack.encode(_Entry(commit, pack(changes, _COLUMN_TYPES)))
        self._write([(_journal_key(commit.number), entry), *_props_entries(props)])
        self._journal_bytes += len(entry) + _ENTRY_BYTES

    def journal(self, after: int) -> Iterator[tuple[Commit, ChangeBatch]]:
        """The commits that follow number `after`, as far as they go without a gap."""
        self._journal_bytes = 0
        for number in itertools.count(after + 1):
            if (stored := self._get(_journal_key(number))) is None:
                return
            self._journal_bytes += len(stored) + _ENTRY_BYTES
            entry = msgspec.msgpack.decode(stored, type=_Entry)
            columns = unpack(entry.columns, _COLUMN_TYPES)
            yield entry.commit, ChangeBatch(slot=np.full(len(columns["src"]), -1, np.int32), **columns)

    @property
    def has_journal(self) -> bool:
        return self._journal_bytes > 0

    @property
    def wants_checkpoint(self) -> bool:
        """Whether the journal has cost more than the last checkpoint did."""
        if self._writing and not self._writing.done():
            return False
        self.await_checkpoint()
        return self._journal_bytes > max(self._checkpoint_cost, SMALLEST_JOURNAL_BYTES)

    def checkpoint(self, commit: Commit, arrays: Mapping[str, Array]) -> None:
        """Start writing the arrays of a commit that Kafka has. The caller must not change them."""
        self.await_checkpoint()
        self._journal_bytes = 0
        self._writing = self._writer.submit(self._write_checkpoint, commit, arrays)

    def await_checkpoint(self) -> None:
        """Wait for the checkpoint that is being written, if any, and raise what it raised."""
        writing, self._writing = self._writing, None
        if writing:
            writing.result()

    def last_checkpoint(self) -> tuple[Commit, dict[str, Array]] | None:
        self.await_checkpoint()
        with rocksdb_errors(self.folder):
            if (manifest := read_manifest(self._database)) is None:
                return None
            arrays = read_arrays(self._database, manifest)
        self._checkpoint_cost = _cost(arrays, pages_written=0)
        return manifest.commit, arrays

    @property
    def has_props(self) -> bool:
        """False until the first props are stored."""
        return self._get(_ANY_PROPS) is not None

    def props(self, part: int, key: bytes) -> bytes:
        """The props of an edge that has some. They go by part, so parts can be restored in any order."""
        return self._expect(_props_key(part, key))

    def restore_props(self, props: list[PropsWrite]) -> None:
        self._write(_props_entries(props))

    def spill(self, props: Mapping[int, bytes]) -> None:
        """Hold props that are not yet published, by edge slot, until `drop_spilled`."""
        self._write((SPILLED + slot.to_bytes(4), content) for slot, content in props.items())

    def spilled(self, slot: int) -> bytes:
        return self._expect(SPILLED + slot.to_bytes(4))

    def drop_spilled(self) -> None:
        with rocksdb_errors(self.folder):
            self._database.delete_range(SPILLED, past(SPILLED))

    def _write_checkpoint(self, commit: Commit, arrays: Mapping[str, Array]) -> None:
        trim = WriteBatch(raw_mode=True)
        trim.delete_range(JOURNAL, _journal_key(commit.number + 1))
        with rocksdb_errors(self.folder):
            self._checkpoint_cost = _cost(arrays, write_checkpoint(self._database, commit, arrays, trim))

    def _get(self, key: bytes) -> bytes | None:
        with rocksdb_errors(self.folder):
            return self._database.get(key)

    def _expect(self, key: bytes) -> bytes:
        if (value := self._get(key)) is None:
            raise DamagedState(f"The state folder {self.folder} lacks the props of an edge.")
        return value

    def _write(self, entries: Iterable[tuple[bytes, bytes]]) -> None:
        """All or nothing. An empty value deletes its key."""
        batch = WriteBatch(raw_mode=True)
        for key, value in entries:
            if value:
                batch.put(key, value)
            else:
                batch.delete(key)
        with rocksdb_errors(self.folder):
            self._database.write(batch)

    def _close(self) -> None:
        # Closing flushes, and so repeats any earlier failure. The log already holds what was written.
        with suppress(CutwaterError), rocksdb_errors(self.folder):
            self._database.close()


def _cost(arrays: Mapping[str, Array], pages_written: int) -> int:
    """In bytes written. A graph that only grows changes few pages, so its journal stays short."""
    size = sum(array.nbytes for array in arrays.values())
    return min(max(pages_written * PAGE_BYTES, size // _WRITING_COST), size)


def _journal_key(number: int) -> bytes:
    return JOURNAL + number.to_bytes(8)


def _props_key(part: int, key: bytes) -> bytes:
    return PROPS + part.to_bytes(2) + key


def _props_entries(props: list[PropsWrite]) -> list[tuple[bytes, bytes]]:
    entries = [(_props_key(part, key), content) for part, key, content in props]
    return [*entries, (_ANY_PROPS, b"1")] if entries else []
