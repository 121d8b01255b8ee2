"""Reads Avro's binary encoding by the schema that wrote it, with fastavro."""

import json
from collections.abc import Callable, Mapping
from io import BytesIO
from typing import Any

import fastavro

from cutwater.schemas.event_record import BadRecord


def avro_reader(text: str, references: Mapping[str, str]) -> Callable[[bytes], Any]:
    named: dict[str, Any] = {}
    for each in references.values():
        fastavro.parse_schema(json.loads(each), named)
    schema, read_datum = fastavro.parse_schema(json.loads(text), named), fastavro.schemaless_reader

    def read(payload: bytes) -> Any:
        try:
            datum = read_datum(stream := BytesIO(payload), schema)
        except Exception as error:  # damage shows as almost any kind
            raise BadRecord(f"is not the Avro that its schema says: {error!r:.100}") from None
        if stream.tell() < len(payload):
            raise BadRecord("is longer than the Avro that its schema says")
        return datum

    return read
