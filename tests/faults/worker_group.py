"""A sharded graph whose workers come and go while events flow. Every commit is held to the plain model."""

import itertools
import random
import re
import signal
import threading
import time
from contextlib import ExitStack

from cutwater.consumers.verify.parts import verify
from cutwater.kafka.reader import Reader
from cutwater.schemas.records.control import Resize, encode_command
from tests.faults.agents import SPRUNG, Agent, Trap
from tests.faults.trial import ALGORITHMS, PARTS
from tests.streams import plain
from tests.streams.graphs import PATIENCE, Graph, mixed_stream

SHARDS = 4
_EVENTS, _PERIOD_SECONDS = 100, 0.5
_MOST_LAG = 2000
"""On a busy machine the events wait for the workers, which would otherwise never catch up."""
_HAS_LET_GO = re.compile("has gone to another worker|Recovering from|Resumed at")
_STEPS = [
    ("before", "producer.commit_transaction"),
    ("after", "producer.flush"),
    ("before", "state.rocksdb.store:Store.append"),
    ("after", "streams.sharded.router:Router._send"),
    ("after", "partitioners.engine:Engine.apply_deltas"),
]


class Crew:
    """Between faults it has two workers, and each of them has a shard."""

    def __init__(self, rig, name, algorithm, seed):
        self.rig, self.draw, self.home = rig, random.Random(seed), rig.folder / name
        self.home.mkdir()
        self.graph = Graph(rig.broker.address, name, self.home / "state")
        self._audit = plain.Audit(rig.broker.address, name, capped=ALGORITHMS[algorithm])
        self._flags = "--shards", SHARDS, "-k", PARTS, "-a", algorithm, "--vertices", "--batch-size", 150
        self._most_rows, self._numbers = self.draw.choice([None, 100]), itertools.count()
        self.workers, self._sent, self._held = [], 0, ExitStack()
        self._stop = threading.Event()
        self._replay = threading.Thread(target=self._send, args=(self.draw.getrandbits(32),))

    def __enter__(self):
        self._replay.start()
        return self

    def __exit__(self, failure, *_):
        self._stop.set()
        self._replay.join()
        with self._held:
            if not failure:
                self._check()

    def hire(self, trap=None, *flags):
        number = next(self._numbers)
        folder = self.home / f"state-{number % 3}"  # so some find an old folder, and some none
        arguments = "run", self.graph.name, "-b", self.graph.bootstrap, "--state-dir", folder, "--no-web"
        log, how = self.home / f"worker-{number}.txt", {"most_rows": self._most_rows}
        self.workers.append(
            self._held.enter_context(Agent([*arguments, *self._flags, *flags], log, trap, **how))
        )
        return self.workers[-1]

    def await_commit_set(self, holds):
        deadline = time.monotonic() + 2 * PATIENCE
        with Reader.open(self.graph.cluster, self.graph.topics) as reader:
            while not ((cut := reader.newest_commit_set()) and holds(cut)):
                logs = "\n".join(worker.log for worker in self.workers)
                assert time.monotonic() < deadline and all(each.status is None for each in self.workers), logs
                time.sleep(_PERIOD_SECONDS)
        return cut

    def catch_up(self):
        """Until every shard has committed an event that is yet to be sent."""
        sent = self._sent
        return self.await_commit_set(lambda cut: cut.input_offsets[0] > sent + _EVENTS)

    def settle(self):
        while len(self.workers) > 2:
            self.workers.pop(self.draw.randrange(len(self.workers))).stop()
        while len(self.workers) < 2:
            self.hire()
        for worker in self.workers:
            worker.await_that(lambda worker=worker: "Took shard" in worker.log)
        self.catch_up()

    def trap(self, action):
        return Trap(*self.draw.choice(_STEPS), self.draw.randrange(2, 12), action)

    def _send(self, first_seed):
        producer, seeds, covered = self.graph.cluster.producer(), itertools.count(first_seed), 0
        with Reader.open(self.graph.cluster, self.graph.topics) as reader:
            while not self._stop.wait(_PERIOD_SECONDS):
                if self._sent - covered > _MOST_LAG and (cut := reader.newest_commit_set()):
                    covered = cut.input_offsets[0]
                if self._sent - covered <= _MOST_LAG:
                    for value in mixed_stream(_EVENTS, seed=next(seeds)):
                        producer.produce(self.graph.topics.events, value, partition=0)
                    assert producer.flush(PATIENCE) == 0
                    self._sent += _EVENTS

    def _check(self):
        while self.workers:
            self.workers.pop().stop()
        last = self.hire(None, "--until-idle")
        assert last.wait() == 0, last.log
        self._audit.check()
        assert sum(each["totals"]["events"] + each["rejected"] for each in self._audit.newest) == self._sent
        with Reader.open(self.graph.cluster, self.graph.topics) as reader:
            verdict = verify(reader)
        assert (verdict.examples, verdict.notes) == ({}, [])


def join(crew):
    worker = crew.hire()
    worker.await_that(lambda: "Took shard" in worker.log)
    crew.catch_up()


def leave(crew):
    crew.workers.pop(crew.draw.randrange(2)).stop()
    crew.catch_up()


def kill(crew):
    crew.workers.pop(crew.draw.randrange(2)).signal(signal.SIGKILL)
    crew.catch_up()


def kill_in_step(crew):
    worker = crew.hire(crew.trap("kill"))
    assert crew.workers.pop().wait() == -signal.SIGKILL, worker.log
    crew.catch_up()


def pause(crew):
    """It sleeps through the takeover of its shards, and wakes beside their new owners."""
    worker = crew.hire(crew.trap("pause"))
    worker.await_that(lambda: SPRUNG in worker.log)
    crew.catch_up()
    worker.signal(signal.SIGCONT)
    worker.await_that(lambda: _HAS_LET_GO.search(worker.log.partition(SPRUNG)[2]))
    crew.catch_up()


def kill_in_resize(crew):
    before = crew.catch_up()
    k = crew.draw.choice([each for each in range(2, 8) if each != before.settings.k])
    worker = crew.hire(Trap("after", "streams.control.coordinator:Coordinator._step"))
    worker.await_that(lambda: "Took shard" in worker.log)
    plain.send(crew.graph.bootstrap, crew.graph.topics.control, [encode_command(Resize(k=k))])
    assert crew.workers.pop().wait() == -signal.SIGKILL, worker.log
    crew.await_commit_set(lambda cut: cut.settings.k == k and not cut.task)


KINDS = {
    "a worker that joins": [join],
    "a worker that leaves": [leave],
    "a worker that is killed": [kill_in_step, kill],
    "a worker that is paused": [pause],
    "a worker killed in a resize": [kill_in_resize],
}
