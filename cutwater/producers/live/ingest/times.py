"""Reads each record's time. A value is judged by itself, so a restart never changes what it means."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import numpy as np

from cutwater.graph_io.chunk import Unreadable
from cutwater.graph_io.tables.times import (
    LATEST_SECONDS,
    UNITS,
    TimeFormat,
    recognise_time_format,
    since_1970,
)
from cutwater.jit import Array
from cutwater.schemas.records.event_record import BadRecord

_LIKELY_UNITS = np.array([UNITS[unit] for unit in ("s", "ms", "us", "ns")])
_LARGEST_COUNTS = LATEST_SECONDS / _LIKELY_UNITS[:-1]
_DAY_OR_MONTH_FIRST = re.compile("%[dm][/-]%[dm]")
"""Such a pattern must be given, since the next date may fit both ways round."""


class TimeReader:
    def __init__(self, time_format: str | None) -> None:
        self._given = recognise_time_format([], time_format) if time_format else None
        self._last: TimeFormat | None = None  # tried first, which only saves time

    def seconds(self, column: Sequence[Any]) -> tuple[Array, dict[int, str]]:
        """Each value's seconds since 1970, or NaN for a null, and why any value is no time."""
        is_counted = not self._given or self._given.unit
        if is_counted and set(map(type, column)) <= {int, float}:
            with suppress(OverflowError):
                if np.isfinite(counts := np.fromiter(column, np.float64, len(column))).all():
                    return self._counted(counts), {}
        seconds, faults = np.full(len(column), math.nan), {}
        for row, value in enumerate(column):
            try:
                seconds[row] = math.nan if value is None else self._one(value)
            except BadRecord as error:
                faults[row] = str(error)
        return seconds, faults

    def _counted(self, counts: Any) -> Any:
        """As in a file, a count that would be past the year 5138 is in a smaller unit."""
        if self._given and self._given.unit:
            return counts * self._given.unit
        return counts * _LIKELY_UNITS[_LARGEST_COUNTS.searchsorted(abs(counts), "right")]

    def _one(self, value: Any) -> float:
        if isinstance(value, date):
            moment = value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)
            return since_1970(moment)
        seconds = math.nan
        if type(value) in (str, int, float, Decimal):
            seconds = self._given.seconds(str(value)) if self._given else self._recognised(str(value))
        if not math.isfinite(seconds):
            raise BadRecord(f"cannot read the time {value!a:.60}: check --time and --time-format")
        return seconds

    def _recognised(self, text: str) -> float:
        if self._last and not math.isnan(seconds := self._last.seconds(text)):
            return seconds
        try:
            return float(self._counted(float(text)))
        except ValueError:
            pass
        try:
            found = recognise_time_format([text], None)
        except Unreadable as error:
            raise BadRecord(str(error).rstrip(".")) from None
        if _DAY_OR_MONTH_FIRST.match(found.name):
            raise BadRecord(f"a date such as {text!a:.60} needs its pattern: pass --time-format {found.name}")
        self._last = None if found.unit or text.isdigit() else found
        return found.seconds(text)
