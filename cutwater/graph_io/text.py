"""Turns blocks of bytes into whole lines of UTF-8. Text is UTF-8 unless --encoding names another encoding.

UTF-8 is not decoded on the way, which would take a pass over every byte. The parsers check each id, and a
block is decoded only once they have found a bad line in it.
"""

import codecs
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cutwater.graph_io.chunk import Chunk, Unreadable
from cutwater.graph_io.options import ReadOptions
from cutwater.graph_io.source import Source
from cutwater.jit import Array

NEWLINE = ord("\n")
MAX_LINE_BYTES = 1 << 27
"""The longest line, which bounds memory. It is large, as a line of METIS lists all a vertex's neighbours."""

_SAMPLE_LINES = 1_000
_SNIFF_BYTES = 1 << 14
_CONTROL = re.compile("[\0-\x08\x0e-\x19\x1c-\x1e]")
_CONTENT = re.compile(r'\s*+(?!"?[#%]|// )[\s,;|"]*[^\s,;|"\x1a]')

# What --encoding cannot decode becomes a NUL, which makes a bad line that --skip-bad can skip.
codecs.register_error("cutwater.nul", lambda error: ("\0", error.end))


class FirstLines(NamedTuple):
    """The first lines of a file, from which its layout is recognised."""

    lines: list[str]
    is_whole: bool

    def content(self) -> list[tuple[int, str]]:
        """The lines that are neither blank nor comments, each with how many come before it."""
        return [(at, line) for at, line in enumerate(self.lines) if _CONTENT.match(line)]

    def preamble(self) -> list[str]:
        """The comments and blank lines before any content."""
        return list(itertools.takewhile(lambda line: not _CONTENT.match(line), self.lines))


@dataclass
class InputFile:
    """What each format's reader takes: a file, its flags, and whether each event's time is wanted."""

    source: Source
    options: ReadOptions
    timed: bool

    def blocks(self) -> Iterator[bytes]:
        """Yield the text from its start, as UTF-8."""
        return as_utf8(self.source.blocks(), self.options.encoding)

    def whole(self) -> bytes:
        return b"".join(self.blocks()).removeprefix(codecs.BOM_UTF8)

    @cached_property
    def sample(self) -> FirstLines:
        """The first lines. Of a pipe that is read once, two of content are enough, as it may be slow."""
        head = bytearray()
        for block in self.blocks():
            sample = _sample(head := head + block, False)
            enough = len(sample.lines) >= _SAMPLE_LINES or self.source.size is None
            if (enough and len(sample.content()) > 1) or len(head) > MAX_LINE_BYTES // 8:
                return sample
        return _sample(head if head.endswith(b"\n") else head + b"\n", True)

    def converted(self, text: Iterable[bytes]) -> "InputFile":
        """Return a file of this UTF-8 text, which is read in place of this one."""
        return InputFile(Source.of(self.source.name, text), replace(self.options, encoding=None), self.timed)


def nearly_all(pattern: str | re.Pattern[str], texts: Sequence[str]) -> bool:
    """Whether over nine in ten texts match, so that a few bad lines do not change how the others are read."""
    misfits = itertools.filterfalse(re.compile(pattern).fullmatch, texts)
    return bool(texts) and next(itertools.islice(misfits, (len(texts) - 1) // 10, None), None) is None


def is_binary(head: bytes) -> bool:
    """Whether a file that starts so has too many control characters to be text."""
    start = head[:_SNIFF_BYTES]
    return len(_CONTROL.findall(start.decode("latin-1"))) > len(start) / 20 and not _is_wide(start)


def _is_wide(start: bytes) -> bool:
    """Whether it is UTF-16 or UTF-32, whose zero bytes would let it pass for binary pairs of ids."""
    texts = (start.decode(name, "replace") for name in ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"))
    return any(re.search(r"\A\ufeff|[ -\u07ff]\r?\n", text) and not _CONTROL.search(text) for text in texts)


def as_utf8(blocks: Iterable[bytes], encoding: str | None) -> Iterator[bytes]:
    """Transcode blocks to UTF-8. Carriage returns become newlines, if they alone end the first lines."""
    if encoding:
        blocks = (text.encode() for text in codecs.iterdecode(blocks, encoding, "cutwater.nul"))
    returns_end_lines = None
    try:
        for block in blocks:
            if returns_end_lines is None and (b"\n" in block or b"\r" in block[:-1]):
                if b"\0" in block and _is_wide(block[:_SNIFF_BYTES]):
                    raise _not_utf8(1)
                returns_end_lines = b"\n" not in block.rstrip(b"\n") and b"\r" in block.rstrip(b"\r\n")
            yield block.replace(b"\r", b"\n") if returns_end_lines else block
    except UnicodeError as error:
        raise Unreadable(
            f"it is not {encoding} ({error}). Try another --encoding, such as utf-16-le."
        ) from None


def require_utf8(lines: bytes | bytearray, first: int = 1) -> None:
    """Stop at a line that is not UTF-8. Skipping it would drop every name with an accent from some files."""
    try:
        lines.decode()
    except UnicodeDecodeError as error:
        raise _not_utf8(first + lines.count(b"\n", 0, error.start)) from None


def _not_utf8(line: int) -> Unreadable:
    return Unreadable(
        f"line {line} is not UTF-8. Name the encoding, as in --encoding cp1252 for a Western CSV file from "
        'Windows, or --encoding utf-16 for "Unicode text" and the output of PowerShell. '
        "If the line is only damaged, --encoding utf-8 --skip-bad skips it."
    )


def _sample(head: bytearray, is_whole: bool) -> FirstLines:
    wanted = _SAMPLE_LINES
    while True:  # more lines are taken if the first are nearly all comments
        *lines, rest = head.split(b"\n", wanted)
        texts = [line.decode(errors="replace").removeprefix("\ufeff").rstrip("\r") for line in lines]
        sample = FirstLines(texts, is_whole and not rest)
        if len(lines) < wanted or len(sample.content()) > _SAMPLE_LINES // 10:
            for at, _ in sample.content():
                require_utf8(lines[at], at + 1)
            return sample
        wanted *= 10


class Lines(NamedTuple):
    """Whole lines of a file, as a parser takes them."""

    text: Array  # uint8, writable, ending in a newline
    size: int
    first: int  # the number of the first, from 1
    is_last: bool


def parse_lines(
    blocks: Iterable[bytes], parse: Callable[[Lines], tuple[Chunk, int]], skip: int = 0, exact: bool = False
) -> Iterator[Chunk]:
    """Parse all but the first `skip` lines. `parse` also says how many bytes it used; the rest come again.

    Unless the text is `exact`, a byte-order mark at the start of a line is dropped.
    """
    held, first = bytearray(), 1
    for block, is_last in itertools.chain(((block, False) for block in blocks), [(b"", True)]):
        held += b"\n" if is_last and held and not held.endswith(b"\n") else block
        if not is_last and b"\n" not in block:
            if len(held) > MAX_LINE_BYTES:
                raise Unreadable(f"line {first} is longer than {MAX_LINE_BYTES:,} bytes.")
            continue
        carried, carried_from = held[: len(held) - len(block)], first  # a parser may write to `held`
        if not exact and b"\xef" in held:  # files that were joined have a byte-order mark each
            held = held.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
        while first <= skip and (end := held.find(b"\n") + 1):
            del held[:end]
            first += 1
        if end := held.rfind(b"\n") + 1:
            text = np.frombuffer(held, np.uint8, end)
            count = int(np.count_nonzero(text == NEWLINE))
            chunk, used = parse(Lines(text, count, first, is_last))
            if chunk.faults:
                require_utf8(carried + block[: block.rfind(b"\n") + 1], carried_from)
            held = held[used:]
            first += count - held.count(b"\n")
            yield chunk
