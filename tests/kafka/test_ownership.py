"""Another program's topics and consumer group are left alone, though they have a graph's names."""

import json
from contextlib import closing

import pytest
from click.testing import CliRunner
from confluent_kafka import Consumer, Producer, TopicPartition

from cutwater import producers
from cutwater.cli.main import cutwater
from cutwater.errors import CutwaterError
from cutwater.kafka.cluster import Cluster
from cutwater.kafka.metadata import TopicMetadata
from cutwater.kafka.provisioning import COMPACTED, EXPIRING, create_topics
from cutwater.schemas.records.control import Resize, encode_command
from cutwater.schemas.topics import Topics
from cutwater.streams import reset
from tests.streams import plain
from tests.streams.graphs import PATIENCE, Graph
from tests.streams.test_topic_guard import delete, inserts
from tests.streams.web.agents import until

ORDER = json.dumps({"op": "insert", "id": "7", "version": 1, "reason": "no stock"}).encode()
OUTPUTS = "commits", "rejected", "control", "vertices", "edges", "routed", "replicas", "part-0"


class Shop(Graph):
    """A name under which nothing has been created yet."""

    def __init__(self, bootstrap, name, state_dir):
        self.bootstrap, self.name, self.state_dir = bootstrap, name, state_dir
        self.cluster, self.topics = Cluster(bootstrap), Topics(name)
        self.metadata = TopicMetadata(self.cluster)

    def create(self, *suffixes, config=EXPIRING, values=(), key=b'{"id":"7"}'):
        create_topics(self.cluster, {f"{self.name}.{suffix}": config for suffix in suffixes})
        for suffix in suffixes if values else ():
            plain.send(self.bootstrap, f"{self.name}.{suffix}", values, [key] * len(values))

    def as_administrator(self, k):
        """Create the topics by hand. A graph on them is as an earlier release left it."""
        self.create("events", "rejected", "control")
        self.create("commits", *(f"part-{part}" for part in range(k)), config=COMPACTED)

    def look(self, *suffixes):
        """Each topic's id, width, end and settings."""
        names = [f"{self.name}.{suffix}" for suffix in suffixes or self.suffixes()]
        configs = self.metadata.configs(names, PATIENCE)
        return {
            topic: (
                found,
                self.metadata.ends([(topic, 0)], uncommitted=True),
                configs[topic],
            )
            for topic, found in self.metadata.ids_and_partitions(names).items()
        }

    def suffixes(self):
        prefix = f"{self.name}."
        return {each.removeprefix(prefix) for each in self.metadata.names() if each.startswith(prefix)}

    def call(self, action, *flags):
        state = ("--state-dir", self.state_dir) if action in ("reset", "ingest") else ()
        arguments = map(str, [action, self.name, *flags, "-b", self.bootstrap, *state])
        return CliRunner().invoke(cutwater, list(arguments), catch_exceptions=False).output

    def consumer(self):
        settings = {"bootstrap.servers": self.bootstrap, "group.id": self.name, "enable.auto.commit": False}
        return closing(Consumer(settings))

    def commit_offset(self, suffix, offset):
        with self.consumer() as consumer:
            offsets = [TopicPartition(f"{self.name}.{suffix}", 0, offset)]
            consumer.commit(offsets=offsets, asynchronous=False)

    def offset(self, suffix):
        with self.consumer() as consumer:
            return consumer.committed([TopicPartition(f"{self.name}.{suffix}", 0)], PATIENCE)[0].offset


@pytest.fixture
def shop(bootstrap, name, tmp_path):
    return Shop(bootstrap, name, tmp_path / "state")


def test_reset_deletes_nothing_where_there_is_no_graph(shop):
    shop.create("events", *OUTPUTS[1:], values=[ORDER, None])
    shop.create("commits", "part-1")
    shop.commit_offset("events", 1)
    (data := shop.state_dir / shop.name / "shard-0/orders.csv").parent.mkdir(parents=True)
    data.write_text("7")
    before = shop.look()
    said = shop.call("reset", "-y")
    assert shop.look() == before and shop.offset("events") == 1 and data.exists()
    assert f"Leaving the topic {shop.topics.rejected}" in said and "has no output" in said


@pytest.mark.long
@pytest.mark.parametrize("is_provided", [False, True])
def test_reset_takes_a_graph_from_among_another_programs_topics(shop, is_provided):
    shop.as_administrator(2) if is_provided else shop.create("events")
    shop.create("vertices", "edges", "replicas", "part-2", values=[ORDER])
    shop.create("routed")
    shop.send([*inserts(0), b"{"])
    shop.run(k=2, algorithm="hash")
    plain.send(shop.bootstrap, shop.topics.rejected, [ORDER])
    shop.commit_offset("vertices", 1)
    spared = "events", "vertices", "edges", "replicas", "part-2", "routed", "rejected"
    before = shop.look(*spared)
    shop.call("reset", "-y")
    assert shop.look() == before and shop.offset("vertices") == 1
    assert shop.run(k=1, algorithm="hash").edges == 20


@pytest.mark.parametrize("suffix", OUTPUTS)
def test_run_refuses_another_programs_topic_before_it_changes_anything(shop, suffix):
    shop.create(suffix, config={"cleanup.policy": "compact"}, values=[ORDER])
    before = shop.look()
    with pytest.raises(CutwaterError, match=rf"{suffix} holds records that this graph did not.*another name"):
        shop.run(k=2, algorithm="hash", shards=2, vertices=True, edges=True)
    assert shop.look() == before


@pytest.mark.long
def test_a_topic_whose_records_are_uncommitted_or_expired_is_not_taken_for_an_empty_one(shop):
    shop.create("rejected")
    other = Producer({"bootstrap.servers": shop.bootstrap, "transactional.id": shop.name})
    other.init_transactions(PATIENCE)
    other.list_topics(shop.topics.rejected, PATIENCE)
    other.begin_transaction()
    other.produce(shop.topics.rejected, ORDER)
    other.flush()
    with pytest.raises(CutwaterError, match="rejected holds records"):
        shop.run(k=1, algorithm="hash")
    other.commit_transaction(PATIENCE)
    admin = shop.cluster.admin()
    [deleted] = admin.delete_records([TopicPartition(shop.topics.rejected, 0, 1)]).values()
    deleted.result()
    with pytest.raises(CutwaterError, match=r"rejected holds records.*delete it instead"):
        shop.run(k=1, algorithm="hash")
    delete(shop, shop.topics.rejected)
    assert shop.run(k=1, algorithm="hash").number == 0


@pytest.mark.long
def test_restore_refuses_another_programs_topic_and_minds_none_that_it_does_not_need(shop, tmp_path):
    (parts := tmp_path / "parts.tsv").write_text("a\tb\t0\nb\tc\t1\n")
    shop.create("control", "vertices", values=[ORDER])
    before = shop.look()
    with pytest.raises(CutwaterError, match="control holds records"):
        shop.call("restore", parts, "-a", "hash", "--shards", 2)
    assert shop.look() == before
    delete(shop, shop.topics.control)
    assert "Restored 2 edges" in shop.call("restore", parts, "-a", "hash")


@pytest.mark.long
def test_a_resize_takes_no_topic_of_another_program_and_the_agent_goes_on(shop):
    shop.create("events", values=inserts(0))
    shop.create("part-2", config=COMPACTED, values=[ORDER])
    before = shop.look("part-2")
    with shop.running(k=2, algorithm="hdrf") as agent:
        shop.await_commit_set(lambda found: found.edges == 20, [agent])
        with pytest.raises(CutwaterError, match="part-2 holds records"):
            shop.resize(3)
        plain.send(shop.bootstrap, shop.topics.control, [encode_command(Resize(k=3))])
        assert shop.await_commit_set(lambda found: found.has_completed(1), [agent]).settings.k == 2
    assert shop.look("part-2") == before


@pytest.mark.long
def test_no_command_goes_to_another_programs_control_topic(shop):
    shop.as_administrator(1)
    shop.run(k=1, algorithm="hdrf")
    plain.send(shop.bootstrap, shop.topics.control, [ORDER])
    before = shop.look("control")
    with shop.running():
        for command in ("resize", "-k", 2), ("rebalance",):
            with pytest.raises(CutwaterError, match="control holds records"):
                shop.call(*command)
    assert shop.look("control") == before


@pytest.mark.long
def test_a_new_graph_does_not_obey_the_commands_on_a_shared_topic_that_reset_left(shop):
    shop.run(k=1, algorithm="hdrf")
    plain.send(shop.bootstrap, shop.topics.control, [encode_command(Resize(k=2)), ORDER])
    assert f"Leaving the topic {shop.topics.control}" in shop.call("reset", "-y")
    with pytest.raises(CutwaterError, match=r"control holds records.*delete it instead"):
        shop.run(k=3, algorithm="hdrf")
    delete(shop, shop.topics.control)
    assert shop.run(k=3, algorithm="hdrf").settings.k == 3


@pytest.mark.long
def test_no_producer_writes_to_another_programs_events_even_after_an_agent_has_read_them(shop, tmp_path):
    (edges := tmp_path / "edges.txt").write_text("1 2\n")
    shop.create("events", values=[ORDER, b"order 8"])
    shop.create("follows", values=[b'{"src":1,"dst":2}'])
    before = shop.look("events")
    assert shop.run(k=1, algorithm="hash").rejected == 2
    for write in (
        lambda: producers.Producer(shop.name, shop.bootstrap),
        lambda: shop.call("replay", edges),
        lambda: shop.call("generate", "-n", 10),
        lambda: shop.call("ingest", f"{shop.name}.follows", "--until-idle", "--no-web"),
    ):
        with pytest.raises(CutwaterError, match=r"none is an event.*send it one valid event"):
            write()
    assert shop.look("events") == before
    shop.send([plain.insert(3, 4)])
    shop.call("replay", edges)
    assert shop.run().edges == 2


@pytest.mark.long
@pytest.mark.parametrize("history", ["created", "older agent", "bad events"])
def test_bad_records_do_not_make_the_input_another_programs(shop, history):
    if history == "created":
        producers.Producer(shop.name, shop.bootstrap)
    else:
        shop.create("events")
    if history == "older agent":
        shop.run(k=1, algorithm="hash")
    shop.send([b'{"op":"insert","src":1}' if history == "bad events" else b"{", ORDER, b"hello"])
    with producers.Producer(shop.name, shop.bootstrap) as producer:
        producer.insert(1, 2)
    assert shop.run(k=1, algorithm="hash").edges == 1


@pytest.mark.long
@pytest.mark.parametrize("suffix", ["source.ingest", "ingest-rejected"])
def test_ingest_leaves_another_programs_topic_as_it_is(shop, suffix):
    shop.create("follows", values=[b'{"src":1,"dst":2}', b"bad"])
    shop.create(suffix, config={"cleanup.policy": "compact"}, values=[ORDER])
    before = shop.look(suffix)
    with pytest.raises(CutwaterError, match=f"{suffix} holds records that this graph did not write"):
        shop.call("ingest", f"{shop.name}.follows", "--until-idle", "--no-web")
    assert shop.look(suffix) == before


@pytest.mark.long
@pytest.mark.parametrize("suffix", ["events", "payments"])
def test_run_commits_nothing_to_another_programs_group(shop, suffix):
    shop.create("events", "payments", values=inserts(0))
    shop.commit_offset(suffix, 3)
    with pytest.raises(CutwaterError, match=r"group .* is another program's.*delete it instead"):
        shop.run(k=1, algorithm="hash")
    assert shop.offset(suffix) == 3 and shop.suffixes() == {"events", "payments"}
    admin = shop.cluster.admin()
    admin.delete_consumer_groups([shop.name])[shop.name].result()
    assert shop.run(k=1, algorithm="hash").edges == 20


@pytest.mark.long
def test_another_programs_consumer_is_not_taken_for_an_agent(shop):
    shop.create("events", values=inserts(0))
    shop.run(k=1, algorithm="hash")
    with shop.consumer() as other:
        other.subscribe([shop.topics.events])
        until(lambda: other.poll(0.1) or other.assignment())
        assert "Leaving the consumer group" in shop.call("reset", "-y")
    assert shop.suffixes() == {"events"}


@pytest.mark.long
@pytest.mark.parametrize("is_provided", [False, True])
@pytest.mark.parametrize("damage", ["lost commits", "interrupted reset"])
def test_reset_finishes_a_graph_that_has_no_commits(shop, monkeypatch, is_provided, damage):
    shop.as_administrator(3) if is_provided else shop.create("events")
    shop.send([plain.insert(1, 2)])
    shop.run(k=3, algorithm="hash", vertices=True, edges=True)
    shop.commit_offset("events", 1)  # as the releases do, with no metadata
    if damage == "lost commits":
        delete(shop, shop.topics.commits)
    else:
        delete_topics = reset._delete_topics

        def until_commits(cluster, topics):
            delete_topics(cluster, topics)
            if shop.topics.commits in topics:
                raise CutwaterError("Interrupted.")

        with monkeypatch.context() as patch, pytest.raises(CutwaterError, match="Interrupted"):
            patch.setattr(reset, "_delete_topics", until_commits)
            shop.call("reset", "-y")
    assert "Leaving" not in shop.call("reset", "-y")
    assert shop.suffixes() == {"events"} and shop.offset("events") < 0


def test_a_producer_whose_settings_suit_no_consumer_can_still_look_at_its_topic(shop):
    shop.create("events", values=inserts(0))
    with producers.Producer(shop.name, shop.bootstrap, {"message.max.bytes": "20000000"}) as producer:
        producer.insert(1, 2)
    assert shop.metadata.ends([(shop.topics.events, 0)], uncommitted=True) == [21]


def test_a_name_that_kafka_confuses_with_a_topic_is_refused_with_advice(shop):
    create_topics(shop.cluster, {f"{shop.name}_events": {}})
    for start in shop.run, lambda: producers.Producer(shop.name, shop.bootstrap):
        with pytest.raises(CutwaterError, match=rf"{shop.name}_events.*Give the graph another name"):
            start()
    assert not shop.suffixes()
    assert Shop(shop.bootstrap, f"{shop.name}-2", shop.state_dir).run(k=1, algorithm="hash").number == 0
