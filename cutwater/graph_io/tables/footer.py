"""Detects a footer: the row of totals that a spreadsheet, or the count that a database client, adds.

Any text is a valid id, so `Total,812` could be an edge. It counts as a footer only if it is the last row.
"""

import re
from collections.abc import Callable

from cutwater.graph_io.chunk import Chunk, excerpt
from cutwater.graph_io.text import Lines

_TAIL_BYTES = 1024
_FOOTER = re.compile(
    rb'^[ \t,;|"]*+('
    rb'(?:(?:grand |sub)?totals?|sum|summe|gesamt):?"?[ \t,;|][-+0-9.,;|"% \t]*'
    rb"|\([0-9]+ rows?(?: affected)?\)"
    rb')\r?\n[\s,;|"\x1a]*\Z',
    re.IGNORECASE | re.MULTILINE,
)

Parse = Callable[[Lines], tuple[Chunk, int]]


def rejecting_footer(parse: Parse) -> Parse:
    """Wrap a parser so that a footer is a bad line. A row that may be one is held until more text comes."""

    def parse_above(lines: Lines) -> tuple[Chunk, int]:
        tail_at = max(len(lines.text) - _TAIL_BYTES, 0)
        footer = _FOOTER.search(lines.text[tail_at:].tobytes(), 1 if tail_at else 0)
        if footer is None:
            return parse(lines)
        above = lines.size - footer[0].count(b"\n")
        chunk, used = parse(lines._replace(text=lines.text[: tail_at + footer.start()], size=above))
        if not lines.is_last:
            return chunk, used
        cause = f"{excerpt(footer[1])} looks like a total. If it is an edge, pass --source and --target"
        return chunk._replace(faults=[*chunk.faults, (lines.first + above, cause)]), len(lines.text)

    return parse_above
