"""One graph that suffers faults, one after another, and is held to a plain model after each."""

import itertools
import random
import signal

from cutwater.kafka.reader import Reader
from cutwater.partitioners.registry import DEFAULT_ALGORITHM
from tests.faults.agents import SPRUNG, Agent
from tests.streams import plain
from tests.streams.graphs import Graph, mixed_stream

ALGORITHMS = {DEFAULT_ALGORITHM: True, "hdrf": False, "cg-dgp": True}
"""With whether each holds the cap at every commit."""
PARTS = 4
COMMITS = 8
"""Each helping of events makes at least so many."""
_BATCH_SIZE = 150
_TRIES = 4


class Trial:
    def __init__(self, rig, name, algorithm, seed):
        self.rig, self.draw, self.home = rig, random.Random(seed), rig.folder / name
        self.home.mkdir()
        self.graph = Graph(rig.broker.address, name, self.home / "state")
        self.audit = plain.Audit(rig.broker.address, name, capped=ALGORITHMS[algorithm])
        self._flags = "-k", PARTS, "-a", algorithm, "--live", "--batch-size", _BATCH_SIZE
        self._most_rows = self.draw.choice([None, _BATCH_SIZE * 2 // 3])
        self._sent, self._agents = 0, itertools.count()
        self.feed()
        self.settle()

    def feed(self, bad=0.02):
        self.graph.send(mixed_stream(COMMITS * _BATCH_SIZE, seed=self.draw.getrandbits(32), bad=bad))
        self._sent += COMMITS * _BATCH_SIZE

    def agent(self, trap=None, *, until_idle=True, state="state", proxied=False):
        name, address = self.graph.name, (self.rig.proxy if proxied else self.rig.broker).address
        arguments = "run", name, "-b", address, "-X", f"client.id={name}", "--state-dir", self.home / state
        return Agent(
            [*arguments, *self._flags, *["--until-idle"] * until_idle],
            self.home / f"agent-{next(self._agents)}.txt",
            trap,
            transactions=self.rig.transactions,
            most_rows=self._most_rows,
        )

    def spring(self, trap, **how):
        """Feed an agent until the trap ends it, and return its log. It fails if the trap never does."""
        for _ in range(_TRIES):
            self.feed()
            with self.agent(trap, **how) as agent:
                status = agent.wait()
            if SPRUNG in agent.log:
                assert status == (-signal.SIGKILL if trap.action == "kill" else 1), agent.log
                return agent.log
            assert status == 0, agent.log
        raise RuntimeError(f"{trap} was never reached")

    def await_input(self, agent):
        """Until all that was sent is committed."""
        with Reader.open(self.graph.cluster, self.graph.topics) as reader:
            agent.await_that(lambda: reader.newest_commit().input_offsets == (self._sent,))

    def settle(self):
        """Let an agent finish the input, and check every commit that has not been. Returns its log."""
        with self.agent() as agent:
            assert agent.wait() == 0, agent.log
        self.check()
        return agent.log

    def check(self):
        last = self.audit.check()[-1]
        assert (last["partial"], last["input_offsets"]) == (False, [self._sent])
        assert last["totals"]["events"] + last["rejected"] == self._sent
