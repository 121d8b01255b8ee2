"""A producer, a consumer and an oracle, written from docs/reference/records.md with no code of Cutwater's."""

import functools
import itertools
import json
import math
import zlib
from collections import Counter, defaultdict, deque
from contextlib import closing
from fractions import Fraction

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, Producer, TopicPartition

_compact = json.JSONEncoder(separators=(",", ":"), ensure_ascii=False).encode


def insert(src, dst, **fields):
    return json.dumps({"op": "insert", "src": src, "dst": dst, **fields}).encode()


def delete(src, dst, **fields):
    return json.dumps({"op": "delete", "src": src, "dst": dst, **fields}).encode()


def delete_vertex(vertex):
    return json.dumps({"op": "delete_vertex", "id": vertex}).encode()


def pack(values):
    return b"\n".join([json.dumps({"packed": 1}).encode(), *values])


def send(bootstrap, topic, values, keys=None, partition=0):
    producer = Producer(
        {"bootstrap.servers": bootstrap, "queue.buffering.max.messages": 0, "enable.idempotence": True}
    )
    producer.list_topics(topic, 30)
    for value, key in zip(values, keys or [None] * len(values), strict=True):
        producer.produce(topic, value, key, partition)
    assert producer.flush(60) == 0


def consumer_of(bootstrap, topics, starts=None, partition=0, **settings):
    consumer = Consumer(
        {
            "bootstrap.servers": bootstrap,
            "group.id": "plain",
            "fetch.wait.max.ms": 10,
            "fetch.queue.backoff.ms": 10,
            "enable.auto.commit": False,
            **settings,
        }
    )
    consumer.assign(
        [TopicPartition(topic, partition, (starts or {}).get(topic, OFFSET_BEGINNING)) for topic in topics]
    )
    return consumer


def read(bootstrap, topics, starts=None, partition=0):
    """Every committed record of each topic, from its beginning or its offset in `starts`."""
    records, unfinished = {topic: deque() for topic in topics}, set(topics)
    with closing(
        consumer_of(bootstrap, topics, starts, partition, **{"enable.partition.eof": True})
    ) as consumer:
        while unfinished:
            for record in consumer.consume(50_000, 0.02):
                if record.error():
                    assert record.error().code() == KafkaError._PARTITION_EOF, record.error()
                    unfinished.discard(record.topic())
                else:
                    records[record.topic()].append(record)
    return records


def read_json(bootstrap, topic):
    return [json.loads(record.value()) for record in read(bootstrap, [topic])[topic]]


def last_values(bootstrap, name, k, shards=1):
    """Each edge's part and value, as a consumer has them that knows nothing of commits."""
    graph, topics = {}, [f"{name}.part-{i}" for i in range(k)]
    readings = (enumerate(read(bootstrap, topics, partition=shard).values()) for shard in range(shards))
    for part, records in itertools.chain(*readings):
        for key, value in {record.key(): record.value() for record in records}.items():
            if value is not None:
                assert key not in graph
                graph[key] = part, value
    return graph


def edge_of(key, part, value):
    edge, props = json.loads(key), value[len(key) + len('"props":') : -1].decode()
    return edge["src"], edge["dst"], edge.get("label"), props or None, part


@functools.lru_cache(1 << 18)
def _parsed(value, undirected):
    """An event's op, ids, key and props, or None if it is bad."""
    try:
        event = json.loads(value)
        if event["op"] == "delete_vertex":
            return event["op"], [str(event["id"])], None, None
        ends = [str(event["src"]), str(event["dst"])]
    except (ValueError, TypeError, KeyError):
        return None
    src, dst = sorted(ends, key=str.encode) if undirected else ends
    edge = {"src": src, "dst": dst} | ({"label": event["label"]} if event.get("label") else {})
    return event["op"], ends, _compact(edge).encode(), event.get("props")


class Model:
    """The graph as a dictionary from keys to props. `touched` gathers the keys that events have named."""

    def __init__(self, undirected, shard=0, shards=1):
        self.shard, self.shards = shard, shards
        self.undirected, self.edges, self.touched, self.bad = undirected, {}, set(), []
        self.at_vertex = defaultdict(set)

    def apply(self, record):
        header, *lines = (record.value() or b"").split(b"\n")
        for value in (
            filter(None, lines) if header.replace(b" ", b"") == b'{"packed":1}' else [record.value()]
        ):
            if event := _parsed(value, self.undirected):
                self._apply(event)
            else:
                self.bad.append(record.offset())

    def _apply(self, event):
        op, ends, key, props = event
        if (
            op != "delete_vertex"
            and min(zlib.crc32(end.encode()) for end in ends) % self.shards != self.shard
        ):
            return
        for each in self.at_vertex.pop(ends[0], ()) if op == "delete_vertex" else [key]:
            self.touched.add(each)
            self.edges.pop(each, None)
        if op == "insert":
            self.edges[key] = props
            for end in ends:
                self.at_vertex[end].add(key)


class Parts:
    """Each edge's part and value, as the records say."""

    def __init__(self):
        self.edges, self.loads, self.checksums, self.moves = {}, Counter(), Counter(), 0

    def apply(self, records):
        """Take one commit's (part, key, value), each of which must change something. Returns their keys."""
        assert len({record[:2] for record in records}) == len(records), "a key twice on a part in one commit"
        taken = set()
        for part, key, value in sorted(records, key=lambda record: record[2] is not None):
            before = self.edges.pop(key, None)
            if value is None:
                assert before and before[0] == part, f"{key} is taken off a part that it is not on"
                taken.add(key)
            else:
                assert not before or before[0] == part, f"{key} is on two parts"
                assert before != (part, value), f"{key} is written twice"
                self.edges[key] = part, value
                self.moves += key in taken
            gain = (value is not None) - (before is not None)
            self.loads[part] += gain
            self.checksums[part] = (self.checksums[part] + gain * zlib.crc32(key)) % 2**32
        return {key for _, key, _ in records}


def check_every_commit(bootstrap, name, *, capped):
    return Audit(bootstrap, name, capped=capped).check()


class Audit:
    """Holds the parts to the model at each commit. It reads a record once, so compaction may follow it."""

    def __init__(self, bootstrap, name, *, capped):
        self._read, self._capped = functools.partial(_Reading, bootstrap, name), capped
        self._shared, self._shards, self._commits, self._rejected = self._read(0), {}, [], []
        self.expects_undoing = False
        """Lets one commit cover records that cancel out, as long as it changes nothing."""

    def check(self):
        """Check the commits since the last call, and return all of them. No agent may be running."""
        commits = [json.loads(record.value()) for record in self._shared.more("commits")[0]]
        self._commits += commits
        settings = self._commits[0]["settings"]
        events, rejects = self._shared.more("events", "rejected")
        for number in range(settings.get("shards", 1)):
            if number not in self._shards:
                self._shards[number] = _ShardAudit(self, self._read(number), settings, self._capped)
            self._shards[number].check([each for each in commits if each["shard"] == number], events.copy())
        self._rejected += [json.loads(record.value())["offset"] for record in rejects]
        rejected = self._rejected if len(self._shards) == 1 else sorted(self._rejected)
        assert rejected == self._shards[0].model.bad, "a reject is lost, or written twice"
        assert sum(commit["rejected"] for commit in self.newest) == len(rejected)
        return self._commits

    @property
    def newest(self):
        """Each shard's."""
        return [shard.last for shard in self._shards.values()]

    def parts_of_vertices(self):
        found = defaultdict(set)
        for shard in self._shards.values():
            for key, (part, _) in shard.parts.edges.items():
                for end in map(json.loads(key).get, ("src", "dst")):
                    found[end].add(part)
        return found


class _Reading:
    def __init__(self, bootstrap, name, partition):
        self._bootstrap, self._name, self.partition, self._starts = bootstrap, name, partition, {}

    def more(self, *suffixes):
        topics = [f"{self._name}.{suffix}" for suffix in suffixes]
        found = read(self._bootstrap, topics, self._starts, self.partition)
        self._starts |= {topic: records[-1].offset() + 1 for topic, records in found.items() if records}
        return list(found.values())


class _ShardAudit:
    def __init__(self, audit, reading, settings, capped):
        self._audit, self._reading, self._capped, self._widest = audit, reading, capped, 0
        self.model = Model(settings["undirected"], reading.partition, settings.get("shards", 1))
        self.parts, self.last = Parts(), {"number": -1}

    def check(self, commits, events):
        self._widest = max([self._widest, *(len(commit["parts"]) for commit in commits)])
        parts = self._reading.more(*(f"part-{i}" for i in range(self._widest)))
        for commit in commits:
            assert commit["number"] == self.last["number"] + 1, (self.last["number"], commit["number"])
            self._check_parts(commit, parts)
            if not commit["partial"]:
                self._check_graph(commit, _before(events, commit["input_offsets"][0]))
            self.last = commit
        assert not any([*parts, events]), "records that no commit covers"

    def _check_parts(self, commit, waiting):
        parts = self.parts
        records = [
            (i, record.key(), record.value())
            for i, part in enumerate(commit["parts"])
            for record in _before(waiting[i], part["offset"])
        ]
        last = {record[:2]: record[2] for record in records}
        if self._audit.expects_undoing and len(last) < len(records):
            for (part, key), value in last.items():
                on, held = parts.edges.get(key, (None, None))
                assert value == (held if on == part else None), f"{key} is not as it was"
            self._audit.expects_undoing, records = False, []
        self.model.touched |= parts.apply(records)
        assert Counter(dict(enumerate(part["edges"] for part in commit["parts"]))) == parts.loads
        assert Counter(dict(enumerate(part["checksum"] for part in commit["parts"]))) == parts.checksums
        assert commit["totals"]["moves"] == parts.moves

    def _check_graph(self, commit, events):
        model, parts, settings = self.model, self.parts, commit["settings"]
        for record in events:
            model.apply(record)
        for key in model.touched:
            assert (key in parts.edges) == (key in model.edges), (commit["number"], key)
            if key in parts.edges:
                value = parts.edges[key][1]
                assert model.edges[key] == (None if value == key else json.loads(value)["props"])
        model.touched.clear()
        is_resizing, ends_task = (commit.get("task") or {}).get("kind") == "resize", self.last.get("task")
        is_rebalanced = ends_task and not commit["task"] and settings["algorithm"] != "edge-cut"
        if (self._capped and not is_resizing) or is_rebalanced:
            cap = math.ceil((1 + Fraction(str(settings["epsilon"]))) * len(model.edges) / settings["k"])
            assert max(parts.loads.values(), default=0) <= cap, f"commit {commit['number']} is over the cap"


def _before(records, offset):
    taken = []
    while records and records[0].offset() < offset:
        taken.append(records.popleft())
    return taken
