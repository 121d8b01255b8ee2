"""Turns records into plain Python data: JSON, or any format of a schema registry."""

import functools
import itertools
from collections.abc import Callable, Sequence
from contextlib import suppress
from operator import itemgetter
from typing import TYPE_CHECKING, Any, Literal

from confluent_kafka import Message

from cutwater.kafka.reader import Record
from cutwater.producers.live.decoding.connect_json import envelope_schema
from cutwater.producers.live.decoding.readers import read_all_json, read_json
from cutwater.producers.live.decoding.writer_schema import WriterSchema
from cutwater.schemas.records.event_record import BadRecord
from cutwater.schemas.records.foreign_formats import schema_id_of, unread_framing

if TYPE_CHECKING:
    from cutwater.producers.live.decoding.registry import Registry

Side = Literal["key", "value"]

_JSON_STARTS = b"{", b"[", b'"'
_INT_BYTES = 4


class Decoder:
    def __init__(self, registry: "Registry | None" = None) -> None:
        self._registry = registry

    def decode(self, records: Sequence[Record], side: Side, typed: bool = False) -> Sequence[Any]:
        """Return each record's key or value. A null is None, and one that cannot be read is its BadRecord.

        If `typed`, a registry's objects also have the fields of `record_types`. Raises RegistryUnavailable,
        or CutwaterError if the registry refuses us.
        """
        payloads = list(map(getattr(Message, side), records))
        if self._registry and any(map(Message.headers, records)):
            payloads = [_with_schema_id(record, side) for record in records]
        reader = functools.cache(functools.partial(self._reader, side, typed))
        if payloads and all(payloads):  # one call reads them all, if they share a schema and none is bad
            schema_id = schema_id_of(payloads[0])
            with suppress(BadRecord):
                if not schema_id and side == "value":  # no JSON starts with a schema's id
                    return read_all_json(payloads)
                if schema_id and all(map(bytes.startswith, payloads, itertools.repeat(schema_id))):
                    return reader(schema_id)(list(map(itemgetter(slice(len(schema_id), None)), payloads)))
        decoded: list[Any] = []
        for record, payload in zip(records, payloads, strict=True):
            try:
                schema_id = schema_id_of(payload)
                decoded += [None] if payload is None else reader(schema_id)([payload[len(schema_id) :]])
            except BadRecord as error:
                framing = unread_framing_of(record, side)
                decoded.append(BadRecord(f"the {side} has {framing}" if framing else f"the {side} {error}"))
        return decoded

    def schema_of(self, record: Record, side: Side) -> WriterSchema | None:
        """The schema of a key or value, from the registry or Connect's envelope, or None if it has none."""
        payload = _with_schema_id(record, side) if self._registry else getattr(record, side)()
        if self._registry and (schema_id := schema_id_of(payload)):
            with suppress(BadRecord):
                return self._registry.schema(schema_id).schema_of(payload[len(schema_id) :])
        return envelope_schema(payload) if payload else None

    def _reader(self, side: Side, typed: bool, schema_id: bytes) -> Callable[[list[bytes]], Sequence[Any]]:
        if not schema_id:
            return read_all_json if side == "value" else lambda keys: list(map(_read_key, keys))
        cause = "seems to be in a schema registry's format: pass --schema-registry URL"
        try:
            if self._registry:
                read = self._registry.schema(schema_id).read
                return lambda payloads: read(payloads, typed)
        except BadRecord as error:
            cause = str(error)

        def refuse(_: list[bytes]) -> list[Any]:  # so that the registry is asked once for all of them
            raise BadRecord(cause)

        return refuse


def unread_framing_of(record: Record, side: Side) -> str | None:
    """Name the framing of a key or value that could not be read, if it is another registry's."""
    return unread_framing(getattr(record, side)() or b"", dict(record.headers() or ()), side)


def schema_id_in_header(record: Record, side: Side) -> bytes | None:
    """The schema's id, if Confluent's serializer has put it in a header and not before the payload."""
    return dict(record.headers() or ()).get(f"__{side}_schema_id")


def _read_key(payload: bytes) -> Any:
    """Read a key that has no schema: JSON, bare text, or the four bytes of Java's IntegerSerializer."""
    if payload.startswith(_JSON_STARTS):
        return read_json(payload)
    if len(payload) == _INT_BYTES and payload[0] == 0:
        return int.from_bytes(payload)
    try:
        return payload.decode()
    except UnicodeDecodeError:
        raise BadRecord("is neither JSON nor text") from None


def _with_schema_id(record: Record, side: Side) -> Any:
    header, payload = schema_id_in_header(record, side), getattr(record, side)()
    return header + payload if header and payload is not None else payload
