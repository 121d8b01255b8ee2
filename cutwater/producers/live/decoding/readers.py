"""The interface of a schema's reader, and the reader for JSON. This works without the extra `registry`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import msgspec

from cutwater.schemas.records.event_record import BadRecord

_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_decode_json = msgspec.json.Decoder().decode

Read = Callable[[list[bytes]], Sequence[Any]]


class WriterSchema(NamedTuple):
    """The schema that a record was written with."""

    format: Literal["Avro", "JSON Schema", "Protobuf"]
    root: Any
    """Avro's schema as fastavro parses it, the JSON Schema's document, or the message's Descriptor."""
    named: Mapping[str, Any] = {}
    """Avro's named types by their full names, or the documents that a JSON Schema refers to."""


class SchemaReader(NamedTuple):
    """How to read one schema's records. Each takes payloads without the id, and may raise BadRecord."""

    read: Read
    read_typed: Read
    """As `read`, but each object also has the fields of `record_types`."""
    schema_of: Callable[[bytes], WriterSchema]


class RegistryUnavailable(Exception):
    """The schema registry does not answer just now. That says nothing of the records."""


def read_all_json(payloads: list[bytes]) -> list[Any]:
    try:
        return list(map(_decode_json, payloads))
    except (ValueError, RecursionError):
        return list(map(read_json, payloads))


def read_json(payload: bytes) -> Any:
    try:
        return _decode_json(payload.removeprefix(_BYTE_ORDER_MARK))
    except (ValueError, RecursionError) as error:
        raise BadRecord(f"is not JSON ({str(error).removeprefix('JSON is malformed: ')})") from None
