"""Kafka Connect's JSON with its schema envelope, in which a decimal number is written in base64."""

import functools
from typing import Any

import msgspec

from cutwater.producers.live.decoding.ids import decimal_of
from cutwater.producers.live.decoding.readers import BYTE_ORDER_MARK, read_json
from cutwater.producers.live.decoding.writer_schema import WriterSchema
from cutwater.schemas.records.foreign_formats import is_connect_envelope

_DECIMAL, _VARIABLE_DECIMAL = "org.apache.kafka.connect.data.Decimal", "io.debezium.data.VariableScaleDecimal"


class _Envelope(msgspec.Struct, forbid_unknown_fields=True):
    schema: msgspec.Raw
    payload: msgspec.Raw


def payload_of(document: Any) -> Any:
    """The envelope's payload, or the document itself if it is no envelope."""
    return document["payload"] if isinstance(document, dict) and is_connect_envelope(document) else document


def envelope_schema(text: bytes) -> WriterSchema | None:
    """The schema in an envelope's text, or None if it has none or is no envelope."""
    try:
        return _parsed(bytes(msgspec.json.decode(text.removeprefix(BYTE_ORDER_MARK), type=_Envelope).schema))
    except (ValueError, RecursionError):
        return None


@functools.lru_cache(64)
def _parsed(text: bytes) -> WriterSchema | None:
    return None if text == b"null" else WriterSchema("JSON", read_json(text), {})


def with_decimals(value: Any, schema: WriterSchema) -> Any:
    """The value with each decimal in it as a Decimal."""
    if isinstance(value, str) and _DECIMAL in schema.names:
        parameters = schema.keywords.get("parameters", schema.keywords.get("connect.parameters"))
        return decimal_of(value, parameters.get("scale") if isinstance(parameters, dict) else None)
    if not isinstance(value, dict):
        return value
    if _VARIABLE_DECIMAL in schema.names:
        return decimal_of(value.get("value"), value.get("scale"))
    return {name: with_decimals(each, schema.field(name)) for name, each in value.items()}
