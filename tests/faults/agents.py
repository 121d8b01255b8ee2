"""`cutwater run` in a process of its own, with a trap on one step of its work.

The product has no crash points: this launcher wraps the steps from outside. Each agent is forked from a
server that has the kernels loaded, so that it starts in a moment.
"""

import functools
import itertools
import multiprocessing
import os
import pkgutil
import resource
import signal
import sys
import threading
import time
from pathlib import Path
from typing import NamedTuple

import psutil

from tests.streams.graphs import BLOCK, PATIENCE

SPRUNG = "The trap has sprung."

_forks = multiprocessing.get_context("forkserver")
_forks.set_forkserver_preload(["tests.faults.warm"])
_one_at_a_time = threading.Lock()
"""Starting a process polls all the others, and two threads that poll one can lose its exit status."""


class Trap(NamedTuple):
    """`step` is a function as `module:name` within cutwater, or a method of the `producer` or `database`."""

    when: str  # before or after
    step: str
    call: int = 1
    action: str = "kill"


class Agent:
    def __init__(self, arguments, log, trap=None, *, transactions=True, most_rows=None):
        self._log = log
        self._process = _forks.Process(target=_launch, args=(arguments, log, trap, transactions, most_rows))
        log.touch()
        with _one_at_a_time:
            self._process.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.kill()
        self.wait()

    @property
    def log(self):
        return self._log.read_text(errors="replace")

    @property
    def status(self):
        with _one_at_a_time:
            return self._process.exitcode

    def signal(self, number):
        os.kill(self._process.pid, number)

    def wait(self):
        self.await_that(lambda: self.status is not None)
        return self.status

    def await_that(self, holds):
        deadline = time.monotonic() + 2 * PATIENCE
        while True:
            has_ended = self.status is not None
            if holds():
                return
            assert not has_ended, f"the agent ended with {self.status}:\n{self.log}"
            assert time.monotonic() < deadline, f"the agent hangs:\n{self.log}"
            time.sleep(0.05)

    def stop(self):
        self.signal(signal.SIGTERM)
        assert self.wait() == 0, self.log


def _launch(arguments, log, trap, transactions, most_rows):
    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), 2)
    from cutwater.cli.main import main
    from cutwater.kafka.cluster import Cluster
    from cutwater.schemas.records import routed_chunks
    from cutwater.state.rocksdb import checkpoints, store
    from cutwater.streams import recovery, worker
    from cutwater.streams.commit import publisher
    from cutwater.streams.sharded import delta_writer, router

    # A small graph then has partial commits, frequent checkpoints of many pages, and many routers' turns.
    store.SMALLEST_JOURNAL_BYTES, recovery.FEWEST_UNSAVED, checkpoints.PAGE_BYTES = 0, 0, 1024
    publisher.MOST_ROWS = most_rows or publisher.MOST_ROWS
    if arguments[0] == "ingest":
        from cutwater.producers.live import bridge
        from cutwater.producers.live.ingest.source import Ingest

        Ingest.rows_at_once = bridge._MOST_RECORDS = most_rows
    delta_writer.FEWEST_ROWS, routed_chunks.BLOCK, router.BLOCK = 0, BLOCK, BLOCK
    worker.warm_up_live = worker.warm_up_task = worker.BackgroundWarmUp.start_rest = lambda *_: None
    if not transactions:
        make = Cluster.producer
        Cluster.producer = lambda cluster, *_, **__: _WithoutTransactions(make(cluster))
    if trap:
        _set(trap)
    sys.argv = ["cutwater", *map(str, arguments)]
    main()


def _set(trap):
    from cutwater.kafka.cluster import Cluster
    from cutwater.state.rocksdb import store

    calls = itertools.count(1)

    def trapped(step):
        @functools.wraps(step)
        def call(*arguments, **named):
            is_due = next(calls) == trap.call
            if is_due and trap.when == "before":
                _spring(trap)
            result = step(*arguments, **named)
            if is_due and trap.when == "after":
                _spring(trap)
            return result

        return call

    owner, _, name = trap.step.rpartition(".")
    if owner == "producer":
        make = Cluster.producer
        Cluster.producer = lambda *given, **named: _Wrapped(make(*given, **named), name, trapped)
    elif owner == "database":  # as a checkpoint uses it
        write = store.write_checkpoint
        store.write_checkpoint = lambda database, *rest: write(_Wrapped(database, name, trapped), *rest)
    else:
        owner, _, name = trap.step.replace(":", ".").rpartition(".")
        holder = pkgutil.resolve_name(f"cutwater.{owner}")
        setattr(holder, name, trapped(getattr(holder, name)))


def _spring(trap):
    print(SPRUNG, file=sys.stderr, flush=True)
    if trap.action == "kill":
        os.kill(os.getpid(), signal.SIGKILL)
    elif trap.action == "tell":
        pass
    elif trap.action == "pause":
        signal.raise_signal(signal.SIGSTOP)
    elif trap.action == "fill" and Path("/dev/full").exists():  # each write to RocksDB's log gets ENOSPC
        for file in psutil.Process().open_files():
            if file.path.endswith(".log"):
                os.dup2(os.open("/dev/full", os.O_WRONLY), file.fd)
    else:  # no file can grow past a page, so a write is cut off in the middle
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))


class _Wrapped:
    """An object of a native class, whose methods cannot be replaced."""

    def __init__(self, inner, name, wrap):
        self._inner = inner
        setattr(self, name, wrap(getattr(inner, name)))

    def __getattr__(self, name):
        return getattr(self._inner, name)


class _WithoutTransactions:
    def __init__(self, producer):
        self._producer = producer

    def __getattr__(self, name):
        if "transaction" in name:
            return lambda *_: self._producer.flush()
        return getattr(self._producer, name)
