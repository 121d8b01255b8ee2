"""Runs a tiny graph through every step of a worker's life, so that all its kernels are compiled or loaded.

Otherwise the first delete, recovery, lookup or resize would stall a live stream while numba works.
"""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait

import numpy as np
from msgspec.structs import replace

from cutwater.partitioners.engine import Engine
from cutwater.partitioners.registry import ALGORITHMS
from cutwater.schemas.changes import NOWHERE, no_changes
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, Event, batch_of
from cutwater.schemas.record_batch import records_of
from cutwater.schemas.records import event_packs
from cutwater.schemas.records.commits import Task
from cutwater.schemas.records.event_json import hash_keys
from cutwater.schemas.records.part_records import EdgeKey, keys_of, read_records
from cutwater.schemas.settings import Settings
from cutwater.schemas.shards import shards_of
from cutwater.state.queries.lookups import find_parts
from cutwater.state.queries.sample import Sample
from cutwater.state.queries.statistics import most_replicated
from cutwater.state.replica_deltas import deltas_since
from cutwater.steps import finished
from cutwater.streams.config import Stopped

log = logging.getLogger(__name__)

_WAIT_SECONDS = 0.05
"""How long the engine thread waits for a background warm-up before it goes back to the events."""
_INSERTS = [Event(INSERT, f"v{u}", str(v), "a" * (v % 2)) for u in range(12) for v in range(u)]
_DELETES = [Event(DELETE, "v1", "0"), Event(DELETE_VERTEX, "v2")]
_STAR = [Event(INSERT, "hub", str(leaf)) for leaf in range(2_000)]
"""A star that is large enough for a multilevel plan to coarsen it, in both ways."""


def warm_up_live(settings: Settings, raise_if_stopped: Callable[[], None]) -> None:
    """Load the kernels that every commit needs. `raise_if_stopped` is called between steps, and may raise."""
    _churn(engine := Engine(settings), raise_if_stopped)
    _churn(engine, raise_if_stopped)
    warm_up_records()  # last, as a helper process may compile these meanwhile


def warm_up_records() -> None:
    """Load the kernels that decode input records and encode the keys of output records."""
    event_packs.decode([b'{"op":"insert","src":1,"dst":2}'])
    keys_of(no_changes()).split()


def warm_up(settings: Settings, raise_if_stopped: Callable[[], None] = lambda: None) -> None:
    """Load the kernels of commits, backlogs, plans, recovery and lookups."""
    warm_up_live(settings, raise_if_stopped)
    engine = Engine(settings)
    engine.stage(batch_of(_INSERTS))
    raise_if_stopped()
    engine.assign_parts(backlog=engine.wants_backlog)
    raise_if_stopped()
    first = engine.drain_changes(len(_INSERTS))
    Engine(settings).replay(first)

    engine = Engine.from_snapshot(settings, engine.snapshot())
    keys = keys_of(first).split()
    engine.restore(read_records(records_of(keys, keys)), 0)
    engine.finish_restore()
    _churn(engine, raise_if_stopped)
    while engine.improve():
        raise_if_stopped()
        engine.drain_changes(len(_INSERTS))
    engine.drain_changes(len(_INSERTS))

    if ALGORITHMS[settings.algorithm].polishes:
        raise_if_stopped()
        (planned := Engine(replace(settings, k=2))).stage(batch_of(_STAR))
        planned.assign_parts(backlog=True)
        _repartition("rebalance", 4, settings, raise_if_stopped)  # a plan is published in the same way

    if settings.shards > 1:
        shards_of(settings.shards, first.src, first.dst, first.text)
        engine.apply_deltas(deltas_since(engine.graph))
        _plan_jointly(engine)

    hash_keys(batch_of(_DELETES), "crc32")
    find_parts(engine.graph, [EdgeKey("v1", "0")])
    Sample(engine.graph).draw()
    most_replicated(engine.graph, 1)


def _plan_jointly(engine: Engine) -> None:
    from cutwater.partitioners.cg_dgp.plus import CgDgpPlus
    from cutwater.partitioners.planning.joint import edges_to_send, joint_plan

    if isinstance(planner := engine.partitioner, CgDgpPlus):
        edges = [
            each._replace(part=np.full_like(each.part, NOWHERE)) for each in edges_to_send(engine.graph, 1.0)
        ]
        if planned := finished(joint_plan(edges, engine.settings, planner.backlog_goal, np.inf)):
            planner.follow(planned)
            engine.improve()
            engine.discard_changes()


def warm_up_task(after: Settings, raise_if_stopped: Callable[[], None] = lambda: None) -> None:
    """Load the kernels of a resize and a rebalance, and of the algorithm that runs after them."""
    for kind, k in ("resize", 3), ("rebalance", 4):
        _repartition(kind, k, after, raise_if_stopped)
    warm_up(after, raise_if_stopped)


def _repartition(kind: str, k: int, after: Settings, raise_if_stopped: Callable[[], None]) -> None:
    from cutwater.partitioners.tasks import repartition_for

    before = after if ALGORITHMS[after.algorithm].places_vertices else Settings(k=4, algorithm="hash")
    engine = Engine(replace(before, k=4))
    _churn(engine, raise_if_stopped)
    settings = replace(engine.settings, k=k)
    engine.override_partitioner(repartition := repartition_for(kind, engine.graph, settings, len(_INSERTS)))
    _churn(engine, raise_if_stopped)
    while not repartition.proceed(settings.cap(engine.graph.edge_count), len(_INSERTS)):
        raise_if_stopped()
        engine.drain_changes(len(_INSERTS))
    engine.drain_changes(len(_INSERTS))
    _churn(engine, raise_if_stopped)


def _churn(engine: Engine, raise_if_stopped: Callable[[], None]) -> None:
    for events in _DELETES, _INSERTS:
        raise_if_stopped()
        engine.stage(batch_of(events))
        engine.assign_parts()
        engine.drain_changes(len(_INSERTS))


class BackgroundWarmUp:
    """Runs a warm-up on a thread of its own, so that events flow in the meantime."""

    def __init__(self) -> None:
        self._thread, self._closing = ThreadPoolExecutor(1, "warm-up"), threading.Event()
        self._started: dict[str, Future[None]] = {}

    def start(self, task: Task) -> None:
        """Start the warm-up for this task's algorithm, unless it was started before."""
        if (name := task.settings.algorithm) not in self._started:
            log.info("Loading or compiling the kernels for a %s. Events flow meanwhile.", task.kind)
            self._started[name] = self._thread.submit(warm_up_task, task.settings, self._raise_if_closing)

    def start_rest(self, settings: Settings) -> None:
        """Load what `warm_up_live` has not. A step that comes sooner loads its own kernels."""
        self._thread.submit(warm_up, settings, self._raise_if_closing)

    def is_done(self) -> bool:
        """Wait briefly, and return whether every warm-up has finished. Raises a failed one's error."""
        done, running = wait(self._started.values(), _WAIT_SECONDS)
        for each in done:
            each.result()
        return not running

    def close(self) -> None:
        self._closing.set()
        self._thread.shutdown()

    def _raise_if_closing(self) -> None:
        if self._closing.is_set():
            raise Stopped
