"""The folders of a sharded graph's workers, and the copies of a shard that stay in them after it has moved.

Nobody erases a removed edge from such a copy. It only saves time if the shard comes back, so it is deleted.
"""

import fcntl
import itertools
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from confluent_kafka import KafkaException

from cutwater.kafka.metadata import TopicMetadata
from cutwater.kafka.silence import BRIEF_SECONDS
from cutwater.state.permissions import private_folder
from cutwater.state.rocksdb.database import rocksdb_errors
from cutwater.state.rocksdb.erasure import LONGEST_WAIT_SECONDS, rewriting_seconds
from cutwater.streams.config import WorkerConfig

_LOOK_SECONDS = 2.0
_KEPT_REWRITES = 100
"""A copy is kept for this multiple of the time to rewrite it, which is ten seconds for a small one."""


@contextmanager
def worker_folder(config: WorkerConfig) -> Iterator[Path]:
    """Lock the first free `worker-N` in the graph's folder, so that several workers can share that."""
    for number in itertools.count():
        folder = config.folder / f"worker-{number}"
        with rocksdb_errors(folder):
            private_folder(folder)
        with _try_lock(folder, fcntl.LOCK_EX) as is_free:
            if is_free:
                yield folder
                return


@contextmanager
def _try_lock(folder: Path, kind: int) -> Iterator[bool]:
    with rocksdb_errors(folder):
        lock = (folder / "lock").open("a")
    with lock:
        is_free = False
        with suppress(BlockingIOError):
            fcntl.flock(lock, kind | fcntl.LOCK_NB)
            is_free = True
        yield is_free


class StaleCopies:
    """Deletes a shard's unused copies: this worker's own, and those of stopped workers beside it."""

    def __init__(self, config: WorkerConfig, own: Path, shard: int) -> None:
        self._config, self._own, self._name = config, own, f"shard-{shard}"
        self._deadlines: dict[Path, float] = {}
        self._looked_at = time.monotonic()

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._looked_at > _LOOK_SECONDS

    def drop(self, *, own: bool, others: bool, at_once: bool = False) -> None:
        """Delete those that have been unused for long enough. Give `own` only while the shard is closed."""
        before, self._deadlines, self._looked_at = self._deadlines, {}, time.monotonic()
        for copy in self._config.folder.glob(f"worker-*/{self._name}"):
            if copy.parent == self._own:
                if own:
                    self._drop_if_old(copy, before, at_once)
            elif others:
                with _try_lock(copy.parent, fcntl.LOCK_SH) as is_free:  # other shards look at the same time
                    if is_free:
                        self._drop_if_old(copy, before, at_once)

    def _drop_if_old(self, copy: Path, deadlines: dict[Path, float], at_once: bool) -> None:
        with rocksdb_errors(copy), suppress(FileNotFoundError, KafkaException):
            deadline = deadlines.get(copy) or time.monotonic() + _kept_seconds(copy)
            if not at_once and time.monotonic() < deadline:
                self._deadlines[copy] = deadline
                return
            # In an outage no worker has a shard, and no copy falls behind.
            TopicMetadata(self._config.cluster).partitions(self._config.topics.commits, BRIEF_SECONDS)
            shutil.rmtree(copy)


def _kept_seconds(copy: Path) -> float:
    size = sum(file.stat().st_size for file in copy.iterdir())
    return min(_KEPT_REWRITES * rewriting_seconds(size), LONGEST_WAIT_SECONDS)
