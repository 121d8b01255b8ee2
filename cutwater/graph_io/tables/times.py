"""Recognises the usual formats of a time, and parses them to seconds since 1970. With no zone it is UTC."""

import functools
import math
import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import NamedTuple

import numpy as np

from cutwater.graph_io.chunk import Chunk, Unreadable, excerpt, without
from cutwater.graph_io.tables.columns import plain
from cutwater.graph_io.tables.values import NUMBER, nearly_all
from cutwater.jit import Array
from cutwater.schemas.encoded_ids import span_length, span_start, text_of

UNITS = {"days": 86_400.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
NO_TIME_COLUMN = "--speed, --window and --until need each event's time. Name its column with --time."

_UNIT_NAMES = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
LATEST_SECONDS = 1e11
"""The year 5138. A larger number is in a smaller unit."""
_SPREADSHEET_DAYS = 20_000, 70_000
"""The years 1954 to 2091, as a spreadsheet counts days."""
_SPREADSHEET_1970 = 25_569
_YEAR, _MONTH = re.compile(r"(?:19|20)\d\d"), re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])")
_COMPACT_DATE = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:[0-2]\d[0-5]\d[0-5]\d)?")
_DATES = (
    *("%Y/%m/%d", "%Y.%m.%d", "%Y-%m-%d", "%Y-%m", "%d.%m.%Y", "%d.%m.%y"),
    *("%m/%d/%Y", "%d/%m/%Y", "%m/%d/%y", "%d/%m/%y", "%m-%d-%Y", "%d-%m-%Y"),
    *("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y"),
)
_CLOCKS = "", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %H:%M:%S %z", " %I:%M %p", " %I:%M:%S %p"
_OTHERS = "%a %b %d %H:%M:%S %z %Y", "%a %b %d %H:%M:%S %Y", "%d/%b/%Y:%H:%M:%S %z"


class TimeFormat(NamedTuple):
    name: str
    parse: Callable[[str], float]  # raises ValueError
    unit: float | None = None  # the seconds in 1, if a moment is a number

    def seconds(self, text: str) -> float:
        """Parse a time. NaN if the text is not one."""
        try:
            seconds = self.parse(text.strip())
        except (ValueError, OverflowError, re.error):
            return math.nan
        return seconds if math.isfinite(seconds) else math.nan


def recognise_time_format(texts: Sequence[str], time_format: str | None, column: str = "") -> TimeFormat:
    """The one format that fits a sample of a column. Raises Unreadable if none does, or if two do."""
    if time_format in UNITS:
        return _counting(time_format)
    if time_format == "excel":
        return TimeFormat(
            "a spreadsheet's days", lambda text: (_number(text) - _SPREADSHEET_1970) * UNITS["days"]
        )
    if time_format:
        if "%" not in time_format:
            raise Unreadable(f"--time-format must be {', '.join(UNITS)}, excel, or a pattern like %d/%m/%Y.")
        return _by_pattern(time_format)
    if nearly_all(_COMPACT_DATE, texts):
        return _by_pattern("%Y%m%d" if len(texts[0]) == len("20240131") else "%Y%m%d%H%M%S")
    if not texts or nearly_all(NUMBER, texts):
        return _recognise_unit(texts, plain(column))
    patterns = map(_by_pattern, _DATES + _OTHERS)
    formats = [TimeFormat("ISO 8601", _iso), *patterns, TimeFormat("RFC 5322", _mail)]
    distinct = list(dict.fromkeys(texts))
    fitting = [way for way in formats if any(not math.isnan(way.seconds(text)) for text in distinct[:3])]
    readings = [np.array([way.seconds(text) for text in distinct]) for way in fitting]
    if not fitting:
        raise Unreadable(f"cannot read the time {excerpt(texts[0])}. Give its pattern with --time-format.")
    misses = [np.isnan(reading).sum() for reading in readings]
    best, *rivals = [at for at, missed in enumerate(misses) if missed == min(misses)]
    for rival in rivals:
        is_turned = fitting[rival].name.translate(str.maketrans("dm", "md")) == fitting[best].name
        if is_turned:
            raise Unreadable(
                f"the date {excerpt(texts[0])} may have its day or its month first. "
                f"Pass --time-format {fitting[best].name} or --time-format {fitting[rival].name}."
            )
    return fitting[best]


def _recognise_unit(texts: Sequence[str], column: str) -> TimeFormat:
    numbers = sorted(abs(_number(text)) for text in texts if NUMBER.fullmatch(text))
    middle = numbers[len(numbers) // 2] if numbers else 0
    if column == "year":
        return _by_pattern("%Y")
    low, high = _SPREADSHEET_DAYS
    like_a_date = "date" in column or not all(number.is_integer() for number in numbers)
    others = {
        "excel": bool(numbers)
        and low < middle < high
        and (like_a_date or low < numbers[0] <= numbers[-1] < high),
        "days": bool(texts) and column in ("day", "month"),
        "%Y": nearly_all(_YEAR, texts),
        "%Y%m": nearly_all(_MONTH, texts),
    }
    for other in (other for other, may_be in others.items() if may_be):
        meaning = " for a spreadsheet's dates" * (other == "excel")
        raise Unreadable(
            f"the time {excerpt(texts[0])} has no unit. "
            f"Pass --time-format {other}{meaning}, or --time-format s."
        )
    units = (unit for unit in ("s", "ms", "us") if middle * UNITS[unit] < LATEST_SECONDS)
    return _counting(next(units, "ns"))


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _counting(unit: str) -> TimeFormat:
    return TimeFormat(_UNIT_NAMES.get(unit, unit), lambda text: _number(text) * UNITS[unit], UNITS[unit])


def since_1970(moment: datetime) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _iso(text: str) -> float:
    return since_1970(datetime.fromisoformat(text.upper().removesuffix(" UTC")))


def moment_in(text: str, read_time: Callable[[str], float] | None = None) -> float:
    """Read a time that a user gave: in ISO 8601, or as `read_time` reads a file's. NaN if it is neither."""
    own = read_time(text) if read_time else math.nan
    iso = TimeFormat("ISO 8601", _iso).seconds(text)
    return own if math.isnan(iso) or (NUMBER.fullmatch(text) and not math.isnan(own)) else iso


def _mail(text: str) -> float:
    return since_1970(parsedate_to_datetime(text))


def _by_pattern(pattern: str) -> TimeFormat:
    """A pattern with no time of day also takes one after the date."""
    patterns = [pattern] if re.search("%[HI]", pattern) else [pattern + clock for clock in _CLOCKS]

    @functools.lru_cache(maxsize=1024)
    def parse(text: str) -> float:
        for at, whole in enumerate(patterns):
            try:
                moment = datetime.strptime(text, whole)
            except ValueError:
                continue
            patterns.insert(0, patterns.pop(at))
            return since_1970(moment)
        raise ValueError(text)

    return TimeFormat(pattern, parse)


def with_times(chunk: Chunk, lines: Array, time_format: TimeFormat) -> Chunk:
    """Turn the encoded times in `chunk.extra` into seconds. An unreadable time makes its event a fault."""
    times, text = chunk.extra, chunk.events.text.tobytes()
    seconds = times * (time_format.unit or math.nan)
    spelled = np.flatnonzero((times < 0) | (time_format.unit is None))
    starts: Array = span_start(times[spelled])
    ends = starts + span_length(times[spelled])
    places = zip(times[spelled].tolist(), starts.tolist(), ends.tolist(), strict=True)
    moments = [text[start:end] if encoded < 0 else b"%d" % encoded for encoded, start, end in places]
    known = {moment: time_format.seconds(moment.decode()) for moment in set(moments)}
    seconds[spelled] = [known[moment] for moment in moments]
    cause = f"is not in {time_format.name}. Check --time-format"
    rows = np.flatnonzero(np.isnan(seconds)).tolist()
    causes = {row: f"the time {excerpt(text_of(times[row], text))} {cause}" for row in rows}
    return without(chunk._replace(extra=seconds), lines, causes)[0]


def shown_time(seconds: float) -> str:
    return f"{np.datetime64(int(np.clip(seconds, -LATEST_SECONDS, LATEST_SECONDS)), 's')} UTC"
