import socket

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from cutwater.errors import CutwaterError
from cutwater.local_kafka import LocalKafka
from cutwater.local_kafka.node import free_port
from cutwater.local_kafka.properties import LOG4J


def write_an_aborted_and_a_committed_record(address):
    admin = AdminClient({"bootstrap.servers": address})
    admin.create_topics([NewTopic("topic", 1, 1)])["topic"].result()
    producer = Producer({"bootstrap.servers": address, "transactional.id": "writer"})
    producer.init_transactions(60)
    for value, finish in (
        ("aborted", producer.abort_transaction),
        ("committed", producer.commit_transaction),
    ):
        producer.begin_transaction()
        producer.produce("topic", value)
        producer.flush(60)
        finish(60)


def first_committed_record(address):
    consumer = Consumer({"bootstrap.servers": address, "group.id": "reader"})
    try:
        consumer.assign([TopicPartition("topic", 0, 0)])
        return consumer.poll(60).value()
    finally:
        consumer.close()


@pytest.mark.long
def test_transactions_survive_a_crash_and_an_added_listener_serves_them(monkeypatch):
    monkeypatch.setitem(LOG4J, "rootLogger", "INFO, out")
    port = free_port()
    added = {
        "listeners": f"ADDED://127.0.0.1:{port}",
        "advertised.listeners": f"ADDED://127.0.0.1:{port}",
        "listener.security.protocol.map": "ADDED:PLAINTEXT",
    }
    with LocalKafka(properties=added) as kafka:
        [broker] = kafka.brokers
        write_an_aborted_and_a_committed_record(broker.address)
        broker.kill()
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection(("127.0.0.1", broker.port))
        broker.start()
        # A session that ends under the new broker loses the commit's marker, but only now and then.
        assert "handleBrokerFenced" not in broker.log.read_text()
        assert "handleBrokerUnfenced" in broker.log.read_text()
        assert first_committed_record(f"127.0.0.1:{port}") == b"committed"

        broker.process.kill()
        with pytest.raises(CutwaterError, match="killed by signal 9"):
            broker.wait()
    assert not broker.directory.exists()


def test_a_setting_that_kafka_refuses_is_quoted_intact_and_leaves_no_data(tmp_path):
    with pytest.raises(CutwaterError, match=r"Invalid value a\\b for configuration num\.io\.threads"):
        LocalKafka(tmp_path, properties={"num.io.threads": "a\\b"}).controller.start()
    assert not (tmp_path / "kafka-data").exists()


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(CutwaterError, match=r"cannot write to .*file/kafka.*--dir"):
        LocalKafka(tmp_path / "file" / "kafka").controller.start()
