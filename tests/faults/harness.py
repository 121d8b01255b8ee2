"""Deals faults out to trials by a seed, and runs them on a broker of its own."""

import itertools
import random
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from cutwater.local_kafka import LocalKafka
from cutwater.local_kafka.node import free_port
from cutwater.local_kafka.properties import HOST
from cutwater.schemas.records import routed_chunks
from tests.faults import worker_group
from tests.faults.kinds import KINDS
from tests.faults.proxy import Proxy
from tests.faults.trial import ALGORITHMS, PARTS, Trial
from tests.streams.graphs import BLOCK, Graph, mixed_stream

_FAULTS_PER_TRIAL = 8
_TROUBLES_ALL = "a broker killed and restarted"


class Rig(NamedTuple):
    broker: LocalKafka
    proxy: Proxy
    folder: Path
    foreign_folder: Path
    transactions: bool = True


@contextmanager
def rig_beside(other_cluster):
    """`other_cluster` is needed only at first, to make a state folder there."""
    with (
        tempfile.TemporaryDirectory() as temporary,
        Proxy(port := free_port()) as proxy,
        # `verify` needs the agents' block size to work out which shard a rejected record belongs to.
        patch.object(routed_chunks, "BLOCK", BLOCK),
    ):
        folder = Path(temporary)
        foreign = Graph(other_cluster, f"foreign-{random.getrandbits(32)}", folder)
        foreign.send(mixed_stream(500))
        foreign.run(k=PARTS, algorithm="hdrf")
        properties = {
            "listeners": f"PROXIED://{HOST}:{port}",
            "advertised.listeners": f"PROXIED://{proxy.address}",
            "listener.security.protocol.map": "PROXIED:PLAINTEXT",
            "log.cleaner.backoff.ms": "200",
        }
        with LocalKafka(properties=properties) as broker:
            yield Rig(broker, proxy, folder, folder / foreign.name)


def every_variant(count, kinds=KINDS):
    """So many faults, which go through all the variants before they repeat one."""
    turns = itertools.zip_longest(*([(kind, fault) for fault in faults] for kind, faults in kinds.items()))
    return list(itertools.islice(itertools.cycle(filter(None, itertools.chain(*turns))), count))


def inject(rig, faults, seed, jobs, report=lambda line: None):
    """Returns how many faults of each kind were survived. Raises at the first that was not."""
    draw, algorithms, survived = random.Random(seed), itertools.cycle(ALGORITHMS), []
    hands = _dealt(draw, [each for each in faults if each[0] in worker_group.KINDS], 1)
    hands += _dealt(draw, [each for each in faults if each[0] in KINDS and each[0] != _TROUBLES_ALL], jobs)

    def run(number, algorithm, hand):
        given = rig, f"trial-{seed}-{number}", algorithm, f"{seed}/{number}"
        with (
            worker_group.Crew(*given)
            if hand[0][0] in worker_group.KINDS
            else nullcontext(Trial(*given)) as trial
        ):
            if isinstance(trial, worker_group.Crew):
                trial.settle()
            suffer(trial, number, algorithm, hand)

    def suffer(trial, number, algorithm, hand):
        for kind, fault in hand:
            try:
                fault(trial)
                trial.settle()
            except Exception as failure:
                failure.add_note(f"Seed {seed}, trial {number}, {algorithm}: {kind}, {fault}")
                report(f"FAILED: {kind}: {failure}")
                raise
            survived.append(kind)
            report(kind)

    with ThreadPoolExecutor(jobs) as threads:
        list(threads.map(run, itertools.count(), algorithms, hands))
    if alone := [each for each in faults if each[0] == _TROUBLES_ALL]:
        run(len(hands), next(iter(ALGORITHMS)), alone)
    return Counter(survived)


def _dealt(draw, faults, fewest_hands):
    draw.shuffle(faults)
    count = max(fewest_hands, len(faults) // _FAULTS_PER_TRIAL)
    return [faults[start::count] for start in range(min(count, len(faults)))]
