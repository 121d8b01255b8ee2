import pytest
from confluent_kafka import KafkaError, KafkaException

from cutwater.kafka.reader import Reader


@pytest.mark.parametrize(
    ("code", "passes"),
    [(KafkaError.NOT_LEADER_FOR_PARTITION, True), (KafkaError.TOPIC_AUTHORIZATION_FAILED, False)],
)
def test_bounds_wait_for_a_new_topics_leader_and_for_nothing_else(graph, monkeypatch, code, passes):
    class Refusing:
        def get_watermark_offsets(self, *_):
            monkeypatch.undo()
            raise KafkaException(KafkaError(code))

    with Reader.open(graph.cluster, graph.topics) as reader:
        monkeypatch.setattr(reader, "_consumer", Refusing())
        if passes:
            assert reader.watermarks(graph.topics.events, 0) == (0, 0)
        else:
            with pytest.raises(KafkaException):
                reader.watermarks(graph.topics.events, 0)
