"""How the record formats of other programs are told apart. `cutwater ingest` reads them."""

from collections.abc import Collection

import msgspec

from cutwater.schemas.limits import MAX_RECORD_BYTES

ID_BYTES = {0: 5, 1: 17}
"""By the first byte of a schema registry's record: how many bytes name its schema, by id or by GUID."""

_GLUE_STARTS, _GLUE_BYTES = (b"\3\0", b"\3\5"), 18
"""A version, whether it is compressed, and the schema's UUID."""
_APICURIO_START, _APICURIO_BYTES = bytes(5), 9
"""A zero, and the schema's id in eight bytes, of which the first four are zeros too."""
_NAMES = msgspec.json.Decoder(dict[str, msgspec.Raw])
_OWN_OPS = b'"insert"', b'"delete"', b'"delete_vertex"'


def schema_id_of(payload: bytes | None) -> bytes:
    """The start of a record, if that names a schema in a registry, or else nothing."""
    size = ID_BYTES.get(payload[0], 0) if payload else 0
    return payload[:size] if payload and len(payload) >= size else b""


def unread_framing(payload: bytes, headers: Collection[str] = (), side: str = "value") -> str | None:
    """Whose framing a record that could not be read has, and the way out, if it is one that is known."""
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
    """The end of the reason for rejecting a record of the input, if it has a format that ingest reads."""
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
