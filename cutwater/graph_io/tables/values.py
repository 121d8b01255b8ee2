"""Describes the columns in a sample of a table's rows: the kind of their values, and how varied those are."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from cutwater.graph_io.text import nearly_all

Row = Sequence[str]

INTEGER = re.compile(r"-?[0-9]+")
NUMBER = re.compile(r"[-+]?[0-9]+(?:[.,][0-9]*)?(?:[eE][-+]?[0-9]+)?")
WHOLE_FLOAT = re.compile(r"[0-9]+\.0+|[0-9]\.[0-9]{18}e\+[01][0-9]")
"""An integer as pandas and `numpy.savetxt` write one that was held as a float."""
MEANT_AS_INTEGER = re.compile(r"-?[0-9]+|[1-9][0-9]{0,2}(?:[,.' \xa0][0-9]{3})+")
"""An integer, with or without separators between the thousands."""
MANY = 20
"""With fewer rows or values than this, ranges and counts are alike by chance."""

INTEGERS, TEXT, FRACTIONS, DATES, CLOCK = "integers", "text", "fractions", "dates", "times of day"
_KINDS = {
    INTEGERS: re.compile(f"{INTEGER.pattern}|{WHOLE_FLOAT.pattern}"),
    FRACTIONS: NUMBER,
    DATES: re.compile(r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(?:\d\d)?)(?:[T ].*)?"),
    CLOCK: re.compile(r"\d\d?(?::\d\d){1,2}"),
    "true and false": re.compile("true|false", re.IGNORECASE),
    "marks": re.compile(r"[!-/:-@\[-`{-~←-⇿]+"),
}


class Sampled(NamedTuple):
    """The values that a column has in the sample, without its gaps."""

    at: int
    texts: list[str]
    distinct: set[str]
    kind: str
    numbers: list[float]  # if it holds integers

    @property
    def holds_ids(self) -> bool:
        return self.kind in (INTEGERS, TEXT)

    @property
    def is_varied(self) -> bool:
        return len(self.distinct) >= max(min(len(self.texts) / 3, MANY), 2)

    @property
    def counts_rows(self) -> bool:
        return len(self.numbers) > 2 and all(b == a + 1 for a, b in itertools.pairwise(self.numbers))


def sampled(rows: Sequence[Row], at: int) -> Sampled:
    texts = values(rows, at)
    kind = next((kind for kind, pattern in _KINDS.items() if nearly_all(pattern, texts)), TEXT)
    numbers = list(map(float, filter(_KINDS[kind].fullmatch, texts))) if kind == INTEGERS else []
    return Sampled(at, texts, set(texts), kind, numbers)


def range_ratio(one: Sampled, other: Sampled) -> float:
    """Return how many times the largest integer of one column exceeds that of the other."""
    tops = [max(map(abs, each.numbers), default=0) + 1 for each in (one, other)]
    return max(tops) / min(tops)


def values(rows: Sequence[Row], column: int) -> list[str]:
    return [row[column] for row in rows if 0 <= column < len(row) and row[column]]


def shape(field: str) -> str:
    """Reduce a value to its pattern: each run of digits to one digit, and each run of letters to one."""
    return "9" if NUMBER.fullmatch(field) else re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", field))


def style(field: str) -> tuple[str | bool, ...]:
    """Return a value's shape and letter case, and whether it is one character, or in another alphabet."""
    return shape(field), field[:1].isupper(), field.isupper(), len(field) == 1, field[:1].isascii()
