"""Gives each record of a Kafka partition the time at which it is merged, so that no bad time holds up others.

A record is dated ahead if the records after it say so. It is then merged as one with no time of its own: at
its Kafka timestamp plus the partition's skew, which is its neighbours' own times less their Kafka timestamps.
Kafka's timestamps are judged in the same way. A time in the past holds up nothing, and is left as it is.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from cutwater.jit import Array, inline, kernel
from cutwater.producers.live.ingest.clock import NEVER

_KEPT = 3
"""The fewest records whose median no single one decides."""
_VOTERS = 32
"""The later records that judge each time. They outvote a run of up to half as many bad times."""
_CLOCK_SLACK_SECONDS = 60.0
"""Two machines' clocks may differ by so much, with neither at fault."""


class Series(msgspec.Struct, frozen=True):
    """What is kept of a series of times, leaving out those that were ahead."""

    last: tuple[float, ...] = ()
    peak: float = NEVER
    """The latest time that two in a row have reached."""

    def after(self, times: Array) -> "Series":
        times = np.append(self.last, times)
        peak = np.minimum(times[:-1], times[1:]).max(initial=self.peak)
        return Series(tuple(times[-_KEPT:].tolist()), float(peak))


class TimeHistory(msgspec.Struct, frozen=True):
    """What a Kafka partition's earlier records tell of the next ones."""

    times: Series = Series()
    skews: tuple[float, ...] = ()
    """The skew of each record in `times.last`."""
    stamps: Series = Series()

    def after(self, columns: Sequence[Array]) -> "TimeHistory":
        """The history once these records are passed. `PartitionTimes.retime` has filled their columns."""
        _, is_ahead, own, stamps = columns[:4]
        is_good = ~(is_ahead | np.isnan(own))
        skews = *self.skews, *(own - stamps)[is_good][-_KEPT:].tolist()
        return TimeHistory(
            self.times.after(own[is_good]), skews[-_KEPT:], self.stamps.after(stamps[~is_ahead])
        )


def time_columns(own: Array, stamps: Array) -> tuple[Array, Array, Array, Array]:
    """Make the columns: the time to merge at, whether a record is ahead, its own time or NaN, and Kafka's."""
    return np.empty(len(own)), np.empty(len(own), np.bool_), own, stamps


@dataclass
class PartitionTimes:
    """The `Retimer` of one Kafka partition. Its columns start with the `time_columns`."""

    history: TimeHistory

    lookahead = 1000
    """The records to wait for, which hold enough voters even where few have a time of their own."""

    def note(self, returned: Sequence[Array]) -> None:
        self.history = self.history.after(returned)

    def retime(self, waiting: Sequence[Array]) -> None:
        history, (times, is_ahead, own, given_stamps) = self.history, waiting[:4]
        stamps = _limited(history.stamps, given_stamps, np.zeros(len(history.stamps.last) + len(own)))
        timed = np.flatnonzero(~np.isnan(own))
        skews = np.append(history.skews, own[timed] - given_stamps[timed])
        limits = np.full(len(own), math.inf)
        limits[timed] = _limited(history.times, own[timed], skews, _written_at(own, stamps)[timed])
        is_ahead[:] = np.where(np.isnan(own), stamps < given_stamps, limits < own)
        is_good = ~(is_ahead | np.isnan(own))
        times[:], others = own, np.flatnonzero(~is_good)
        if len(others):
            good_before = len(history.skews) + np.cumsum(is_good)[others]
            skews = np.append(history.skews, (own - given_stamps)[is_good])
            next_times = _next_times(np.append(history.times.last, own[is_good]))[good_before]
            estimates = stamps[others] + _skew_after(skews, good_before)
            times[others] = np.minimum(estimates, np.minimum(limits[others], next_times))


def _written_at(own: Array, stamps: Array) -> Array:
    """When each record and the next had been written, if the next has no time and so no vote, or else inf."""
    return np.append(np.where(np.isnan(own[1:]), np.maximum(stamps[:-1], stamps[1:]), math.inf), math.inf)


def _skew_after(skews: Array, counts: Array) -> Array:
    """The skew after each count of them: the median of the last one and its neighbours."""
    if len(skews) < _KEPT:  # of two, the smaller is the likelier
        return np.full(len(counts), np.median([*skews, 0.0][: 1 if len(skews) == 1 else _KEPT]))
    firsts = np.clip(counts - 2, 0, len(skews) - _KEPT)
    return np.median([skews[firsts + each] for each in range(_KEPT)], axis=0)


def _next_times(times: Array) -> Array:
    """The time that follows each count of these times, or the one after that if it is late."""
    padded = np.concatenate([[-math.inf], times, [math.inf] * 2])
    return np.where(padded[1:-1] >= padded[:-2], padded[1:-1], np.maximum(padded[:-2], padded[2:]))


def _limited(before: Series, times: Array, skews: Array, written_at: Array | float = math.inf) -> Array:
    """The times, with each that is ahead replaced by an earlier one. `skews` also has those of `before`."""
    times, first = np.append(before.last, times), len(before.last)
    written, limits = np.empty(len(times)), times.copy()
    written[first:] = written_at
    _limit(times, skews, written, first, before.peak, limits)
    return limits[first:]


@kernel
def _limit(times: Array, skews: Array, written_at: Array, first: int, peak: float, limits: Array) -> None:
    last = second = third = -1  # the last rows that were not ahead
    for row in range(len(times)):
        if row >= first:
            floor = peak if peak <= times[row] else NEVER
            for before in last, second, third:
                if before >= 0 and times[before] <= times[row]:
                    floor = max(floor, times[before])
            skew = math.nan if last < 0 else skews[last]
            if third >= 0:
                skew = _median(skews[last], skews[second], skews[third])
            elif row + 2 < len(times):
                skew = _median(skews[row], skews[row + 1], skews[row + 2] if last < 0 else skew)
            limits[row] = _voted(times, skews, row, floor, skew, third >= 0)
            # No record happens after it is written, unless its neighbours' clock runs ahead as well.
            lead = max(skew if last >= 0 else 0.0, skews[row + 1] if row + 1 < len(times) else 0.0, 0.0)
            if times[row] > written_at[row] + lead + _CLOCK_SLACK_SECONDS:
                limits[row] = min(limits[row], written_at[row] + lead)
        if limits[row] == times[row]:
            peak = max(peak, min(times[row], times[last])) if last >= 0 else peak
            last, second, third = row, last, second


@inline
def _voted(times: Array, skews: Array, row: int, floor: float, usual_skew: float, is_settled: bool) -> float:
    """The row's time, or if the next rows outvote it, the first of those that are earlier.

    One that is earlier than `floor` contradicts the rows before as well, so it is late and has no vote.
    Unless `usual_skew` is settled by those rows alone, it may be that of a run of bad times.
    """
    time, oddness = times[row], abs(skews[row] - usual_skew)
    earlier, later, lead, is_tied = math.inf, math.inf, 0, False
    for voter in range(row + 1, min(row + 1 + _VOTERS, len(times))):
        if times[voter] >= time:
            later, lead = min(later, times[voter]), lead - 1
            if -lead > _VOTERS // 2:
                break
        elif times[voter] >= floor:
            # Of two times that disagree, the one whose skew is far the odder is wrong.
            voters_oddness, half_gap = abs(skews[voter] - usual_skew), (time - times[voter]) / 2
            if not (is_settled and voters_oddness > 2 * oddness + half_gap):
                earlier = times[voter] if earlier == math.inf else earlier
                lead += 2 if oddness > 2 * voters_oddness + half_gap else 1
                if lead > 1:
                    return float(earlier)
                is_tied = is_tied or lead == 1
    # With one against one, the time that is nearer to its other neighbour is right.
    return float(earlier if is_tied and earlier - floor <= later - time else time)


@inline
def _median(one: float, other: float, third: float) -> float:
    return max(min(one, other), min(max(one, other), third))
