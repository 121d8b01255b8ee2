"""Kafka Connect's JSON with its schema envelope, in which a decimal number is written in base64."""

import base64
from decimal import Decimal
from typing import Any

from cutwater.schemas.records.event_record import BadRecord
from cutwater.schemas.records.foreign_formats import is_connect_envelope

DECIMAL_MARK = b"Decimal"
"""A record without this has no decimal in its schema."""
_DECIMAL, _VARIABLE_DECIMAL = "org.apache.kafka.connect.data.Decimal", "io.debezium.data.VariableScaleDecimal"


def payload_and_schema(document: Any) -> tuple[Any, Any]:
    """The payload and its schema, or the document and None if it is no envelope."""
    if isinstance(document, dict) and is_connect_envelope(document):
        return document["payload"], document["schema"]
    return document, None


def field_schema(schema: Any, name: str) -> dict[str, Any]:
    """The schema of a struct's field. It is empty if there is none."""
    fields = schema.get("fields") if isinstance(schema, dict) else None
    named = (each for each in fields if isinstance(each, dict)) if isinstance(fields, list) else ()
    return next((each for each in named if each.get("field") == name), {})


def with_decimals(value: Any, schema: Any) -> Any:
    """The value with each decimal in it as a Decimal."""
    name = schema.get("name") if isinstance(schema, dict) else None
    if name == _DECIMAL and isinstance(value, str):
        parameters = schema.get("parameters")
        return decimal_of(value, parameters.get("scale") if isinstance(parameters, dict) else None)
    if name == _VARIABLE_DECIMAL and isinstance(value, dict):
        return decimal_of(value.get("value"), value.get("scale"))
    if schema and isinstance(value, dict):
        return {field: with_decimals(each, field_schema(schema, field)) for field, each in value.items()}
    return value


def decimal_of(unscaled: Any, scale: Any) -> Decimal:
    """Make a decimal from a signed integer's bytes, or those in base64, and its scale."""
    try:
        digits = unscaled if isinstance(unscaled, bytes) else base64.b64decode(unscaled, validate=True)
        return Decimal(f"{int.from_bytes(digits, signed=True)}e{-int(scale)}")
    except (ValueError, TypeError, ArithmeticError):
        raise BadRecord(f"{unscaled!a:.40} is not the decimal that its schema says") from None
