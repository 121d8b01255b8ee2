"""How the record formats of other programs are told apart. `cutwater ingest` reads them."""

from collections.abc import Collection

import msgspec

from cutwater.schemas.limits import MAX_RECORD_BYTES

ID_BYTES = {0: 5, 1: 17}
"""The length of a schema registry's prefix, by its first byte: 0 precedes a schema id, and 1 a GUID."""

_GLUE_STARTS, _GLUE_BYTES = (b"\3\0", b"\3\5"), 18
"""The starts and length of AWS Glue's prefix: a version, a compression byte, and the schema's UUID."""
_APICURIO_START, _APICURIO_BYTES = bytes(5), 9
"""The start and length of Apicurio's prefix: a zero, and an 8-byte schema id whose first four are zeros."""
_NAMES = msgspec.json.Decoder(dict[str, msgspec.Raw])
_OWN_OPS = b'"insert"', b'"delete"', b'"delete_vertex"'


def schema_id_of(payload: bytes | None) -> bytes:
    """The prefix by which a record names its schema in a registry, or b"" if it has none."""
    size = ID_BYTES.get(payload[0], 0) if payload else 0
    return payload[:size] if payload and len(payload) >= size else b""


def unread_framing(payload: bytes, headers: Collection[str] = (), side: str = "value") -> str | None:
    """Name an unreadable record's framing and say what to do, if it is AWS Glue's or Apicurio's."""
    if payload.startswith(_GLUE_STARTS) and len(payload) >= _GLUE_BYTES:
        return "AWS Glue's framing, which Cutwater does not read: write JSON, or use Confluent's serializers"
    is_in_headers = f"apicurio.{side}.globalId" in headers or f"apicurio.{side}.contentId" in headers
    if is_in_headers or (payload.startswith(_APICURIO_START) and len(payload) >= _APICURIO_BYTES):
        return (
            "Apicurio's own framing, which Cutwater does not read: have its serializer write Confluent's, "
            "in version 2 with as-confluent=true, use-id=contentId and headers.enabled=false"
        )
    return None


def is_connect_envelope(names: Collection[str]) -> bool:
    return len(names) == 2 and "schema" in names and "payload" in names


def is_cloud_event(names: Collection[str]) -> bool:
    return "specversion" in names and "type" in names


def ingest_advice(value: bytes | None) -> str:
    """The advice to append to a reject's reason if the record has a known foreign format, or else ""."""
    if value and (framing := unread_framing(value)):
        return f"; it has {framing}"
    form = _format_of(value) if value and len(value) <= MAX_RECORD_BYTES else None
    return f"; it looks like {form}, which `cutwater ingest` reads from a topic of its own" if form else ""


def _format_of(value: bytes) -> str | None:
    if schema_id_of(value):
        return "a schema registry's format"
    try:
        fields = _NAMES.decode(value)
    except (ValueError, msgspec.DecodeError, RecursionError):
        return None
    if is_connect_envelope(fields):
        return "Kafka Connect's JSON"
    if is_cloud_event(fields):
        return "a CloudEvent"
    is_own = bytes(fields.get("op", b"")) in _OWN_OPS and not fields.keys().isdisjoint(("src", "dst", "id"))
    return "JSON with other fields or ops" if len(fields) > 1 and not is_own else None
