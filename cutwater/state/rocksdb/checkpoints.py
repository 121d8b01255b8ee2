"""Checkpoints: the engine's arrays as pages in RocksDB, and a manifest that lists them.

A page is stored under the hash of its content. So only changed pages are written, and the last checkpoint
stays whole until the manifest of the next replaces it.
"""

import hashlib
from collections.abc import Mapping

import msgspec
import numpy as np
from rocksdict import Rdict, WriteBatch

from cutwater.jit import Array
from cutwater.schemas.records.commits import Commit
from cutwater.state.rocksdb.database import META, PAGE, DamagedState

PAGE_BYTES = 256 * 1024
"""The size of a checkpoint's page. Writing one of this size holds the GIL for about a millisecond."""

_MANIFEST = META + b"manifest"
_STARTED = META + b"started"
"""The key that lists the pages of an unfinished checkpoint, so that the next one can delete them."""


class _StoredArray(msgspec.Struct):
    dtype: str
    size: int
    pages: list[bytes]


class CheckpointManifest(msgspec.Struct):
    commit: Commit
    arrays: dict[str, _StoredArray]

    @property
    def pages(self) -> set[bytes]:
        return {page for array in self.arrays.values() for page in array.pages}


def read_manifest(database: Rdict) -> CheckpointManifest | None:
    stored = database.get(_MANIFEST)
    return msgspec.msgpack.decode(stored, type=CheckpointManifest) if stored else None


def read_arrays(database: Rdict, manifest: CheckpointManifest) -> dict[str, Array]:
    arrays = {}
    for name, stored in manifest.arrays.items():
        arrays[name] = np.empty(stored.size, stored.dtype)
        for key, page in zip(stored.pages, _pages(arrays[name]), strict=True):
            content = database.get(key)
            if content is None:
                raise DamagedState(f"The state folder {database.path()} lacks a page of its checkpoint.")
            page[:] = content
    return arrays


def write_checkpoint(database: Rdict, commit: Commit, arrays: Mapping[str, Array], last: WriteBatch) -> int:
    """Write the new pages, then `last` together with the manifest. Returns how many pages were written."""
    manifest = CheckpointManifest(commit, {})
    pages: dict[bytes, memoryview] = {}
    for name, array in arrays.items():
        keyed = [(PAGE + hashlib.sha256(page).digest()[:16], page) for page in _pages(array)]
        manifest.arrays[name] = _StoredArray(array.dtype.str, len(array), [key for key, _ in keyed])
        pages.update(keyed)
    before = read_manifest(database)
    kept = before.pages if before else set()
    abandoned = msgspec.msgpack.decode(database.get(_STARTED) or b"\x90", type=set[bytes])
    new = pages.keys() - kept

    database.put(_STARTED, msgspec.msgpack.encode(abandoned | new))
    for key in new:
        database.put(key, bytes(pages[key]))
    for key in (kept | abandoned) - pages.keys():
        last.delete(key)
    last.delete(_STARTED)
    last.put(_MANIFEST, msgspec.msgpack.encode(manifest))
    database.write(last)
    return len(new)


def _pages(array: Array) -> list[memoryview]:
    content = np.ascontiguousarray(array).view(np.uint8).data
    return [content[start : start + PAGE_BYTES] for start in range(0, len(content), PAGE_BYTES)]
