"""`follow`: reads a graph commit by commit, as the edges that each one adds and removes."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from confluent_kafka import KafkaException

from cutwater.consumers.part_view import ChecksumMismatch, PartView
from cutwater.consumers.resets import ResetGuard
from cutwater.kafka.cluster import Cluster, timed_out
from cutwater.kafka.reader import OffsetOutOfRange
from cutwater.kafka.retries import Backoff, is_outage
from cutwater.schemas.part_records import parse_keys, props_of
from cutwater.schemas.topics import Topics


class Edge(NamedTuple):
    """An edge on a part. `props` is JSON text, as it was sent."""

    src: str
    dst: str
    label: str | None
    props: str | None
    part: int


@dataclass(frozen=True)
class Update:
    """Remove `removed` and then add `added`, and the parts are those of this commit.

    An edge that moved, or whose props changed, is in both. `partial` marks a large batch that continues in a
    later commit. `k` is the number of parts, which a resize changes.
    """

    commit: int
    partial: bool
    removed: list[Edge]
    added: list[Edge]
    k: int


def follow(
    name: str,
    bootstrap: str,
    settings: Mapping[str, str] | None = None,
    *,
    parts: Iterable[int] | None = None,
    timeout: float | None = None,
) -> Iterator[Update]:
    """The newest complete commit as one update that adds every edge, and then each commit after it.

    It ends after `timeout` seconds with no commit, if that is given, and otherwise waits out any outage. A
    reader that compaction overtakes, or that had to connect again, gets one update that skips to the newest
    commit. A reset of the graph raises CutwaterError. `settings` are librdkafka's.
    """
    topics, cluster = Topics(name), Cluster(bootstrap, settings or {})
    wanted, backoff = None if parts is None else list(parts), Backoff()
    shown: PartView | None = None
    with cluster.connected(), (guard := ResetGuard.open(cluster, topics)).explaining():
        while True:
            try:
                with PartView.open(cluster, topics, wanted) as view:
                    if shown and view.commit_set.number < shown.commit_set.number:
                        raise timed_out(
                            f"{topics.commits} has no complete commit after {shown.commit_set.number}"
                        )
                    yield _catching_up(shown.parts if shown else [], view)
                    shown = view
                    while view.advance(math.inf if timeout is None else timeout, guard.check_if_due):
                        backoff.reset()
                        yield _update(view, view.replaced)
                    guard.check()
                    return
            except (ChecksumMismatch, KafkaException, OffsetOutOfRange) as failure:
                if not shown or (timeout is not None and is_outage(failure)):
                    raise
                guard.check()
                shown.roll_back()
                backoff.wait(failure, "Reading the parts again.")


def _catching_up(shown: list[dict[bytes, bytes]], view: PartView) -> Update:
    """The update from the parts that the reader has been shown to those of a new view."""
    k = max(len(shown), len(view.parts))
    before, view.parts = ([*each, *({} for _ in range(k - len(each)))] for each in (shown, view.parts))
    return _update(view, map(_differences, before, view.parts))


def _differences(old: dict[bytes, bytes], new: dict[bytes, bytes]) -> dict[bytes, bytes | None]:
    return {key: old.get(key) for key in old | new if old.get(key) != new.get(key)}


def _update(view: PartView, replaced: Iterable[dict[bytes, bytes | None]]) -> Update:
    update = Update(view.commit_set.number, view.commit_set.partial, [], [], view.commit_set.settings.k)
    for part, (before, now) in enumerate(zip(replaced, view.parts, strict=True)):
        changed = [key for key, value in before.items() if value != now.get(key)]
        update.removed.extend(_edges(changed, before, part))
        update.added.extend(_edges(changed, now, part))
    return update


def _edges(keys: list[bytes], values: Mapping[bytes, bytes | None], part: int) -> Iterator[Edge]:
    present = {key: value for key in keys if (value := values.get(key))}
    for (key, value), edge in zip(present.items(), parse_keys(list(present)), strict=True):
        yield Edge(edge.src, edge.dst, edge.label or None, props_of(key, value).decode() or None, part)
