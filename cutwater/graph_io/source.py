"""Reads a file or a pipe in blocks of bytes. xopen decompresses gzip, bzip2, xz and zstd."""

import hashlib
import io
import os
import re
import select
import stat
import tempfile
import time
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, Self

from xopen import xopen

from cutwater.errors import CutwaterError, UsageError

BLOCK_BYTES = 1 << 20
"""A block and the events made of it stay in the processor's cache."""

_FIRST_WAIT_SECONDS, _WAIT_SECONDS = 1.0, 0.05
"""How long a slow pipe has to fill a block. Its format is recognised from the first."""
_SKIPPABLE_FRAME = b"\x50\x2a\x4d\x18"


class Source:
    """A file that can be read many times. A pipe is copied to a temporary file, unless it is read `once`.

    A pipe that is read once keeps the blocks that recognition looks at, until `last_pass` is called.
    """

    def __init__(self, name: str) -> None:
        self.name, self.position, self.is_compressed = name, 0, False
        self.size: int | None = None
        self._kept: list[bytes] | None = []
        self._keeping = True

    @classmethod
    def open(cls, path: str | Path, once: bool) -> Self:
        """Open a file, or standard input if the path is "-"."""
        source = cls("standard input" if str(path) == "-" else str(path))
        try:
            source._hold(io.FileIO(os.dup(0) if str(path) == "-" else path))
        except OSError as error:
            raise UsageError(f"Cannot read {source.name}: {error.strerror}.") from None
        if source.size is None and not once:
            source._hold_copy(source._stored())
        source.is_compressed = source._opened() is not None
        return source

    @classmethod
    def of(cls, name: str, blocks: Iterable[bytes]) -> Self:
        """Make a source of a file that was unpacked from another."""
        source = cls(name)
        source._hold_copy(blocks)
        source.is_compressed = source._opened() is not None
        return source

    @property
    def suffix(self) -> str:
        """The name's suffix in lower case, after any of compression is removed."""
        return Path(re.sub(r"\.(?:gz|bz2|xz|zst)$", "", self.name.lower())).suffix

    def blocks(self) -> Iterator[bytes]:
        """Yield the content from its start. No block is empty."""
        return self._decompressed() if self.is_compressed else self._stored()

    def last_pass(self) -> None:
        self._keeping = False

    def seekable(self) -> IO[bytes]:
        """Return the content as a file, for a format that is not read from front to back."""
        if self.is_compressed or self.size is None:
            self._hold_copy(self.blocks())
            self.is_compressed = False
        return self._file

    def digest(self) -> bytes:
        return hashlib.file_digest(_BlockStream(self._stored()), "sha256").digest()

    def _hold(self, file: IO[bytes]) -> None:
        self._file, self._status = file, os.fstat(file.fileno())
        weakref.finalize(self, file.close)
        if stat.S_ISREG(self._status.st_mode) and file.tell() == 0:  # the shell may have read a part
            self.size = self._status.st_size

    def _hold_copy(self, blocks: Iterable[bytes]) -> None:
        self.last_pass()
        try:
            copy = tempfile.TemporaryFile()  # noqa: SIM115 (`_hold` closes it)
            copy.writelines(blocks)
            copy.seek(0)
        except OSError as error:
            raise CutwaterError(
                f"Cannot keep a copy of {self.name}: {error.strerror}. Set TMPDIR to a folder with room."
            ) from None
        self._hold(copy)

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

    def _opened(self) -> IO[bytes] | None:
        """The decompressed content, or None if the stored bytes are the content."""
        stored = io.BufferedReader(_BlockStream(self._stored()))
        # pzstd starts with a skippable frame, which xopen does not know. `threads=0` starts no subprocess.
        kind = "zst" if stored.peek().startswith(_SKIPPABLE_FRAME) else None
        return None if (stream := xopen(stored, "rb", threads=0, format=kind)) is stored else stream

    def _decompressed(self) -> Iterator[bytes]:
        try:
            stream = self._opened()
            while stream and (block := stream.read(BLOCK_BYTES)):
                yield block
        except CutwaterError:
            raise
        except Exception as error:  # each decompressor has errors of its own
            cause = "cut short" if isinstance(error, EOFError) else f"damaged ({error})"
            raise CutwaterError(
                f"{self.name}: the compressed data is {cause}. Get a whole copy. "
                "A file that only happens to start like an archive can be read once it is gzipped."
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
    """Presents blocks as the file object that xopen and hashlib take."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks, self._rest = blocks, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        rest = self._rest or memoryview(next(self._blocks, b""))
        size = min(len(buffer), len(rest))
        buffer[:size], self._rest = rest[:size], rest[size:]
        return size
