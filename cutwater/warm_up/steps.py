"""Steps that together call every kernel, each on a small graph, and each fit for a process of its own."""

import gc
import itertools
import sys
import tempfile
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import cutwater
from cutwater.embedded.file_run import Outputs, open_outputs, run_in_memory, run_out_of_core
from cutwater.embedded.run import Job, job_for
from cutwater.graph_io import ReadOptions, read_events
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.registry import ALGORITHMS, DEFAULT_ALGORITHM, resolve
from cutwater.schemas.events import batch_of_pairs
from cutwater.schemas.progress import no_progress
from cutwater.schemas.settings import DEFAULT_BATCH_SIZE, Request, Settings
from cutwater.streams.warm_up import warm_up, warm_up_records, warm_up_task

_CLIQUE = np.array(list(itertools.combinations(range(24), 2)), np.int32)
_MANY_VERTICES = 150_000
_FILES = {
    "edges.csv": "op,src,dst,time\n" + "".join(f"+,{u},{v},{u}\n" for u, v in _CLIQUE) + "-,0,1,99\n",
    "floats.txt": "1.0 2.0\n2.0 3.0\n",
    "events.jsonl": '{"op":"insert","src":"\\u0061","dst":"b","time":1,"props":{"a":[%s0]}}\n'
    % ("[]," * 200),
    "sides.csv": ":START_ID(a),:END_ID(b)\n1,1\n",
    "lists.adj": "a b c\nb c\n",
    "lists.graph": "3 2\n2\n1 3\n2\n",
}


def _settings(algorithm: str = DEFAULT_ALGORITHM, **others: object) -> Settings:
    return resolve(Request(k=7 if algorithm == "pds" else 8, algorithm=algorithm, **others))  # type: ignore[arg-type]


def _job(algorithm: str, **others: object) -> Job:
    return job_for(_settings(algorithm, **others), DEFAULT_BATCH_SIZE, live=False)


def _search() -> None:
    cutwater.partition(_CLIQUE, live=True, effort="low")


def _multilevel() -> None:
    star = np.column_stack([np.zeros(2_000, np.int32), np.arange(1, 2_001, dtype=np.int32)])
    cutwater.partition(star, algorithm="edge-cut")


def _large_plans() -> None:
    """Call the kernels that only graphs with many vertices need."""
    pairs = np.random.default_rng(0).integers(_MANY_VERTICES, size=(2 * _MANY_VERTICES, 2))
    cutwater.partition(pairs, algorithm="edge-cut")


def _algorithms(*names: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        _CLIQUE.tofile(file := Path(folder, "edges.bin"))
        for row in map(ALGORITHMS.__getitem__, names):
            settings = _settings(row.name, shards=1 if row.unsharded else 2)
            (warm_up_task if row.polishes else warm_up)(settings)
            cutwater.partition(_CLIQUE, settings.k, row.name, polish=row.polishes, triangles=True)
            if row.out_of_core:
                pairs = read_events(file, ReadOptions(format="pairs"), once=True)
                options = {"effort": "low"} if row.name == DEFAULT_ALGORITHM else {}
                run_out_of_core(pairs, _job(row.name, options=options), Outputs(), no_progress)
    if DEFAULT_ALGORITHM in names:
        cutwater.partition(_CLIQUE, vertex_epsilon=0.0, live=True, batch_size=50)


def _files() -> None:
    from cutwater.embedded.assignment import AssignmentFiles, evaluate
    from cutwater.producers.generator import social_stream
    from cutwater.schemas.records.event_json import encode_lines

    with tempfile.TemporaryDirectory() as folder:
        out, vertices, job = f"{folder}/parts.tsv", f"{folder}/vertices.tsv", _job("ldg")
        for name, text in _FILES.items():
            (file := Path(folder, name)).write_text(text)
            options = ReadOptions(window=5.0 if "time" in text else None)
            with open_outputs(out, vertices, job.settings.k) as outputs:
                run_in_memory(
                    read_events(file, options, once=True, undirected=False), job, outputs, no_progress
                )
        evaluate(AssignmentFiles(out, None, once=True, vertex_parts=vertices), triangles=True)
    deque(map(encode_lines, social_stream(100)))
    cutwater.partition([("a", "b"), ("b", "c")], 2, "hash")


def _kafka() -> None:
    """Call the kernels of producers, readers, shards and `NAME.vertices`, which need no broker."""
    from cutwater.consumers.tables import table_of
    from cutwater.schemas.changes import no_changes
    from cutwater.schemas.events import DELETE, DELETE_VERTEX
    from cutwater.schemas.record_batch import records_of
    from cutwater.schemas.records import event_packs
    from cutwater.schemas.records.part_records import keys_of
    from cutwater.schemas.records.vertex_records import read_masters
    from cutwater.schemas.topics import Topics
    from cutwater.state.last_values import LastValues
    from cutwater.state.queries.lookups import revealed_parts
    from cutwater.state.replica_deltas import pending_deltas
    from cutwater.streams.commit.vertex_topic import VertexTopic
    from cutwater.streams.input.batches import Batch
    from cutwater.streams.input.order_watch import OrderWatch

    events, engine = batch_of_pairs(*_CLIQUE.T), Engine(_settings("hash"))
    deque(event_packs.encode(events))
    deletes = events._replace(op=np.full(events.size, DELETE_VERTEX, np.uint8))
    origins = np.zeros(events.size, np.int32), np.zeros(events.size, np.int64)
    OrderWatch(Topics("g"), False, 256).note(Batch(deletes, [], (), 0, 0, *origins))
    engine.stage(events)
    engine.assign_parts()
    revealed_parts(engine.graph, engine.graph.present)
    deltas, changes = pending_deltas(engine.graph), engine.drain_changes(events.size)
    records = records_of(keys := keys_of(changes).split(), keys)
    table_of(LastValues.of([records]).find(records))
    (topic := VertexTopic(engine.settings, [changes])).track(engine)
    topic.masters.restore(*read_masters(*topic.records(no_changes(), events.size)[:2]))
    engine.stage(events._replace(op=np.full(events.size, DELETE, np.uint8)))
    engine.assign_parts()
    topic.records(engine.drain_changes(events.size), events.size)
    topic.masters.apply_deltas(deltas)
    engine.graph.mark_published(changes)


def _ingest() -> None:
    from cutwater.producers.live.ingest.clock import Clock
    from cutwater.producers.live.ingest.retiming import PartitionTimes, TimeHistory, time_columns

    times = np.arange(4.0)
    PartitionTimes(TimeHistory()).retime(time_columns(times, times))
    Clock().after(times, 10.0, 0.0)


_OTHERS = [name for name, row in ALGORITHMS.items() if not row.polishes]
STEPS: dict[str, Callable[[], None]] = {
    "search": _search,
    "records": warm_up_records,
    "multilevel": _multilevel,
    "large plans": _large_plans,
    "files": _files,
    "kafka": _kafka,
    "ingest": _ingest,
    **{name: partial(_algorithms, name) for name in ALGORITHMS if name not in _OTHERS},
    "edge algorithms": partial(_algorithms, *(each for each in _OTHERS if not ALGORITHMS[each].backlog)),
    "backlog algorithms": partial(_algorithms, *(each for each in _OTHERS if ALGORITHMS[each].backlog)),
}

if __name__ == "__main__":
    gc.set_threshold(50_000)
    for step in sys.argv[1:]:
        STEPS[step]()
