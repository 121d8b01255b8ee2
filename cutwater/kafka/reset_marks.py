"""Records that a graph was reset, for the readers that resume from a commit's number.

Numbers start again after a reset, and nothing else of the earlier graph is left. The mark is an offset on the
input, in a consumer group that nobody joins. By default Kafka keeps that for a week.
"""

from confluent_kafka import ConsumerGroupTopicPartitions, KafkaException, TopicPartition

from cutwater.kafka.cluster import REQUEST_SECONDS, Cluster
from cutwater.kafka.metadata import TopicMetadata, ask_coordinator
from cutwater.schemas.topics import Topics

_PAST_ANY_END = 1 << 62
"""At this offset, no monitor finds the group lagging."""


def mark_reset(cluster: Cluster, topics: Topics) -> None:
    """Mark the graph as reset, unless it has no input: Kafka takes an offset only on a topic that exists."""
    if not TopicMetadata(cluster).id(topics.events):
        return
    group, admin = _group_of(topics), cluster.admin()
    mark = ConsumerGroupTopicPartitions(group, [TopicPartition(topics.events, 0, _PAST_ANY_END)])
    answer = ask_coordinator(admin.alter_consumer_group_offsets, group, REQUEST_SECONDS, mark)[group].result()
    if error := answer.topic_partitions[0].error:
        raise KafkaException(error)


def was_reset(metadata: TopicMetadata, topics: Topics) -> bool:
    return bool(metadata.group_offsets(_group_of(topics)))


def _group_of(topics: Topics) -> str:
    """The group that holds the mark. No graph's name has a colon, so it is no other graph's group."""
    return f"{topics.name}:reset"
