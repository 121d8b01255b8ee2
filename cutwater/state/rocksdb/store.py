"""The durable copy of a shard, in RocksDB: a checkpoint, a journal of the commits since, and the props.

It is written only after Kafka has a commit, so it may be behind the topics but is never ahead of them.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Self

import msgspec
import numpy as np
from rocksdict import WriteBatch

from cutwater.errors import CutwaterError
from cutwater.jit import Array
from cutwater.schemas.changes import NOWHERE, ChangeBatch
from cutwater.schemas.packed import pack, unpack
from cutwater.schemas.records.commits import Commit
from cutwater.state.rocksdb.checkpoints import PAGE_BYTES, read_arrays, read_manifest, write_checkpoint
from cutwater.state.rocksdb.database import (
    JOURNAL,
    META,
    PROPS,
    SPILLED,
    DamagedState,
    Database,
    rocksdb_errors,
)
from cutwater.state.rocksdb.erasure import Eraser

FORMAT = 1

SMALLEST_JOURNAL_BYTES = 16 << 20
"""The size that the journal must reach before a checkpoint is worth writing, however small the graph."""
_WRITING_COST = 8
"""Writing a page costs about this many times as much as finding that it has not changed."""
_ENTRY_BYTES = 16 << 10
"""The fixed cost of replaying a journal entry, even an empty one, counted in bytes of changes."""
_PREPARING_SECONDS = 0.02
"""How long `prepare` waits. That is enough for a small graph, whose checkpoint is then not delayed."""

_FORMAT, _ORIGIN, _ANY_PROPS = META + b"format", META + b"origin", META + b"any-props"
_COLUMN_TYPES = dict.fromkeys(("src", "dst", "label"), "<i8") | dict.fromkeys(("old", "new"), "<i2")
_COLUMN_TYPES |= {"flags": "u1", "text": "u1"}

PropsWrite = tuple[int, bytes, bytes]
"""A write to the stored props: a part, an edge's key, and its props there. Empty props delete the entry."""


class _Entry(msgspec.Struct):
    commit: Commit
    columns: dict[str, memoryview]


class Store:
    """A shard's open, locked state folder. Its methods raise DamagedState if the folder is corrupt."""

    def __init__(self, folder: Path, shards: int = 1) -> None:
        """Open and lock the folder's database. Raises CutwaterError if a newer release wrote it."""
        self._database, self.folder = Database(folder, shards), folder
        self.eraser = Eraser(self._database)
        self._writer = ThreadPoolExecutor(1, "checkpoint")
        self._writing: Future[None] | None = None
        self._preparing: Future[list[Array]] | None = None
        self.journal_bytes = self._checkpoint_cost = 0
        with suppress(DamagedState):  # `claim` meets the damage again, and recovery deals with it
            if (stored := int(self._database.get(_FORMAT) or FORMAT)) > FORMAT:
                self._database.close()
                raise CutwaterError(
                    f"The state folder {folder} has format {stored}, and this Cutwater reads up to {FORMAT}. "
                    "Upgrade Cutwater, or delete the folder to have it rebuilt from the topics."
                )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._writer.shutdown()
        self.eraser.close()
        self._database.close()

    def claim(self, origin: str) -> None:
        """Tie the store to the topics with this origin, and drop whatever it holds of other topics."""
        if self._database.get(_ORIGIN) != origin.encode():
            self.clear(origin)
        self.drop_spilled()

    def clear(self, origin: str) -> None:
        if self._writing:
            self._writing.exception()  # how it ends no longer matters
        self.eraser.clear()
        self._writing, self.journal_bytes, self._checkpoint_cost = None, 0, 0
        self._database.write([(_FORMAT, b"%d" % FORMAT), (_ORIGIN, origin.encode())])

    def append(self, commit: Commit, changes: ChangeBatch, props: list[PropsWrite]) -> None:
        """Add a commit that Kafka has to the journal, together with its changes to props."""
        entry = msgspec.msgpack.encode(_Entry(commit, pack(changes, _COLUMN_TYPES)))
        if np.any(changes.new == NOWHERE):
            self.eraser.note_removal()
        self._database.write([(_journal_key(commit.number), entry), *_props_entries(props)])
        self.journal_bytes += len(entry) + _ENTRY_BYTES

    def journal(self, after: int) -> Iterator[tuple[Commit, ChangeBatch]]:
        """Yield the commits that follow number `after`, up to the first gap."""
        self.journal_bytes = 0
        for number in itertools.count(after + 1):
            if (stored := self._database.get(_journal_key(number))) is None:
                return
            self.journal_bytes += len(stored) + _ENTRY_BYTES
            entry = msgspec.msgpack.decode(stored, type=_Entry)
            columns = unpack(entry.columns, _COLUMN_TYPES)
            yield entry.commit, ChangeBatch(slot=np.full(len(columns["src"]), -1, np.int32), **columns)

    @property
    def wants_checkpoint(self) -> bool:
        """Whether a checkpoint is due: replaying the journal would cost more than the last one did."""
        if self._writing and not self._writing.done():
            return False
        self.await_checkpoint()
        return self.journal_bytes > max(self._checkpoint_cost, SMALLEST_JOURNAL_BYTES)

    def prepare(self, arrays: Callable[[], list[Array]]) -> list[Array] | None:
        """Have the writing thread allocate the next checkpoint's arrays. Call again until it returns them."""
        self._preparing = preparing = self._preparing or self._writer.submit(arrays)
        return preparing.result() if wait([preparing], _PREPARING_SECONDS).done else None

    def checkpoint(self, commit: Commit, arrays: Mapping[str, Array]) -> None:
        """Start writing the arrays of a commit that Kafka has. The caller must not change them."""
        self.await_checkpoint()
        self.journal_bytes, self._preparing = 0, None
        self._writing = self._writer.submit(self._write_checkpoint, commit, arrays)

    def erase(self) -> None:
        """Start erasing the removed edges. The newest checkpoint must be of the newest commit."""
        self.eraser.start(after=self._writing)

    def await_checkpoint(self) -> None:
        """Wait for the checkpoint that is being written, if any, and raise what it raised."""
        writing, self._writing = self._writing, None
        if writing:
            writing.result()

    def last_checkpoint(self) -> tuple[Commit, dict[str, Array]] | None:
        self.await_checkpoint()
        with rocksdb_errors(self.folder):
            if (manifest := read_manifest(self._database.rocks)) is None:
                return None
            arrays = read_arrays(self._database.rocks, manifest)
        self._checkpoint_cost = _cost(arrays, pages_written=0)
        return manifest.commit, arrays

    @property
    def has_props(self) -> bool:
        """Whether any props have ever been stored."""
        return self._database.get(_ANY_PROPS) is not None

    def props(self, part: int, key: bytes) -> bytes:
        """The props of an edge that has some. The key has the part, so parts can be restored in any order."""
        return self._expect(_props_key(part, key))

    def restore_props(self, props: list[PropsWrite]) -> None:
        self._database.write(_props_entries(props))

    def spill(self, props: Mapping[int, bytes]) -> None:
        """Hold props that are not yet published, by edge slot, until `drop_spilled`."""
        self.eraser.note_removal()  # their edges may be deleted before any commit has them
        self._database.write((SPILLED + slot.to_bytes(4), content) for slot, content in props.items())

    def spilled(self, slot: int) -> bytes:
        return self._expect(SPILLED + slot.to_bytes(4))

    def drop_spilled(self) -> None:
        with rocksdb_errors(self.folder):
            self._database.rocks.delete_range(SPILLED, bytes([SPILLED[0] + 1]))

    def _write_checkpoint(self, commit: Commit, arrays: Mapping[str, Array]) -> None:
        trim = WriteBatch(raw_mode=True)
        trim.delete_range(JOURNAL, _journal_key(commit.number + 1))
        with rocksdb_errors(self.folder):
            written = write_checkpoint(self._database.rocks, commit, arrays, trim)
            self._checkpoint_cost = _cost(arrays, written)

    def _expect(self, key: bytes) -> bytes:
        if (value := self._database.get(key)) is None:
            raise DamagedState(f"The state folder {self.folder} lacks the props of an edge.")
        return value


def _cost(arrays: Mapping[str, Array], pages_written: int) -> int:
    """A checkpoint's cost in bytes written. A growing graph changes few pages, so its journal stays short."""
    size = sum(array.nbytes for array in arrays.values())
    return min(max(pages_written * PAGE_BYTES, size // _WRITING_COST), size)


def _journal_key(number: int) -> bytes:
    return JOURNAL + number.to_bytes(8)


def _props_key(part: int, key: bytes) -> bytes:
    return PROPS + part.to_bytes(2) + key


def _props_entries(props: list[PropsWrite]) -> list[tuple[bytes, bytes]]:
    entries = [(_props_key(part, key), content) for part, key, content in props]
    return [*entries, (_ANY_PROPS, b"1")] if entries else []
