"""A graph under test: its agent in this process or in another, and streams to feed it."""

import csv
import gzip
import json
import random
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, NewPartitions

from cutwater.consumers.verify.parts import verify
from cutwater.kafka.cluster import Cluster
from cutwater.kafka.provisioning import COMPACTED, create_graph_topics
from cutwater.kafka.reader import Reader
from cutwater.schemas.records.control import Resize
from cutwater.schemas.settings import Request
from cutwater.schemas.topics import Topics
from cutwater.state.backups import Backup
from cutwater.streams import worker
from cutwater.streams.config import WorkerConfig
from cutwater.streams.control.client import send_command
from tests.streams import plain

ROOT = Path(__file__).parents[2]
PATIENCE = 120
"""Seconds before a wait fails. It must allow for numba compiling on a busy machine."""
BLOCK = 700
"""Where tests shorten a router's block, so that a short stream passes through all of them."""
_EAGER_COMPACTION = {
    "segment.ms": "1",
    "min.compaction.lag.ms": "0",
    "delete.retention.ms": "0",
    "min.cleanable.dirty.ratio": "0",
}


class Graph:
    def __init__(self, bootstrap, name, state_dir):
        self.bootstrap, self.name, self.state_dir = bootstrap, name, state_dir
        self.cluster, self.topics = Cluster(bootstrap), Topics(name)
        create_graph_topics(self.cluster, self.topics)

    def send(self, values, partition=0):
        plain.send(self.bootstrap, self.topics.events, values, partition=partition)

    def config(self, until_idle=True, vertices=None, edges=None, skip_gap=False, **request):
        how = {"vertices": vertices, "edges": edges, "skip_gap": skip_gap}
        return WorkerConfig(self.cluster, self.topics, Request(**request), self.state_dir, until_idle, **how)

    def run(self, **request):
        """Run the agent in this process until it is idle, and return the newest commit."""
        return (outcome := worker.run(self.config(**request))) and outcome.commit

    @contextmanager
    def running(self, state_dir=None, **request):
        config = replace(self.config(until_idle=False, **request), state_dir=state_dir or self.state_dir)
        with ThreadPoolExecutor(1) as thread:
            outcome = thread.submit(worker.run, config)
            try:
                yield outcome
            finally:
                config.stop.set()
                outcome.result(PATIENCE)

    @contextmanager
    def workers(self, count, until_idle=False, **request):
        """Several in this process. They share one state folder."""
        configs = [self.config(until_idle, **request) for _ in range(count)]
        with ThreadPoolExecutor(count) as threads:
            outcomes = [threads.submit(worker.run, config) for config in configs]
            try:
                yield outcomes
                for outcome in outcomes if until_idle else ():
                    outcome.result(2 * PATIENCE)
            finally:
                for config in configs:
                    config.stop.set()
                for outcome in outcomes:
                    outcome.result(PATIENCE)

    def await_commit_set(self, holds, running=()):
        """The first set of complete commits that is seen to meet a condition."""
        deadline = time.monotonic() + PATIENCE
        with Reader.open(self.cluster, self.topics) as reader:
            while not ((commit_set := reader.newest_commit_set()) and holds(commit_set)):
                assert time.monotonic() < deadline, commit_set
                assert not any(each.done() and each.result() for each in running)
                time.sleep(0.05)
        return commit_set

    @contextmanager
    def process(self, *flags, state_dir=None):
        arguments = "run", self.name, "-b", self.bootstrap, "--state-dir", state_dir or self.state_dir, *flags
        with subprocess.Popen(command(*arguments), cwd=ROOT, stderr=subprocess.PIPE, text=True) as agent:
            try:
                yield agent
            finally:
                agent.kill()

    @contextmanager
    def commits(self):
        """Gives a function that waits for the next commit record for which a condition holds."""
        with closing(plain.consumer_of(self.bootstrap, [self.topics.commits])) as consumer:

            def wait(condition=lambda commit: True):
                deadline = time.monotonic() + PATIENCE
                while time.monotonic() < deadline:
                    record = consumer.poll(0.1)
                    if record is not None and condition(commit := json.loads(record.value())):
                        return commit
                raise TimeoutError("no such commit")

            yield wait

    def kill_repeatedly(self, flags, kills, within, seed):
        """SIGKILL each agent `within` so many seconds of a new commit. Returns how long each took to it."""
        draw, number, seconds = random.Random(seed), -1, []
        with self.commits() as wait, Reader.open(self.cluster, self.topics) as reader:
            for _ in range(kills):
                started = time.monotonic()
                with self.process(*flags):
                    # The dead agent's last transaction may yet turn out to be committed, so it takes two.
                    wait(lambda commit, after=number + 1: commit["number"] > after)
                    seconds.append(time.monotonic() - started)
                    time.sleep(draw.uniform(0, within))
                number = reader.newest_commit().number
        return seconds

    def await_events(self, count):
        with self.commits() as wait:
            return wait(lambda commit: commit["totals"]["events"] + commit["rejected"] >= count)

    def tamper(self, events=0):
        """Have a commit cover another's record on part 0, after so many events, and return that commit.

        The agent must be running by then, as one that starts later would undo the record.
        """
        with self.running():
            self.send([plain.insert(1, 2)])
            self.await_events(events + 1)
            plain.send(self.bootstrap, self.topics.part(0), [b"x"], [b"x"])
            self.send([plain.insert(3, 4)])
            return self.await_events(events + 2)

    def resize(self, k):
        """The agent must be running."""
        send_command(self.cluster, self.topics, lambda _: Resize(k=k))

    def compact(self, *topics, until=lambda records: len({each.key() for each in records}) == len(records)):
        """Have the broker compact these topics at once, until each one's records meet a condition."""
        self._configure(topics, _EAGER_COMPACTION)
        producer = Producer({"bootstrap.servers": self.bootstrap, "transactional.id": f"{self.name}-roll"})
        producer.init_transactions(PATIENCE)
        producer.list_topics(timeout=PATIENCE)
        deadline = time.monotonic() + PATIENCE
        while not all(map(until, plain.read(self.bootstrap, topics).values())):
            assert time.monotonic() < deadline, "the broker does not compact"
            producer.begin_transaction()  # a segment is compacted only once another follows it
            for topic in topics:
                producer.produce(topic, b"", b"aborted")
            producer.flush()
            producer.abort_transaction(PATIENCE)
            time.sleep(0.3)
        self._configure(topics, COMPACTED | {"segment.ms": str(10**9)})

    def _configure(self, topics, config):
        entries = [ConfigEntry(*pair, incremental_operation=AlterConfigOpType.SET) for pair in config.items()]
        admin = self.cluster.admin()
        resources = [ConfigResource("topic", topic, incremental_configs=entries) for topic in topics]
        for outcome in admin.incremental_alter_configs(resources).values():
            outcome.result()

    def delete_input_before(self, offset):
        admin = self.cluster.admin()
        [done] = admin.delete_records([TopicPartition(self.topics.events, 0, offset)]).values()
        done.result()

    def widen_input(self, partitions):
        admin, topic = self.cluster.admin(), self.topics.events
        admin.create_partitions([NewPartitions(topic, partitions)])[topic].result()
        while len(admin.list_topics(topic, 30).topics[topic].partitions) < partitions:
            time.sleep(0.02)

    def verdict(self, backup=None):
        with Reader.open(self.cluster, self.topics) as reader:
            return verify(reader, backup=backup and Backup(backup))

    def check(self, capped=False):
        return plain.check_every_commit(self.bootstrap, self.name, capped=capped)

    def last_values(self, k, shards=1):
        return plain.last_values(self.bootstrap, self.name, k, shards)

    def placed_edges(self, k, shards=1):
        """Each edge's source, target, label, props and part, by the plain consumer."""
        return {plain.edge_of(key, *each) for key, each in self.last_values(k, shards).items()}

    def cli(self, action, *arguments):
        return cutwater(action, self.name, *arguments, "-b", self.bootstrap)


def command(*arguments):
    return [sys.executable, "-m", "cutwater", *map(str, arguments)]


def cutwater(*arguments):
    return subprocess.run(command(*arguments), cwd=ROOT, capture_output=True, text=True, timeout=300)


def mixed_stream(size, vertices=200, seed=0, bad=0.01):
    """Every kind of event, with awkward ids, labels, props that change, repeats and bad records."""
    draw = random.Random(seed)
    ids = [*range(vertices), "042", 'a"b\\', "tab\there\n", "é☃𝄞", "\x01", 2**63, -5]
    seen, values = [], []
    for _ in range(size):
        roll = draw.random()
        fresh = draw.choice(ids), draw.choice(ids), {"label": "likes"} if draw.random() < 0.2 else {}
        src, dst, label = draw.choice(seen) if seen and roll > 0.6 else fresh
        if draw.random() < bad:
            values.append(
                draw.choice([b"{", b"\xff\xfe\xfd", None, b'{"op":"upsert"}', b'{"op":"insert","src":1}'])
            )
        elif roll > 0.998:
            values.append(plain.delete_vertex(src))
        elif roll > 0.8:
            values.append(plain.delete(src, dst, **label))
        else:
            props = {"props": {"n": draw.randrange(3)}} if draw.random() < 0.4 else {}
            values.append(plain.insert(src, dst, **label, **props))
            seen.append((src, dst, label))
    return values


def as_733(shared):
    with gzip.open(shared / "data/streams/as-733.txt.gz", "rt") as lines:
        rows = [line.split() for line in lines if not line.startswith("%")]
    return [(plain.insert if sign == "+1" else plain.delete)(int(u), int(v)) for u, v, sign, _ in rows]


def facebook_wall(shared):
    with gzip.open(shared / "data/streams/facebook-wall.csv.gz", "rt") as lines:
        return [plain.insert(row["from_id"], row["to_id"]) for row in csv.DictReader(lines)]
