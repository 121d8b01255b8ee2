"""Reads times as seconds since 1970, for files, data frames, `ingest` and flags. With no zone, a time is UTC.

`datetime` reads ISO 8601 and patterns, and dateutil the other spellings. dateutil guesses whether the day or
the month is first, anew for each date, so a date in which both are numbers is read only by a pattern.
"""

import functools
import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Any, NamedTuple

import numpy as np

from cutwater.errors import UsageError
from cutwater.graph_io.chunk import Chunk, Unreadable, excerpt, without
from cutwater.graph_io.fields import plain
from cutwater.graph_io.text import nearly_all
from cutwater.jit import Array
from cutwater.schemas.encoded_ids import span_length, span_start, text_of

UNITS = {"days": 86_400.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
NO_TIME_COLUMN = "--speed, --window and --until need each event's time. Name its column with --time."

_UNIT_NAMES = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_LIKELY_UNITS = np.array([UNITS[unit] for unit in _UNIT_NAMES])
_LATEST_SECONDS = 1e11
"""The year 5138. A larger number is in a smaller unit."""
_SPREADSHEET_DAYS = 20_000, 70_000
"""The years 1954 to 2091, as a spreadsheet counts days."""
_SPREADSHEET_1970 = 25_569
_LAST_SHORT_YEAR = 2068
"""POSIX reads the years 69 to 99 as 1969 to 1999. dateutil's rule would change with today's date."""
_ZONE_HOURS = {"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8}
"""The zones that RFC 5322 names. Any other needs its offset, as most names have several meanings."""

_YEAR, _MONTH, _DAY = r"(?:19|20)\d\d", "(?:0[1-9]|1[0-2])", r"[0-3]\d"
_DAY_AND_MONTH = re.compile(r"\d\d?([-/.])\d\d?\1(\d{4}|\d\d)\b")
_HAS_ONE_MEANING = re.compile(r"(?i)^\d{4}\D+\d|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec")
_TIME_OF_DAY = re.compile(
    r"(?<!\d)([01]?\d|2[0-3]):([0-5]\d)(?::([0-6]\d(?:[.,]\d+)?))?(?![\d:])(?:\s*([apAP])\.?[mM]?\b\.?)?"
)
_LONGEST_DATE = 100
"""dateutil takes quadratic time over a long text."""


class TimeFormat(NamedTuple):
    name: str
    parse: Callable[[str], float]  # raises ValueError
    unit: float | None = None  # the seconds in 1, if a time is a number

    def seconds(self, text: str) -> float:
        """Parse a time, or return NaN if the text is not one."""
        try:
            seconds = self.parse(text.strip())
        except (ValueError, ArithmeticError, re.error):
            return math.nan
        return seconds if math.isfinite(seconds) else math.nan


def recognise_time_format(texts: Sequence[str], time_format: str | None, column: str = "") -> TimeFormat:
    """Return the format that --time-format names, or else the only one that fits a sample of a column."""
    if time_format:
        return _named(time_format)
    if nearly_all(_YEAR + _MONTH + _DAY + r"(?:[0-2]\d[0-5]\d[0-5]\d)?", texts):
        return _named("%Y%m%d" if len(texts[0]) == len("20240131") else "%Y%m%d%H%M%S")
    if not texts or nearly_all(r"[-+]?\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?", texts):
        return _named(_unit_of(texts, plain(column)))
    patterns = next(filter(None, map(_both_orders, texts)), [])
    formats = [_ANY_DATE._replace(name=f"the form of {excerpt(texts[0])}"), *map(_named, patterns)]
    fits = [sum(not math.isnan(each.seconds(text)) for text in texts) for each in formats]
    best = fits.index(max(fits))
    if not fits[best]:
        raise Unreadable(f"cannot read the time {excerpt(texts[0])}. Give its pattern with --time-format.")
    if best and fits[1] == fits[2]:
        raise Unreadable(
            f"the date {excerpt(texts[0])} may have its day or its month first. "
            f"Pass --time-format {patterns[0]} or --time-format {patterns[1]}."
        )
    return formats[best]


def _both_orders(text: str) -> list[str]:
    """The patterns for a date such as 01/02/2024, with the day first and with the month first."""
    if not (found := _DAY_AND_MONTH.match(text)):
        return []
    year = "%Y" if len(found[2]) == len("2024") else "%y"
    return [found[1].join([*order, year]) for order in (("%d", "%m"), ("%m", "%d"))]


def _unit_of(texts: Sequence[str], column: str) -> str:
    """The --time-format of a column of numbers. Raises Unreadable if they may be dates as well as counts."""
    if column == "year":
        return "%Y"
    numbers = np.abs([_named("s").seconds(text) for text in texts or ["0"]])
    numbers = numbers[~np.isnan(numbers)]
    middle, (low, high) = np.median(numbers), _SPREADSHEET_DAYS
    like_a_date = "date" in column or (numbers % 1).any() or low < numbers.min() <= numbers.max() < high
    others = {
        "excel for a spreadsheet's dates": low < middle < high and like_a_date,
        "days": texts and column in ("day", "month"),
        "%Y": nearly_all(_YEAR, texts),
        "%Y%m": nearly_all(_YEAR + _MONTH, texts),
    }
    for other in filter(others.get, others):
        raise Unreadable(
            f"the time {excerpt(texts[0])} has no unit. Pass --time-format {other}, or --time-format s."
        )
    return list(_UNIT_NAMES)[_unit_by_size(middle)]


def _unit_by_size(counts: Any) -> Any:
    """For each count since 1970, the index in `_LIKELY_UNITS` of the largest unit with a likely year."""
    return (_LATEST_SECONDS / _LIKELY_UNITS[:-1]).searchsorted(abs(counts), "right")


def _named(name: str) -> TimeFormat:
    """The format for a value of --time-format. A pattern with no time of day takes any after its date."""
    if unit := UNITS.get(name):
        return TimeFormat(_UNIT_NAMES.get(name, name), lambda text: _number(text) * unit, unit)
    if name == "excel":
        return TimeFormat("a spreadsheet's days", lambda text: (_number(text) - _SPREADSHEET_1970) * 86_400)
    if "%" not in name:
        raise Unreadable(f"--time-format must be {', '.join(UNITS)}, excel, or a pattern like %d/%m/%Y.")
    if re.search("%[HIcX]", name):
        return TimeFormat(name, lambda text: _since_1970(datetime.strptime(text, name)))
    return TimeFormat(name, functools.partial(_spelled, pattern=name))


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _since_1970(moment: datetime) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _any_date(text: str) -> float:
    if text[:4].isdigit():
        try:
            return _since_1970(datetime.fromisoformat(text.upper().removesuffix(" UTC")))
        except ValueError:
            pass
    return _spelled(text)


_ANY_DATE = TimeFormat("a date", _any_date)


def _spelled(text: str, pattern: str = "") -> float:
    """Read a date and add its time of day. The libraries are slow, so they see each day only once."""
    if not (found := _TIME_OF_DAY.search(text)):
        return _day(text, "", pattern)
    hour, minute, second, half = found.groups()
    hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
    midnight = _day(text[: found.start()].rstrip(" ,:T"), f" 0:00 {text[found.end() :]}", pattern)
    return midnight + hours * 3_600 + int(minute) * 60 + _number(second or "0")


@functools.lru_cache(maxsize=1 << 15)
def _day(day: str, rest: str, pattern: str) -> float:
    from dateutil import parser

    if not pattern and "." in (day_first := "".join(_both_orders(day)[:1])):
        pattern = day_first  # those who write 01.02.2024 put the day first
    if pattern:
        day = datetime.strptime(day, pattern).isoformat(" ", "minutes").removesuffix(" 00:00")
    # dateutil would turn the sign of GMT+0100, as POSIX does. JavaScript, which writes that, means +0100.
    text = day + re.sub(r"(?:GMT|UTC)(?=[-+])|\(.*\)", "", rest)
    if len(text) > _LONGEST_DATE or not _HAS_ONE_MEANING.search(text):
        raise ValueError(text)
    moment = parser.parse(text, default=datetime.min, tzinfos=_zone_offset)
    if moment.year == datetime.min.year:
        raise ValueError(f"{text} has no year")
    is_last_century = moment.year > _LAST_SHORT_YEAR and str(moment.year) not in text
    return _since_1970(moment.replace(year=moment.year - 100 * is_last_century))


def _zone_offset(name: str | None, offset: int | None) -> int:
    if offset is None and name not in (None, "UT", *_ZONE_HOURS):
        raise ValueError(name)
    return _ZONE_HOURS.get(name or "", 0) * 3_600 if offset is None else offset


def moment_in(flag: str, text: str, read_time: Callable[[str], float] | None = None) -> float:
    """Read the time in a flag, as a date or as `read_time` reads a file's. Raises UsageError."""
    own, usual = read_time(text) if read_time else math.nan, _ANY_DATE.seconds(text)
    if math.isnan(own) and math.isnan(usual):
        raise UsageError(f"{flag} {excerpt(text)} is no time. Give it as in 2024-01-31T12:00+02:00.")
    return own if math.isnan(usual) or not (math.isnan(own) or re.match(r"\d{4}-", text)) else usual


def with_times(chunk: Chunk, lines: Array, time_format: TimeFormat) -> Chunk:
    """Turn the encoded times in `chunk.extra` into seconds. An unreadable time makes its event a fault."""
    if time_format.unit and (chunk.extra >= 0).all():
        return chunk._replace(extra=chunk.extra * time_format.unit)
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


def seconds_of_each(values: Sequence[Any], time_format: str | None) -> tuple[Array, dict[int, str]]:
    """Return each value's seconds, or NaN for a null, and by row the reason why any other is no time.

    This is for a stream. It judges each value alone, so a restart never changes what one means.
    """
    given = _named(time_format) if time_format else _ANY_TIME
    if (given.unit or not time_format) and set(map(type, values)) <= {int, float}:
        with suppress(OverflowError):
            if np.isfinite(counts := np.fromiter(values, np.float64, len(values))).all():
                return counts * (given.unit or _LIKELY_UNITS[_unit_by_size(counts)]), {}
    seconds = np.array([_of_date(v) if isinstance(v, date) else given.seconds(str(v)) for v in values])
    faults = {}
    for row in np.flatnonzero(np.isnan(seconds)).tolist():
        if (value := values[row]) is not None:
            patterns = " or ".join(f"--time-format {each}" for each in _both_orders(str(value)))
            advice = f"pass {patterns}" if patterns and not time_format else "check --time and --time-format"
            faults[row] = f"cannot read the time {value!a:.60}: {advice}"
    return seconds, faults


def _of_date(day: date) -> float:
    return _since_1970(day if isinstance(day, datetime) else datetime(day.year, day.month, day.day))


def _any_time(text: str) -> float:
    if ":" not in text:
        with suppress(ValueError):
            return float(float(text) * _LIKELY_UNITS[_unit_by_size(float(text))])
    return _any_date(text)


_ANY_TIME = TimeFormat("a time", _any_time)


def shown_time(seconds: float) -> str:
    return f"{np.datetime64(int(np.clip(seconds, -_LATEST_SECONDS, _LATEST_SECONDS)), 's')} UTC"
