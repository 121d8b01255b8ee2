"""Strikes a cluster of three brokers with faults, while a graph of one shard and one of four are at work."""

import random
import time
from collections import Counter
from contextlib import ExitStack

from tests.faults.cluster.pipeline import Pipeline
from tests.faults.cluster.rig import Rig

SHARDS = 1, 4
_QUICK_FENCING = {"broker.session.timeout.ms": "3000"}
"""A third of Kafka's default, which saves time, and gives the clients less of it."""
_NO_COMPACTION = {"log.cleaner.enable": "false"}
"""The oracle reads every commit at the end, and a long run outlasts their hour before compaction."""
_MOST_SECONDS = 60
"""A replay has enough events for each fault to take so long."""


def inject(faults, folder, seed, report=lambda line: None):
    """Returns how many faults of each kind were survived, and how many commits of each graph were checked."""
    draw, seconds = random.Random(seed), _MOST_SECONDS * (len(faults) + 10)
    with Rig(_QUICK_FENCING | _NO_COMPACTION) as rig, ExitStack() as stack:
        pipelines = [
            stack.enter_context(Pipeline(rig.address, folder / f"shards-{shards}", shards, seed, seconds))
            for shards in SHARDS
        ]
        for pipeline in pipelines:
            pipeline.await_progress()
        for kind, fault in faults:
            started = time.monotonic()
            try:
                fault(rig, pipelines, draw)
                for pipeline in pipelines:
                    pipeline.await_progress()
            except Exception as failure:
                failure.add_note(f"Seed {seed}: {kind}, {fault}")
                raise
            report(f"{kind}, {time.monotonic() - started:.0f} s")
        return Counter(kind for kind, _ in faults), [pipeline.finish() for pipeline in pipelines]
