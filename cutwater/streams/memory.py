"""Watches a worker's memory, so that it stops at a commit before the system kills it."""

import logging
import math
import resource
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import psutil

from cutwater.errors import CutwaterError

log = logging.getLogger(__name__)

WARNING_SHARE, STOP_SHARE = 0.7, 0.8
"""The rest is room for the next step: a table that doubles, or the copy that a checkpoint takes."""
_EXIT_SHARE = 0.92
_MEASURE_SECONDS, _WARNING_SECONDS = 0.01, 600.0
_UNLIMITED = 1 << 60  # version 1 of cgroups has no word for it, but a number near 2**63
_PROCESS = Path("/proc/self")
_ULIMITS = (
    ("ulimit -v", resource.RLIMIT_AS, "vms", 2 << 30),
    ("ulimit -d", resource.RLIMIT_DATA, "data", 1 << 30),
)
"""Each ulimit, what it counts, and the least for a start, below which a library aborts making threads."""
_CGROUP_FILES = {
    "cgroup2": ("memory.max", ("anon", "shmem")),
    "cgroup": ("memory.limit_in_bytes", ("total_rss", "total_shmem")),
}
"""Each file system's file of the limit, and the rows of memory.stat that the kernel cannot reclaim."""


class Limit(NamedTuple):
    source: str
    bytes: float
    used: Callable[[], int]


class Usage(NamedTuple):
    used: int
    limit: Limit

    @property
    def share(self) -> float:
        return self.used / self.limit.bytes

    def __str__(self) -> str:
        used, most = self.used >> 20, int(self.limit.bytes) >> 20
        return f"{used:,} MiB in use, of the {most:,} MiB that {self.limit.source} allows"


class MemoryLimitReached(CutwaterError):
    def __init__(self, usage: Usage, where: str = "") -> None:
        self.usage = usage
        super().__init__(
            f"Stopped{where} for lack of memory: {usage}, and it keeps {1 - STOP_SHARE:.0%} free to grow in. "
            "Nothing is lost. Start it again with a higher limit, or with more workers if it has shards."
        )


def find_limits(flag: int | None) -> list[Limit]:
    """The limit of --memory-limit, or else those of the process's cgroups, and of ulimit. 0 turns all off."""
    if flag == 0:
        return []
    limits = [Limit("--memory-limit", flag, partial(_own, "rss"))] if flag else [*cgroup_limits(_PROCESS)]
    for source, kind, field, least in _ULIMITS if sys.platform == "linux" else ():
        if 0 < (most := resource.getrlimit(kind)[0]) < _UNLIMITED:
            if most < least:
                raise CutwaterError(
                    f"Cannot start for lack of memory: {source} allows {most >> 20:,} MiB, and the agent's "
                    f"threads reserve about {least >> 20:,}. Raise it, or limit memory with --memory-limit."
                )
            limits.append(Limit(source, most, partial(_own, field)))
    return limits


def _own(field: str) -> int:
    return int(getattr(psutil.Process().memory_info(), field))


def cgroup_limits(process: Path) -> Iterator[Limit]:
    """The memory limits of a process's cgroup and of those above it, given its folder in /proc."""
    with suppress(OSError, ValueError):  # there is no /proc, or not Linux's
        paths = {}
        for _, controllers, group in (
            line.split(":", 2) for line in (process / "cgroup").read_text().splitlines()
        ):
            if not controllers or "memory" in controllers.split(","):
                paths["cgroup" if controllers else "cgroup2"] = Path(group)
        for line in (process / "mountinfo").read_text().splitlines():
            (_, _, _, root, mount, *_), (kind, *_, options) = (half.split() for half in line.split(" - ", 1))
            path = paths.get(kind) if kind == "cgroup2" or "memory" in options.split(",") else None
            if path and path.is_relative_to(root):
                own = path.relative_to(root)
                for folder in own, *own.parents:
                    yield from _limit_of(mount / folder, *_CGROUP_FILES[kind])


def _limit_of(folder: Path, limit_file: str, rows: tuple[str, ...]) -> Iterator[Limit]:
    def used() -> int:
        stats = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        return sum(int(stats.get(row, 0)) for row in rows)

    with suppress(OSError, ValueError):  # the root has no such file, and "max" is no number
        if 0 < (most := int((folder / limit_file).read_text())) < _UNLIMITED:
            yield Limit("its cgroup", most, used)


class MemoryGuard:
    """Compares the memory in use with the limits, from any thread."""

    def __init__(self, limits: Sequence[Limit] = ()) -> None:
        self._limits = limits or [Limit("nothing", math.inf, partial(_own, "rss"))]
        self._measured_at = self._warned_at = -math.inf
        self.spare_bytes = math.inf
        """What was left below the warning at the last check."""
        self.reached: Usage | None = None
        """The usage at which the worker had to stop. It stays, so all shards stop, and take no checkpoint."""

    def measure(self) -> Usage:
        """The usage under the limit that is nearest."""
        return max((Usage(each.used(), each) for each in self._limits), key=lambda each: each.share)

    def check(self) -> None:
        """Warn when near the limit, and raise MemoryLimitReached when too near to go on."""
        now = time.monotonic()
        if not self.reached and now - self._measured_at > _MEASURE_SECONDS:
            self._measured_at, usage = now, self.measure()
            self.spare_bytes = WARNING_SHARE * usage.limit.bytes - usage.used
            if usage.share > STOP_SHARE:
                self.reached = usage
            elif usage.share > WARNING_SHARE and now - self._warned_at > _WARNING_SECONDS:
                self._warned_at = now
                log.warning(
                    "Memory is running short: %s. The agent stops at %.0f%%.", usage, 100 * STOP_SHARE
                )
        if self.reached:
            raise MemoryLimitReached(self.reached)

    @contextmanager
    def last_resort(self, exit_now: Callable[[CutwaterError], object]) -> Iterator[None]:
        """Watch from a thread, for a single step that outgrows the room, such as placing a backlog."""

        def watch() -> None:
            while not ended.wait(_MEASURE_SECONDS):
                if (usage := self.measure()).share > _EXIT_SHARE:
                    exit_now(MemoryLimitReached(usage, " at its last commit"))

        ended = threading.Event()
        if self.measure().limit.bytes < math.inf:
            threading.Thread(target=watch, name="memory", daemon=True).start()
        try:
            yield
        finally:
            ended.set()
