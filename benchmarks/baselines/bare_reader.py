"""The least that any reader must do: fetch every record of the parts, with our client settings.

python -m benchmarks.baselines.bare_reader BOOTSTRAP NAME K
"""

import gc
import sys
import time
from contextlib import closing

from confluent_kafka import Message, TopicPartition

from cutwater.kafka.cluster import Cluster
from cutwater.kafka.reader import RANGE_RECORDS
from cutwater.schemas.topics import Topics

_POLL_SECONDS = 0.01


def fetch_parts(cluster: Cluster, topics: Topics, k: int) -> None:
    gc.disable()
    started, records, unfinished = time.perf_counter(), 0, k
    settings = {"enable.partition.eof": True, "fetch.wait.max.ms": 5}
    with closing(cluster.consumer(topics.group, settings)) as consumer:
        consumer.assign([TopicPartition(part, 0, 0) for part in topics.parts(k)])
        consumer.list_topics()  # or it would wait up to a second for the leaders
        while unfinished:
            messages = consumer.consume(RANGE_RECORDS, _POLL_SECONDS)
            ends = len(list(filter(Message.error, messages)))
            records, unfinished = records + len(messages) - ends, unfinished - ends
        print("records", records, "seconds", time.perf_counter() - started)


if __name__ == "__main__":
    fetch_parts(Cluster(sys.argv[1]), Topics(sys.argv[2]), int(sys.argv[3]))
