"""Opens a RocksDB in the state folder, lays out its keys, and turns its errors into ours."""

import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rocksdict import BlockBasedOptions, DBCompressionType, Options, Rdict, WriteBatch

from cutwater.errors import CutwaterError
from cutwater.state.permissions import private_folder

# The first byte of a key. One column family holds them all, so that one log keeps all writes in order.
META, JOURNAL, PAGE, PROPS, SPILLED = b"m", b"j", b"c", b"p", b"s"

_BUFFER_BYTES, _MOST_SHARING_SHARDS = 32 << 20, 4
"""The size of the write buffer, which up to four shards divide. A smaller one would flush too often."""
_BLOOM_BITS = 10

_LOCKED = re.compile("lock file|lock hold by")
_NO_MEMORY = re.compile("Cannot allocate memory|bad_alloc")
_NOT_DAMAGE = re.compile("No space left|quota exceeded|Permission denied|Read-only|Too many open|too large")


class DamagedState(CutwaterError):
    """The state folder cannot be trusted. Nothing is lost, as the topics can restore it."""


def open_database(folder: Path, shards: int = 1) -> Rdict:
    """Open and lock a RocksDB. Writes are not synced: a lost tail only makes recovery read more of Kafka."""
    options = Options(raw_mode=True)
    options.create_if_missing(True)
    options.set_compression_type(DBCompressionType.lz4())
    options.set_write_buffer_size(_BUFFER_BYTES // min(shards, _MOST_SHARING_SHARDS))
    # Most keys that a live source looks up are new, and a Bloom filter says so without reading a block.
    (tables := BlockBasedOptions()).set_bloom_filter(_BLOOM_BITS, False)
    options.set_block_based_table_factory(tables)
    options.set_keep_log_file_num(2)
    options.set_max_log_file_size(1 << 20)
    # A MANIFEST has the first and last key of every file that it ever listed, so each change starts another.
    options.set_max_manifest_file_size(1)
    # Pages and journal entries stay in blob files, where compaction does not copy them.
    options.set_enable_blob_files(True)
    options.set_min_blob_size(4096)
    options.set_blob_compression_type(DBCompressionType.lz4())
    options.set_enable_blob_gc(True)
    with rocksdb_errors(folder):
        private_folder(folder)
        return Rdict(str(folder), options)


class Database:
    """An open RocksDB, whose failures are raised as CutwaterError."""

    def __init__(self, folder: Path, shards: int = 1) -> None:
        """Open and lock the folder. One that is too damaged to open is emptied."""
        self.folder, self._shards = folder, shards
        try:
            self.rocks = open_database(folder, shards)
        except DamagedState:
            self._recreate()

    def get(self, key: bytes) -> bytes | None:
        with rocksdb_errors(self.folder):
            return self.rocks.get(key)

    def get_many(self, keys: list[bytes]) -> list[bytes | None]:
        with rocksdb_errors(self.folder):
            return self.rocks.get(keys)  # type: ignore[arg-type, return-value]

    def write(self, entries: Iterable[tuple[bytes, bytes | None]]) -> None:
        """Write all the entries or none. An empty value deletes its key."""
        batch = WriteBatch(raw_mode=True)
        for key, value in entries:
            if value:
                batch.put(key, value)
            else:
                batch.delete(key)
        with rocksdb_errors(self.folder):
            self.rocks.write(batch)

    def clear(self) -> None:
        self.close()
        self._recreate()

    def close(self) -> None:
        # Closing flushes, and so repeats any earlier failure. The log already holds what was written.
        with suppress(CutwaterError), rocksdb_errors(self.folder):
            self.rocks.close()

    def _recreate(self) -> None:
        with rocksdb_errors(self.folder):
            shutil.rmtree(self.folder)
        self.rocks = open_database(self.folder, self._shards)


@contextmanager
def rocksdb_errors(folder: Path) -> Iterator[None]:
    """Raise RocksDB's failures as DamagedState or CutwaterError. rocksdict raises a plain Exception."""
    try:
        yield
    except Exception as error:
        if type(error) is not Exception and not isinstance(error, OSError):
            raise
        cause = error.strerror if isinstance(error, OSError) else str(error)
        if _NO_MEMORY.search(str(error)):
            raise MemoryError(cause) from None
        if _LOCKED.search(str(error)):
            raise CutwaterError(
                f"The state folder {folder} is locked by another agent. Stop it, or give another --state-dir."
            ) from None
        if isinstance(error, OSError) or _NOT_DAMAGE.search(str(error)):
            raise CutwaterError(
                f"Cannot use the state folder {folder}: {cause}. Fix that, or give another --state-dir."
            ) from None
        raise DamagedState(f"The state folder {folder} is damaged: {cause}.") from None
