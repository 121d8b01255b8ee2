"""What a user can say about a file. Whatever is left as None is recognised from its content."""

import io
import math
import re
from dataclasses import dataclass

from cutwater.errors import UsageError

NO_COLUMN = "none"
_DELIMITER = re.compile(r'[^A-Za-z0-9"\r\n\x80-\U0010ffff]+')
_SECONDS = {"ms": 0.001, "": 1, "s": 1, "m": 60, "min": 60, "h": 3_600, "d": 86_400, "w": 604_800}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The flags that say how to read a file. A column is a name, a number from 1, or "none"."""

    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None  # a space stands for any run of spaces and tabs
    comments: str | None = None
    header: bool | None = None
    source: str | None = None
    target: str | None = None
    op: str | None = None
    label: str | None = None
    time: str | None = None
    time_format: str | None = None
    skip_bad: bool = False
    window: float | None = None  # seconds
    until: str | None = None
    member: str | None = None
    bipartite: bool | None = None

    def __post_init__(self) -> None:
        if self.delimiter is not None and not _DELIMITER.fullmatch(self.delimiter):
            raise UsageError(f"--delimiter must be tab, space or ASCII marks, not {self.delimiter!r}.")
        if not (self.comments or "").isascii():
            raise UsageError(f"--comments takes ASCII characters, not {self.comments!r}.")
        if NO_COLUMN in (self.source, self.target):
            raise UsageError("--source and --target must each name a column.")
        if self.window is not None and not (math.isfinite(self.window) and self.window > 0):
            raise UsageError("--window must be a finite time, longer than zero.")
        try:
            io.TextIOWrapper(io.BytesIO(), self.encoding or "utf-8")
        except LookupError:
            raise UsageError(f"--encoding {self.encoding!r} is unknown. Try cp1252 or utf-16.") from None

    @property
    def picks_columns(self) -> bool:
        return any((self.source, self.target, self.op, self.label))


def seconds_in(length: str) -> float:
    """Read a length of time, such as `30d`. Raises ValueError."""
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?([a-z]*)", length.strip())
    if not match or match[2] not in _SECONDS:
        raise ValueError(f"{length!r} is no length of time, such as 90s, 15m, 12h, 30d or 2w.")
    return float(match[1]) * _SECONDS[match[2]]
