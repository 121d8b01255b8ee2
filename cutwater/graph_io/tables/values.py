"""What the fields in a sample of a table's rows look like."""

import re
from collections.abc import Sequence

Row = Sequence[str]

INTEGER = re.compile(r"-?[0-9]+")
NUMBER = re.compile(r"[-+]?[0-9]+(?:[.,][0-9]*)?(?:[eE][-+]?[0-9]+)?")


def values(rows: Sequence[Row], column: int) -> list[str]:
    return [row[column] for row in rows if 0 <= column < len(row) and row[column]]


def nearly_all(pattern: re.Pattern[str], texts: Sequence[str]) -> bool:
    """Whether over nine in ten texts match, so that a few bad lines do not change how the others are read."""
    return sum(1 for text in texts if pattern.fullmatch(text)) > 0.9 * len(texts)


def shape(field: str) -> str:
    """What is left of a value when every run of digits is one digit, and every run of letters one letter."""
    return "9" if NUMBER.fullmatch(field) else re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", field))


def style(field: str) -> tuple[str, bool]:
    return shape(field), field[:1].isupper()
