"""Decodes text, however it was saved, into whole lines of UTF-8 that end in a newline."""

import codecs
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from cutwater.graph_io.chunk import Chunk, Unreadable
from cutwater.jit import Array

NEWLINE = ord("\n")
MAX_LINE_BYTES = 1 << 27
"""The longest line, which bounds memory. It is large, as a line of METIS lists all a vertex's neighbours."""

_SAMPLE_LINES = 1_000
_SNIFF_BYTES = 1 << 14
_MARKS = {
    "utf-32-le": codecs.BOM_UTF32_LE,  # before UTF-16's, which it starts with
    "utf-32-be": codecs.BOM_UTF32_BE,
    "utf-16-le": codecs.BOM_UTF16_LE,
    "utf-16-be": codecs.BOM_UTF16_BE,
}
_CONTROL = re.compile("[\0-\x08\x0e-\x19\x1c-\x1e]")
_CONTENT = re.compile(r'\s*+(?!"?[#%]|// )[\s,;|"]*[^\s,;|"\x1a]')
_WESTERN = re.compile(rb"(?<=[A-Za-z])[\x80-\xfd]{1,3}(?![\x80-\xff])|[\x80-\xfd]{1,2}(?=[A-Za-z])")
_UNDEFINED_IN_1252 = re.compile(rb"[\x81\x8d\x8f\x90\x9d]")


def _keep_invalid(error: UnicodeError) -> tuple[str, int]:
    """Undecodable bytes become a lone surrogate, so the parser finds invalid UTF-8 on the right line."""
    assert isinstance(error, UnicodeDecodeError)
    return "\ud800", error.end


codecs.register_error("cutwater.keep", _keep_invalid)


class FirstLines(NamedTuple):
    """The first lines of a file."""

    lines: list[str]
    is_whole: bool

    def content(self) -> list[tuple[int, str]]:
        """The lines that are neither blank nor comments, each with how many come before it."""
        return [(at, line) for at, line in enumerate(self.lines) if _CONTENT.match(line)]

    def preamble(self) -> list[str]:
        """The comments and blank lines before any content."""
        return list(itertools.takewhile(lambda line: not _CONTENT.match(line), self.lines))


def recognise_encoding(head: bytes) -> str | None:
    """The encoding of text that starts so, or None if it is not text."""
    start = head[:_SNIFF_BYTES]
    for encoding, mark in _MARKS.items():
        text = start.decode(encoding, "replace")
        plain = len(text.encode("ascii", "ignore"))
        likely = start.startswith(mark) or (b"\0" in start and "\n" in text and plain > len(text) / 2)
        if likely and not _CONTROL.search(text) and (plain > len(text) / 10 or len(text) == 1):
            return encoding
    if len(_CONTROL.findall(start.decode("latin-1"))) > len(start) / 20:
        return None
    return "cp1252" if _is_western_code_page(head) else "utf-8"


def _is_western_code_page(head: bytes) -> bool:
    """Whether nothing beyond ASCII is UTF-8, and most of it looks like accents within Latin words."""
    if head.isascii() or not head.decode(errors="ignore").isascii() or _UNDEFINED_IN_1252.search(head):
        return False
    head = head[: head.rfind(b"\n") + 1] or head  # its last character may be cut in two
    high = len(head) - len(head.decode("ascii", "ignore"))
    return sum(map(len, _WESTERN.findall(head))) > 0.7 * high


def as_utf8(blocks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    """Transcode blocks to UTF-8. Carriage returns become newlines, if they alone end the first lines."""
    returns_end_lines = None
    for block in blocks if codecs.lookup(encoding).name == "utf-8" else _transcoded(blocks, encoding):
        if returns_end_lines is None and (b"\n" in block or b"\r" in block[:-1]):
            returns_end_lines = b"\n" not in block.rstrip(b"\n") and b"\r" in block.rstrip(b"\r\n")
        yield block.replace(b"\r", b"\n") if returns_end_lines else block


def _transcoded(blocks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    try:
        for text in codecs.iterdecode(blocks, encoding, "cutwater.keep"):
            yield text.encode(errors="surrogatepass")
    except UnicodeError as error:
        raise Unreadable(f"it is not {encoding} ({error}). Name its encoding with --encoding.") from None


def sample_of(blocks: Iterator[bytes], wait_for_more: bool) -> FirstLines:
    """Read the first lines. Without `wait_for_more` two of content are enough, as a live pipe may be slow."""
    head = bytearray()
    for block in blocks:
        head += block
        sample = _sample(head, False)
        enough = len(sample.lines) >= _SAMPLE_LINES or not wait_for_more
        if (enough and len(sample.content()) > 1) or len(head) > MAX_LINE_BYTES // 8:
            return sample
    return _sample(head if head.endswith(b"\n") else head + b"\n", True)


def _sample(head: bytearray, is_whole: bool) -> FirstLines:
    wanted = _SAMPLE_LINES
    while True:  # more lines are taken if the first are nearly all comments
        *lines, rest = head.split(b"\n", wanted)
        texts = [line.decode(errors="replace").removeprefix("\ufeff").rstrip("\r") for line in lines]
        sample = FirstLines(texts, is_whole and not rest)
        if len(lines) < wanted or len(sample.content()) > _SAMPLE_LINES // 10:
            return sample
        wanted *= 10


class Lines(NamedTuple):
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
        if not exact and b"\xef" in held:  # files that were joined have a byte-order mark each
            held = held.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
        while first <= skip and (end := held.find(b"\n") + 1):
            del held[:end]
            first += 1
        if end := held.rfind(b"\n") + 1:
            text = np.frombuffer(held, np.uint8, end)
            count = int(np.count_nonzero(text == NEWLINE))
            chunk, used = parse(Lines(text, count, first, is_last))
            held = held[used:]
            first += count - held.count(b"\n")
            yield chunk
