"""What the decoder and a schema registry share: the way to read a payload, and the plainest of them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec

from cutwater.schemas.event_record import BadRecord

_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
decode_json = msgspec.json.Decoder().decode


class Reading(NamedTuple):
    """`read` takes a payload without its schema's id, and raises BadRecord."""

    format: str
    read: Callable[[bytes], Any]


class RegistryAway(Exception):
    """The schema registry does not answer just now. That says nothing of the records."""


def read_json(payload: bytes) -> Any:
    try:
        return decode_json(payload.removeprefix(_BYTE_ORDER_MARK))
    except (ValueError, RecursionError) as error:
        raise BadRecord(f"is not JSON ({str(error).removeprefix('JSON is malformed: ')})") from None
