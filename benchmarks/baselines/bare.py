"""The least that any exactly-once processor must do: deal each batch out to k topics, in a transaction.

    python -m benchmarks.baselines.bare BOOTSTRAP SOURCE NAME K EVENTS BATCH SECONDS

It parses nothing and keeps no state, and has the agent's client settings. A batch waits at most SECONDS.
"""

import gc
import sys
from collections.abc import Callable
from contextlib import closing

from confluent_kafka import TopicPartition

from cutwater.kafka.cluster import REQUEST_SECONDS, Cluster
from cutwater.kafka.provisioning import create_topics
from cutwater.schemas.topics import Topics


def copy(
    cluster: Cluster,
    source: str,
    target: Topics,
    k: int,
    events: int,
    batch: int,
    wait: float,
    decode: Callable[[bytes], object] | None = None,
) -> None:
    gc.disable()
    parts = target.parts(k)
    create_topics(cluster, {part: {} for part in parts})
    producer = cluster.producer({"transactional.id": target.name}, {"retry.backoff.ms": 5})
    producer.init_transactions(REQUEST_SECONDS)
    producer.list_topics(timeout=REQUEST_SECONDS)
    with closing(cluster.consumer(target.group)) as consumer:
        consumer.assign([TopicPartition(source, 0, 0)])
        while events:
            records = consumer.consume(min(events, batch), wait)
            if not records:
                continue
            for record in records if decode else ():
                decode(record.value())
            producer.begin_transaction()
            for i, part in enumerate(parts):
                share = [{"key": record.key(), "value": record.value()} for record in records[i::k]]
                events -= producer.produce_batch(part, share, 0)
            offsets, group = consumer.position(consumer.assignment()), consumer.consumer_group_metadata()
            producer.send_offsets_to_transaction(offsets, group, REQUEST_SECONDS)
            producer.commit_transaction(REQUEST_SECONDS)


if __name__ == "__main__":
    bootstrap, source, name, k, events, batch, wait = sys.argv[1:]
    copy(Cluster(bootstrap), source, Topics(name), int(k), int(events), int(batch), float(wait))
