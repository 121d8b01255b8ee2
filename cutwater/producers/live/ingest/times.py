"""Reads each record's time. A value is judged by itself, so a restart never changes what it means."""

import math
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any

import numpy as np

from cutwater.errors import UsageError
from cutwater.jit import Array
from cutwater.producers.files.chunk import Unreadable
from cutwater.producers.files.times import LATEST_SECONDS, UNITS, TimeFormat, recognise_time_format
from cutwater.schemas.event_record import BadRecord

_LIKELY_UNITS = np.array([UNITS[unit] for unit in ("s", "ms", "us", "ns")])
_LARGEST_COUNTS = LATEST_SECONDS / _LIKELY_UNITS[:-1]


class TimeReader:
    def __init__(self, time_format: str | None) -> None:
        try:
            self._given = recognise_time_format([], time_format) if time_format else None
        except Unreadable as error:
            raise UsageError(str(error)) from None
        self._last: TimeFormat | None = None

    def seconds(self, column: list[Any]) -> tuple[Array, dict[int, str]]:
        """Each value's seconds since 1970, or NaN for a null, and why any value is no time."""
        is_counted = not self._given or self._given.unit
        if is_counted and set(map(type, column)) <= {int, float} and max(map(abs, column)) < 1e300:
            return self._counted(np.array(column, np.float64)), {}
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
            return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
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
        self._last = None if found.unit or text.isdigit() else found
        return found.seconds(text)
