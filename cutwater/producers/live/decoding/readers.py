"""The interface of a schema's reader, and the reader for JSON. This works without the extra `registry`."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import msgspec

from cutwater.producers.live.decoding.writer_schema import WriterSchema
from cutwater.schemas.records.event_record import BadRecord

BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_decode_json = msgspec.json.Decoder().decode


class SchemaReader(NamedTuple):
    """The two functions that read one schema's payloads, less the id. Either may raise BadRecord."""

    read: Callable[[list[bytes], bool], Sequence[Any]]
    """If it is given True, each object also gets the fields of `record_types`."""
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
        return _decode_json(payload.removeprefix(BYTE_ORDER_MARK))
    except (ValueError, RecursionError) as error:
        raise BadRecord(f"is not JSON ({str(error).removeprefix('JSON is malformed: ')})") from None
