"""The faults of a cluster. While one broker is away, everything must go on without it."""

import signal
import time
from functools import partial

from tests.faults.cluster.rig import BROKERS

HARMS = "killed", "stopped", "paused", "cut off"
_PAUSE_SECONDS = 8  # longer than a worker's session


def lose_one(harm, number, rig, pipelines, draw):
    """Half the time a worker of each graph must also recover while the broker is away."""
    with rig.away({number: harm}):
        rig.await_fencing(number)
        for pipeline in pipelines if draw.random() < 0.5 else ():
            pipeline.fence(draw.randrange(4))
        for pipeline in pipelines:
            pipeline.await_progress()


def restart_each(rig, pipelines, draw):
    for number in draw.sample(BROKERS, len(BROKERS)):
        with rig.away({number: "stopped"}):
            pass


def lose_two(harms, seconds, rig, pipelines, draw):
    """Nothing can be written meanwhile. `seconds` count from when the cluster has noticed."""
    first, second, last = draw.sample(BROKERS, len(BROKERS))
    with rig.away({first: harms[0], second: harms[1]}):
        rig.await_metadata([last], lambda metadata: list(metadata.brokers) == [last])
        time.sleep(seconds)


def pause_workers_without_a_leader(rig, pipelines, draw):
    """The broker that leads the first part is stopped, and then the workers sleep through their sessions."""
    topic = pipelines[0].graph.topics.part(0)
    leader = rig.await_metadata(BROKERS, bool).topics[topic].partitions[0].leader
    with rig.away({leader: "stopped"}):
        for number in signal.SIGSTOP, signal.SIGCONT:
            for worker in (worker for pipeline in pipelines for worker in pipeline.workers):
                worker.signal(number)
            time.sleep(_PAUSE_SECONDS * (number == signal.SIGSTOP))
        for pipeline in pipelines:
            pipeline.fence(0)
            pipeline.await_progress()


KINDS = {
    **{f"a broker {harm}": [partial(lose_one, harm, number) for number in BROKERS] for harm in HARMS},
    "a rolling restart": [restart_each],
    "two brokers away at once": [
        partial(lose_two, ("paused", "paused"), 32),  # which outlasts a source's transaction
        partial(lose_two, ("killed", "cut off"), 5),
        partial(lose_two, ("stopped", "killed"), 0),
    ],
    "a leader stopped, and the workers paused": [pause_workers_without_a_leader],
}
