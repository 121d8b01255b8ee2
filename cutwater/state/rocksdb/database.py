"""Opening the state folder's RocksDB, the layout of its keys, and what its errors mean."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rocksdict import DBCompressionType, Options, Rdict

from cutwater.errors import CutwaterError

# The first byte of a key. One column family holds them all, so that one log keeps all writes in order.
META, JOURNAL, PAGE, PROPS, SPILLED = b"m", b"j", b"c", b"p", b"s"

_BUFFER_BYTES, _MOST_SHARERS = 32 << 20, 4
"""A graph's shards share the write buffer as they do the writes, down to a size that is worth a flush."""

_LOCKED = "lock file", "lock hold by"
_NOT_DAMAGE = (
    "No space left",
    "quota exceeded",
    "Permission denied",
    "Read-only",
    "Too many open",
    "too large",
)


class DamagedState(CutwaterError):
    """The folder cannot be trusted. Nothing is lost, as the topics can restore it."""


def open_database(folder: Path, shards: int = 1) -> Rdict:
    """Open and lock it. Writes are not synced: a lost tail only makes recovery read more from Kafka."""
    options = Options(raw_mode=True)
    options.create_if_missing(True)
    options.set_compression_type(DBCompressionType.lz4())
    options.set_write_buffer_size(_BUFFER_BYTES // min(shards, _MOST_SHARERS))
    options.set_keep_log_file_num(2)
    options.set_max_log_file_size(1 << 20)
    # Pages and journal entries stay in blob files, where compaction does not copy them.
    options.set_enable_blob_files(True)
    options.set_min_blob_size(4096)
    options.set_blob_compression_type(DBCompressionType.lz4())
    options.set_enable_blob_gc(True)
    with rocksdb_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        return Rdict(str(folder), options)


def open_or_replace(folder: Path, shards: int = 1) -> Rdict:
    """Open the database, or replace it with an empty one if it is too damaged to open."""
    try:
        return open_database(folder, shards)
    except DamagedState:
        return replace_database(folder, shards)


def replace_database(folder: Path, shards: int = 1) -> Rdict:
    """An empty database in place of one that is closed."""
    with rocksdb_errors(folder):
        shutil.rmtree(folder)
    return open_database(folder, shards)


@contextmanager
def rocksdb_errors(folder: Path) -> Iterator[None]:
    """Tell RocksDB's failures apart. rocksdict raises each as a plain Exception."""
    try:
        yield
    except Exception as error:
        if type(error) is not Exception and not isinstance(error, OSError):
            raise
        cause = error.strerror if isinstance(error, OSError) else str(error)
        if any(sign in str(error) for sign in _LOCKED):
            raise CutwaterError(
                f"The state folder {folder} is locked by another agent. Stop it, or give another --state-dir."
            ) from None
        if isinstance(error, OSError) or any(sign in str(error) for sign in _NOT_DAMAGE):
            raise CutwaterError(
                f"Cannot use the state folder {folder}: {cause}. Mend that, or give another --state-dir."
            ) from None
        raise DamagedState(f"The state folder {folder} is damaged: {cause}.") from None


def past(prefix: bytes) -> bytes:
    """The first key after all those of a kind."""
    return bytes([prefix[0] + 1])
