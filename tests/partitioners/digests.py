"""Digests of what the generator and each algorithm give. As a program, it prints them all as JSON."""

import hashlib
import json
import random

from cutwater.embedded import run
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.registry import ALGORITHMS, resolve
from cutwater.producers.generator import social_stream
from cutwater.schemas.assignment import render_edges
from cutwater.schemas.events import DELETE, INSERT, Event, batch_of
from cutwater.schemas.records import event_json
from cutwater.schemas.settings import Request

SEEDS = 0, 2**63 - 1


def stream(size=20_000):
    """Ids of every kind, in loose communities. Only `random.random` is the same in every Python."""
    draw, edges = random.Random(0).random, []
    ids = [form.format(i) for i in range(400) for form in ("{}", "user-{}", "-{}", "922337203685477{:04}")]
    for _ in range(size):
        if edges and draw() < 0.15:
            yield Event(DELETE, *edges[int(draw() * len(edges))])
        else:
            src = int(draw() ** 2 * len(ids))
            dst = (src + int(draw() ** 4 * len(ids))) % len(ids)
            edges.append((ids[src], ids[dst], "likes" * (draw() < 0.1)))
            yield Event(INSERT, *edges[-1])


def parts_digest(algorithm):
    """Over a backlog and a live run, with a k that uses the top bit of a word of replicas."""
    row, digest, events = ALGORITHMS[algorithm], hashlib.sha256(), batch_of(stream())
    for live, seed in enumerate(SEEDS):
        k = next(filter(row.serves, range(64, 100)))
        engine = Engine(resolve(Request(k=k, algorithm=algorithm, seed=seed)))
        run.feed(engine, [events], 3_000, bool(live))
        if row.polishes and live:
            run.polish(engine)
        lines = b"".join(render_edges(*c[:3], c.new, c.text) for c in engine.graph.assignment()).splitlines()
        digest.update(b"\n".join(sorted(lines)))
    return digest.hexdigest()[:16]


def generator_digest():
    batches = social_stream(100_000, edges=20_000, drift=0.5, seed=3)
    return hashlib.sha256(b"".join(b"".join(event_json.encode(each)[1]) for each in batches)).hexdigest()[:16]


if __name__ == "__main__":
    print(json.dumps({"generator": generator_digest()} | {name: parts_digest(name) for name in ALGORITHMS}))
