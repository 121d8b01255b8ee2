"""Line plots as inline SVG. The page's style sheet gives them their colours."""

import math
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from html import escape
from typing import NamedTuple

_WIDTH, _HEIGHT = 440, 230
_LEFT, _RIGHT, _TOP, _BOTTOM = 46, 14, 10, 26
_STEPS = 5
_FEW_POINTS = 12
"""A line with no more points marks each of them."""
_DAY = 86_400
_CLOCK_STEPS = (
    *(1, 5, 15, 30, 60, 300, 900, 1800),
    *(3_600 * hours for hours in (1, 3, 6, 12, 24, 48, 168, 336)),
)
_MONTH_STEPS = 1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1_200, 6_000


class Axis(NamedTuple):
    low: float
    high: float
    ticks: dict[float, str]

    def share(self, value: float) -> float:
        return (value - self.low) / (self.high - self.low)


class Line(NamedTuple):
    name: str
    style: str  # its CSS classes
    points: Sequence[tuple[float, float]]


def number_axis(low: float, high: float, spell: Callable[[float], str], is_tight: bool = False) -> Axis:
    """Ticks at round numbers. The axis ends on one, unless it `is_tight`."""
    rough = max(high - low, abs(high) / 20) / _STEPS or 1 / _STEPS
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough * 0.999)
    first = math.floor(low / step + 1e-9)
    last = max(math.ceil(high / step - 1e-9), first + 1)
    end = high if is_tight and high > low else last * step
    values = (round(each * step, 12) for each in range(first, last + 1))
    return Axis(first * step, end, {value: spell(value) for value in values if value <= end + step / 1e6})


def time_axis(low: float, high: float) -> Axis:
    """For seconds since 1970, with ticks at round times in UTC."""
    if step := next((step for step in _CLOCK_STEPS if (high - low) / step <= _STEPS), 0):
        values = [float(each * step) for each in range(math.ceil(low / step), math.floor(high / step) + 1)]
        pattern = "%H:%M:%S" if step < 60 else "%H:%M" if step < _DAY else "%d %b"
    else:
        first, last = (12 * each.year + each.month - 1 for each in map(_moment, (low, high)))
        step = next((step for step in _MONTH_STEPS if (last - first) / step <= _STEPS), _MONTH_STEPS[-1])
        months = range(first + step - first % step, last + 1, step)
        values = [datetime(month // 12, month % 12 + 1, 1, tzinfo=UTC).timestamp() for month in months]
        pattern = "%b %Y" if step < 12 else "%Y"
    return Axis(low, high, {value: _moment(value).strftime(pattern) for value in values})


def short(number: float) -> str:
    """As in 250k or 1.5M."""
    for size, suffix in (1e9, "G"), (1e6, "M"), (1e3, "k"):
        if number >= size:
            return f"{number / size:g}{suffix}"
    return f"{number:g}"


def plot(title: str, lines: Sequence[Line], across: Axis, up: Axis) -> str:
    def x(value: float) -> str:
        return f"{_LEFT + across.share(value) * (_WIDTH - _LEFT - _RIGHT):.1f}"

    def y(value: float) -> str:
        return f"{_HEIGHT - _BOTTOM - up.share(value) * (_HEIGHT - _TOP - _BOTTOM):.1f}"

    marks = [
        f'<path class="grid" d="M{_LEFT} {y(value)}H{_WIDTH - _RIGHT}"/>'
        f'<text x="{_LEFT - 7}" y="{y(value)}" dy=".33em" text-anchor="end">{label}</text>'
        for value, label in up.ticks.items()
    ]
    marks += [
        f'<path class="grid" d="M{x(value)} {_HEIGHT - _BOTTOM}v4"/>'
        f'<text x="{x(value)}" y="{_HEIGHT - 7}" text-anchor="middle">{label}</text>'
        for value, label in across.ticks.items()
    ]
    for name, style, points in reversed(lines):  # so that the first is on top
        path = " ".join(f"{x(at)},{y(value)}" for at, value in points)
        dotted = points if len(points) <= _FEW_POINTS else points[-1:]
        dots = "".join(f'<circle cx="{x(at)}" cy="{y(value)}" r="2.5"/>' for at, value in dotted)
        marks.append(f'<g class="{style}"><title>{escape(name)}</title><polyline points="{path}"/>{dots}</g>')
    frame = f'viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{escape(title)}"'
    return f"<svg {frame}>{''.join(marks)}</svg>"


def _moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
