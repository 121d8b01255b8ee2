"""A toy graph taken through every step of a worker's life, so that all its kernels are compiled or loaded.

Otherwise the first delete, recovery, lookup or resize would stall a live stream while numba works.
"""

from collections.abc import Callable

from msgspec.structs import replace

from cutwater.partitioners.engine import Engine
from cutwater.schemas import event_json
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, Event, batch_of
from cutwater.schemas.records import keys_of, read_keys
from cutwater.schemas.settings import Settings
from cutwater.schemas.shards import shards_of
from cutwater.state.hints import hints_since
from cutwater.state.lookups import Edge, find_parts
from cutwater.state.sample import Sample
from cutwater.state.survey import hashing_rf, most_replicated

_INSERTS = [Event(INSERT, f"v{u}", str(v), "a" * (v % 2)) for u in range(12) for v in range(u)]
_DELETES = [Event(DELETE, "v1", "0"), Event(DELETE_VERTEX, "v2")]


def rehearse(settings: Settings, heed_stop: Callable[[], None] = lambda: None) -> None:
    """`heed_stop` is called between steps, and may raise to cut the work short."""
    heed_stop()
    event_json.decode([b'{"op":"insert","src":1,"dst":2}'])

    engine = Engine(settings)
    engine.stage(batch_of(_INSERTS))
    heed_stop()
    engine.settle(backlog=engine.wants_backlog)
    heed_stop()
    first = engine.publish(len(_INSERTS))
    Engine(settings).replay(first)

    engine = Engine.from_snapshot(settings, engine.snapshot())
    engine.restore(read_keys(keys_of(first).split()), 0)
    engine.restored()
    _churn(engine, heed_stop)
    engine.improve()
    engine.publish(len(_INSERTS))

    if settings.shards > 1:
        shards_of(settings.shards, first.src, first.dst, first.text)
        engine.hear(hints_since(engine.graph))

    find_parts(engine.graph, [Edge("v1", "0")])
    Sample(engine.graph).draw()
    hashing_rf(engine.graph)
    most_replicated(engine.graph, 1)


def rehearse_task(after: Settings, heed_stop: Callable[[], None] = lambda: None) -> None:
    """A resize and a rebalance while events come, and then the algorithm that goes on after them."""
    from cutwater.partitioners.overhaul import Rebalancing, Resizing

    for kind, k in (Resizing, 3), (Rebalancing, 4):
        engine = Engine(Settings(k=4, algorithm="hash"))
        _churn(engine, heed_stop)
        settings = replace(engine.settings, k=k)
        engine.stand_in(overhaul := kind(engine.graph, settings, len(_INSERTS)))
        _churn(engine, heed_stop)
        while not overhaul.proceed(settings.cap(engine.edges), len(_INSERTS)):
            heed_stop()
            engine.publish(len(_INSERTS))
        engine.publish(len(_INSERTS))
        _churn(engine, heed_stop)
    rehearse(after, heed_stop)


def _churn(engine: Engine, heed_stop: Callable[[], None]) -> None:
    for events in _DELETES, _INSERTS:
        heed_stop()
        engine.stage(batch_of(events))
        engine.settle()
        engine.publish(len(_INSERTS))
