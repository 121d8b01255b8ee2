"""The interface of a schema's reader, and the reader for JSON. This works without the extra `registry`."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import msgspec

from cutwater.schemas.event_record import BadRecord

_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_decode_json = msgspec.json.Decoder().decode

Read = Callable[[list[bytes]], Sequence[Any]]


class SchemaReader(NamedTuple):
    """How to read one schema's records. `read` takes payloads without the id, and may raise BadRecord."""

    format: str
    read: Read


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
