"""Turns records into plain Python data: JSON, or any format of a schema registry."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal

from confluent_kafka import Message

from cutwater.kafka.reader import Record
from cutwater.producers.live.decoding.readings import decode_json, read_json
from cutwater.schemas.event_record import BadRecord
from cutwater.schemas.foreign_formats import schema_id_of

if TYPE_CHECKING:
    from cutwater.producers.live.decoding.registry import Registry

Side = Literal["key", "value"]

_JSON_STARTS = b"{", b"[", b'"'
_INT_BYTES = 4


class Decoder:
    def __init__(self, registry: "Registry | None" = None) -> None:
        self._registry = registry

    def decode(self, records: Sequence[Record], side: Side) -> list[Any]:
        """Each record's key or value. A null is None, and one that cannot be read is its BadRecord.

        Raises RegistryAway, or CutwaterError if the registry refuses us.
        """
        payloads: list[Any] = list(map(getattr(Message, side), records))
        if self._registry and any(map(Message.headers, records)):
            payloads = list(map(_with_schema_id, records, payloads, [side] * len(records)))
        if side == "value":
            try:
                return list(map(decode_json, payloads))
            except (ValueError, TypeError, RecursionError):
                pass
        read_other = _read_key if side == "key" else read_json
        readers: dict[bytes, Callable[[bytes], Any]] = {b"": read_other}
        decoded: list[Any] = []
        for payload in payloads:
            try:
                if (schema_id := schema_id_of(payload)) not in readers:
                    readers[schema_id] = self._reader(schema_id)
                decoded.append(None if payload is None else readers[schema_id](payload[len(schema_id) :]))
            except BadRecord as error:
                decoded.append(BadRecord(f"the {side} {error}"))
        return decoded

    def format_of(self, record: Record) -> str:
        """The name of the format of a value that `decode` has read."""
        if self._registry and (schema_id := schema_id_of(_with_schema_id(record, record.value(), "value"))):
            return self._registry.schema(schema_id).format
        return "JSON"

    def _reader(self, schema_id: bytes) -> Callable[[bytes], Any]:
        if not self._registry:
            raise BadRecord("seems to be in a schema registry's format: pass --schema-registry URL")
        try:
            return self._registry.schema(schema_id).read
        except BadRecord as error:
            cause = str(error)

        def refuse(_: bytes) -> None:  # so that the registry is asked once, and not for each record
            raise BadRecord(cause)

        return refuse


def _read_key(payload: bytes) -> Any:
    """A key is often bare text, or the four bytes of Java's IntegerSerializer."""
    if payload.startswith(_JSON_STARTS):
        return read_json(payload)
    if len(payload) == _INT_BYTES and payload[0] == 0:
        return int.from_bytes(payload)
    try:
        return payload.decode()
    except UnicodeDecodeError:
        raise BadRecord("is neither JSON nor text") from None


def _with_schema_id(record: Record, payload: Any, side: Side) -> Any:
    """Confluent's serializers can put what would start the payload in a header."""
    header = dict(record.headers() or ()).get(f"__{side}_schema_id")
    return header + payload if header and payload is not None else payload
