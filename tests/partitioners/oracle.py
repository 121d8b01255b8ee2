"""A plain model of the graph, a plain reader of changes, and random streams to hold the engine against."""

from collections import Counter, defaultdict

import numpy as np
from hypothesis import strategies as st

from cutwater.partitioners.engine import Engine
from cutwater.partitioners.registry import ALGORITHMS, resolve
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.encoded_ids import text_of
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, Event, batch_of
from cutwater.schemas.settings import Request
from cutwater.state.replicas import COUNTS_START, DEGREE, HEAD, SIZES

IDS = [
    "0",
    "1",
    "2",
    "7",
    "10",
    "42",
    "042",
    "-1",
    "9223372036854775807",
    "9223372036854775808",
    "é",
    "a\tb",
    "al",
]

ids = st.sampled_from(IDS)
labels = st.sampled_from(["", "", "", "likes", "7"])
inserts = st.builds(Event, st.just(INSERT), ids, ids, labels, st.sampled_from([b"", b"", b'{"a":1}']))
deletes = st.builds(Event, st.just(DELETE), ids, ids, labels)
events = st.one_of(inserts, inserts, inserts, deletes, ids.map(lambda id: Event(DELETE_VERTEX, id)))
commits = st.lists(st.lists(events, max_size=40), max_size=8)


def engine_for(algorithm, k=4, undirected=False, epsilon=None, **options):
    """An engine with the first k from this one up that the algorithm serves."""
    while not ALGORITHMS[algorithm].serves(k):
        k += 1
    options = {name.replace("_", "-"): value for name, value in options.items()}
    return Engine(
        resolve(Request(k=k, algorithm=algorithm, undirected=undirected, epsilon=epsilon, options=options))
    )


def apply_events(graph, events, undirected):
    """Update `graph`, a dict from edge to props, and return how many deletes found no edge."""
    missing = 0
    for op, src, dst, label, props in events:
        edge = (*(sorted((src, dst), key=str.encode) if undirected else (src, dst)), label)
        if op == INSERT:
            graph[edge] = props
        elif op == DELETE:
            missing += graph.pop(edge, None) is None
        else:
            for gone in [edge for edge in graph if src in edge[:2]]:
                del graph[gone]
    return missing


def rows_of(changes):
    """Each change as (edge, old part, new part, flags)."""
    for *encoded_ids, old, new, flags in zip(*(column.tolist() for column in changes[:6]), strict=True):
        yield tuple(text_of(encoded, changes.text).decode() for encoded in encoded_ids), old, new, flags


def apply_changes(parts, changes):
    """Update `parts`, a dict from edge to part, as a reader would."""
    for edge, old, new, _ in rows_of(changes):
        assert parts.pop(edge, NOWHERE) == old
        if new != NOWHERE:
            parts[edge] = new


def publish_all(engine, limit=1 << 20):
    batches = [engine.drain_changes(limit)]
    while engine.pending:
        batches.append(engine.drain_changes(limit))
    return batches


def commit(engine, events, backlog=False, limit=1 << 20):
    engine.stage(batch_of(events) if isinstance(events, list) else events)
    engine.assign_parts(backlog)
    return publish_all(engine, limit)


def parts_of(engine):
    return {edge: new for changes in engine.graph.assignment() for edge, _, new, _ in rows_of(changes)}


def social_events(count, vertices, seed=0, delete_share=0.3):
    """Inserts within communities of 20 and to hubs, deletes of live edges, and now and then of a vertex."""
    draws, live, made = np.random.default_rng(seed), [], []
    for chance in draws.random(count):
        if chance < 0.002:
            made.append(Event(DELETE_VERTEX, f"v{draws.integers(vertices)}"))
        elif chance < delete_share and live:
            made.append(Event(DELETE, *live.pop(draws.integers(len(live)))))
        else:
            src = int(draws.integers(vertices))
            dst = src // 20 * 20 + draws.integers(20) if chance < 0.9 else int(vertices * draws.random() ** 4)
            live.append((f"v{src}", f"v{dst}"))
            made.append(Event(INSERT, *live[-1]))
    return made


def check_state(engine, parts):
    """Recount degrees, bitsets, counts and loads from `parts`, and compare the engine's with them."""
    graph, counts = engine.graph, defaultdict(Counter)
    replicas = graph.replicas
    for (src, dst, _), part in parts.items():
        for end in {src, dst}:
            counts[end][part] += 1
    assert parts_of(engine) == parts
    assert engine.loads.tolist() == np.bincount(list(parts.values()), minlength=engine.settings.k).tolist()
    assert (engine.graph.vertex_count, engine.graph.replica_count) == (
        len(counts),
        sum(map(len, counts.values())),
    )
    if len(replicas.counts):
        sizes = Counter(part for own in counts.values() for part in own)
        assert replicas.tally[SIZES:].tolist() == [sizes[part] for part in range(engine.settings.k)]
    assert (graph.ids.slots.taken, graph.edges.slots.taken) == (len(counts), len(parts))
    assert graph.labels.slots.taken == len({label for *_, label in parts} - {""})
    for slot in np.flatnonzero(graph.ids.uses):
        expected = counts[text_of(graph.ids.encoded_ids[slot], graph.ids.text).decode()]
        on = np.flatnonzero(np.unpackbits(replicas.bits[slot, HEAD:].view(np.uint8), bitorder="little"))
        assert on.tolist() == sorted(expected)
        assert replicas.fields[slot, DEGREE] == expected.total()
        if len(replicas.counts):
            block = replicas.counts[replicas.fields[slot, COUNTS_START] :][: len(on)]
            assert block.tolist() == [expected[part] for part in on]
        if len(graph.adjacency.lists):
            start, size, _ = graph.adjacency.lists[slot]
            listed = graph.adjacency.pool[start : start + size]
            assert len(set(listed)) == size == expected.total()
            assert (graph.pairs_of(listed) == slot).any(axis=1).all()
