import pytest
from confluent_kafka import KafkaError, TopicPartition

from cutwater.kafka.cluster import Cluster
from cutwater.schemas.records.event_json import decode


@pytest.fixture
def sent(bootstrap, name):
    """Reads the events that a committed reader finds in the graph's input topic: all, or so many."""

    def read(at_least=None):
        consumer = Cluster(bootstrap).consumer(f"{name}.test", {"enable.partition.eof": True})
        consumer.assign([TopicPartition(f"{name}.events", 0, 0)])
        values = []
        while len(values) != at_least:
            message = consumer.poll(60)
            if not message.error():
                values.append(message.value())
            elif at_least is None:
                assert message.error().code() == KafkaError._PARTITION_EOF
                break
        consumer.close()
        batch, rejects = decode(values)
        assert not rejects
        return list(batch.events())

    return read
