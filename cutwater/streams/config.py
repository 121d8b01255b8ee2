"""What a worker is asked to do, and how it is told to stop."""

import socket
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from msgspec.structs import replace

from cutwater.errors import UsageError
from cutwater.kafka.cluster import Cluster
from cutwater.partitioners.registry import resolve
from cutwater.schemas.progress import Progress, no_progress
from cutwater.schemas.records.commits import Commit
from cutwater.schemas.settings import MAX_PARTS_ON_KAFKA, Request, Settings
from cutwater.schemas.topics import Topics
from cutwater.streams.memory import MemoryGuard


class Stopped(Exception):
    """Raised within long work when the worker is to stop. Whatever the work had committed stands."""


@dataclass(frozen=True)
class WorkerConfig:
    cluster: Cluster
    topics: Topics
    request: Request
    state_dir: Path
    until_idle: bool = False
    listener: socket.socket | None = field(default=None, kw_only=True)
    """Where the page is served, if it is."""
    web_token: str | None = field(default=None, kw_only=True, repr=False)
    progress: Progress = no_progress
    stop: threading.Event = field(default_factory=threading.Event)
    vertices: bool | None = None
    """Whether to write `NAME.vertices`. None goes on as the last commit did."""
    edges: bool | None = field(default=None, kw_only=True)
    """Whether to write `NAME.edges`. None goes on as the last commit did."""
    skip_gap: bool = field(default=False, kw_only=True)
    memory: MemoryGuard = field(default_factory=MemoryGuard, kw_only=True)
    shards: int = field(default=1, kw_only=True)
    """The worker sets this and `owns_shard`, once it has read the graph's settings."""
    owns_shard: Callable[[], bool] = field(default=lambda: True, kw_only=True)
    """Tells whether this worker still has the shard that the work is for."""

    @property
    def folder(self) -> Path:
        """The graph's own folder, so that several graphs can share one state folder."""
        return self.state_dir.absolute() / self.topics.name

    def raise_if_stopped(self) -> None:
        self.memory.check()
        if self.stop.is_set() or not self.owns_shard():
            raise Stopped


def settings_on_kafka(request: Request, newest: Commit | None, shards: int | None = None) -> Settings:
    """Complete the request from the stored settings. A -k or -a that a task has replaced is ignored."""
    if newest and request.k in newest.former.k:
        request = replace(request, k=None)
    if newest and request.algorithm in set(newest.former.algorithms) - {newest.settings.algorithm}:
        request = replace(request, algorithm=None, options={})
    settings = resolve(request, newest.settings if newest else None)
    if shards not in (None, settings.shards):
        raise UsageError(f"Another worker created the graph with {settings.shards} shards. Restart this one.")
    if settings.k > MAX_PARTS_ON_KAFKA:
        raise UsageError(f"-k must be at most {MAX_PARTS_ON_KAFKA:,} on Kafka, not {settings.k}.")
    return settings


def with_settings(commit: Commit, settings: Settings) -> Commit:
    """The commit under a new --epsilon or new options, which also hold once its task has ended."""
    task = commit.task
    if task:
        options = settings.options if task.settings.algorithm == settings.algorithm else task.settings.options
        task = replace(task, settings=replace(task.settings, epsilon=settings.epsilon, options=options))
    return replace(commit, settings=settings, task=task)


def changed_flags(old: Settings, new: Settings) -> list[str]:
    """Describe each difference in --epsilon and the algorithm's options, for the log."""
    before, after = ({"epsilon": each.epsilon, **each.options} for each in (old, new))
    changed = (name for name in after if before.get(name) != after[name])
    return [f"--{name} from {before.get(name)} to {after[name]}" for name in changed]
