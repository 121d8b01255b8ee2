"""Reads Avro's binary encoding by the schema that wrote it, with fastavro."""

import itertools
import json
from collections.abc import Mapping
from io import BytesIO
from typing import Any

import fastavro

from cutwater.producers.live.decoding.readings import Read
from cutwater.schemas.event_record import BadRecord


def avro_reader(text: str, references: Mapping[str, str]) -> Read:
    named: dict[str, Any] = {}
    for each in references.values():
        fastavro.parse_schema(json.loads(each), named)
    schema = fastavro.parse_schema(json.loads(text), named)

    def read(payloads: list[bytes]) -> list[Any]:
        streams = list(map(BytesIO, payloads))
        try:
            data = list(map(fastavro.schemaless_reader, streams, itertools.repeat(schema)))
        except Exception as error:  # damage shows as almost any kind
            raise BadRecord(f"is not the Avro that its schema says: {error!r:.100}") from None
        if any(map(BytesIO.read, streams)):
            raise BadRecord("is longer than the Avro that its schema says")
        return data

    return read
