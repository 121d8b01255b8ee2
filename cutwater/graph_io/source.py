"""A file's bytes in blocks, from a disk or a pipe, decompressed."""

import hashlib
import importlib
import io
import os
import select
import stat
import sys
import tempfile
import time
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple, Self

from cutwater.errors import CutwaterError, UsageError
from cutwater.graph_io.pairs import look_like_pairs

BLOCK_BYTES = 1 << 20
"""A block and the events made of it stay in the processor's cache."""

_FIRST_WAIT_SECONDS, _WAIT_SECONDS = 1.0, 0.05
"""How long a slow pipe has to fill a block. Its format is recognised from the first."""


class _Compression(NamedTuple):
    name: str
    suffix: str
    magic: tuple[bytes, ...]
    module: str


_COMPRESSIONS = (
    _Compression("gzip", ".gz", (b"\x1f\x8b",), "gzip"),
    _Compression("bzip2", ".bz2", tuple(b"BZh%d" % level for level in range(1, 10)), "bz2"),
    _Compression("xz", ".xz", (b"\xfd7zXZ\0",), "lzma"),
    _Compression(
        "zstd",
        ".zst",
        (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"),  # a frame, or the skippable one that pzstd starts with
        "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd",
    ),
)


class Source:
    """A file that can be read many times. A pipe is copied to a temporary file, unless it is read `once`.

    A pipe that is read once keeps the blocks that recognition looks at, until `last_pass` is called.
    """

    def __init__(self, name: str) -> None:
        self.name, self.position = name, 0
        self.size: int | None = None
        self._kept: list[bytes] | None = []
        self._keeping = True
        self._compression: _Compression | None = None

    @classmethod
    def open(cls, path: str | Path, once: bool) -> Self:
        """Open a file, or standard input if the path is "-", and recognise its compression."""
        source = cls("standard input" if str(path) == "-" else str(path))
        try:
            source._hold(io.FileIO(os.dup(0) if str(path) == "-" else path))
        except OSError as error:
            raise UsageError(f"Cannot read {source.name}: {error.strerror}.") from None
        if source.size is None and not once:
            source._hold(source._copy(source._stored()))
        source._compression = source._recognise_compression(next(source._stored(), b""))
        return source

    @classmethod
    def of(cls, name: str, blocks: Iterable[bytes]) -> Self:
        """A file that was unpacked from another."""
        source = cls(name)
        source._hold(source._copy(blocks))
        source._compression = source._recognise_compression(next(source._stored(), b""))
        return source

    @property
    def compression(self) -> str | None:
        return self._compression.name if self._compression else None

    @property
    def suffix(self) -> str:
        name = self.name.lower()
        return Path(name.removesuffix(self._compression.suffix) if self._compression else name).suffix

    def blocks(self) -> Iterator[bytes]:
        """The content from its start. No block is empty."""
        if self._compression is None:
            return self._stored()
        return self._decompressed(self._compression, self._stored())

    def last_pass(self) -> None:
        self._keeping = False

    def seekable(self) -> IO[bytes]:
        """The content, for a format that is not read from front to back."""
        if self._compression or self.size is None:
            self.last_pass()
            self._hold(self._copy(self.blocks()))
            self._compression = None
        return self._file

    def digest(self) -> bytes:
        digest = hashlib.sha256()
        for block in self._stored():
            digest.update(block)
        return digest.digest()

    def _hold(self, file: IO[bytes]) -> None:
        self._file, self._status = file, os.fstat(file.fileno())
        weakref.finalize(self, file.close)
        if stat.S_ISREG(self._status.st_mode) and file.tell() == 0:  # the shell may have read a part
            self.size = self._status.st_size

    def _copy(self, blocks: Iterable[bytes]) -> IO[bytes]:
        self.last_pass()
        try:
            copy = tempfile.TemporaryFile()  # noqa: SIM115 (`_hold` closes it)
            copy.writelines(blocks)
            copy.seek(0)
        except OSError as error:
            raise CutwaterError(
                f"Cannot keep a copy of {self.name}: {error.strerror}. Set TMPDIR to a folder with room."
            ) from None
        return copy

    def _stored(self) -> Iterator[bytes]:
        self.position = 0
        try:
            for block in self._from_pipe() if self.size is None else self._from_disk():
                self.position += len(block)
                yield block
        except OSError as error:
            raise CutwaterError(f"Cannot read {self.name}: {error.strerror}.") from None

    def _from_disk(self) -> Iterator[bytes]:
        at = 0
        while block := os.pread(self._file.fileno(), BLOCK_BYTES, at):
            at += len(block)
            yield block
        if (at, os.fstat(self._file.fileno()).st_mtime_ns) != (self.size, self._status.st_mtime_ns):
            raise CutwaterError(f"{self.name} changed while it was read. Read a copy, or pipe it in.")

    def _from_pipe(self) -> Iterator[bytes]:
        kept = self._kept
        if kept is None:
            raise CutwaterError(f"{self.name} is a pipe, and has been read already.")
        if not self._keeping:
            self._kept = None
        yield from kept.copy()
        while block := _gather(self._file.fileno(), _WAIT_SECONDS if kept else _FIRST_WAIT_SECONDS):
            if self._keeping:
                kept.append(block)
            yield block

    def _recognise_compression(self, head: bytes) -> _Compression | None:
        for compression in _COMPRESSIONS:
            if not head.startswith(compression.magic):
                continue
            if self.name.lower().endswith(compression.suffix) or not look_like_pairs(head):
                return compression
            try:  # the first id of binary pairs can spell a magic number
                return compression if next(self._decompressed(compression, self._stored()), b"") else None
            except CutwaterError as error:
                return compression if isinstance(error.__cause__, EOFError) else None
        return None

    def _decompressed(self, compression: _Compression, stored: Iterator[bytes]) -> Iterator[bytes]:
        library = importlib.import_module(compression.module)
        try:
            with library.open(io.BufferedReader(_BlockStream(stored))) as stream:
                while block := stream.read(BLOCK_BYTES):
                    yield block
        except CutwaterError:
            raise
        except Exception as error:  # each library has errors of its own
            cause = "cut short" if isinstance(error, EOFError) else f"damaged ({error})"
            raise CutwaterError(
                f"{self.name}: the {compression.name} archive is {cause}. Get a whole copy."
            ) from error


def _gather(pipe: int, seconds: float) -> bytes:
    """Wait for some bytes, and take what follows them for so long, up to about a block."""
    block = bytearray(os.read(pipe, BLOCK_BYTES))
    deadline = time.monotonic() + seconds
    while 0 < len(block) < BLOCK_BYTES and (left := deadline - time.monotonic()) > 0:
        if not select.select([pipe], [], [], left)[0] or not (more := os.read(pipe, BLOCK_BYTES)):
            break
        block += more
    return bytes(block)


class _BlockStream(io.RawIOBase):
    """Blocks as the file object that a decompressor takes."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks, self._rest = blocks, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        rest = self._rest or memoryview(next(self._blocks, b""))
        size = min(len(buffer), len(rest))
        buffer[:size], self._rest = rest[:size], rest[size:]
        return size
