"""The bare copy loop, which also decodes each record's Avro with fastavro, and drops the result.

python -m benchmarks.baselines.bare_avro BOOTSTRAP SOURCE NAME K EVENTS BATCH SECONDS REGISTRY
"""

import functools
import json
import sys
from io import BytesIO
from typing import Any

import fastavro
from confluent_kafka.schema_registry import SchemaRegistryClient

from benchmarks.baselines.bare import copy
from cutwater.kafka.cluster import Cluster
from cutwater.schemas.topics import Topics

if __name__ == "__main__":
    bootstrap, source, name, k, events, batch, wait, url = sys.argv[1:]
    registry = SchemaRegistryClient({"url": url})

    @functools.cache
    def schema_of(id: bytes) -> Any:
        return fastavro.parse_schema(json.loads(registry.get_schema(int.from_bytes(id)).schema_str))

    def decode(value: bytes) -> object:
        return fastavro.schemaless_reader(BytesIO(value[5:]), schema_of(value[1:5]))

    copy(Cluster(bootstrap), source, Topics(name), int(k), int(events), int(batch), float(wait), decode)
