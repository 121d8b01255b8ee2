"""Which decoded values can be an id or a label, and how each is spelled."""

import base64
from decimal import Decimal
from typing import Any
from uuid import UUID

from cutwater.schemas.records.event_record import BadRecord

UUID_BYTES = 16
_MOST_DIGITS = 1000


def id_text(value: Any, what: str) -> str:
    """Spell the value of the field `what` as an id. A float is refused, as it may have been rounded."""
    if type(value) in (str, int, UUID):
        return str(value)
    if type(value) is bytes and len(value) == UUID_BYTES:  # Avro's fixed(16), with no logical type
        return str(UUID(bytes=value))
    is_number = isinstance(value, Decimal) and value.is_finite() and abs(value.adjusted()) < _MOST_DIGITS
    if is_number and value == int(value):
        return str(int(value))
    raise BadRecord(f"{what} holds {value!a:.40}, and not a string or an integer")


def decimal_of(unscaled: Any, scale: Any) -> Decimal:
    """Make a decimal from a signed integer's bytes, or those in base64, and its scale."""
    try:
        digits = unscaled if isinstance(unscaled, bytes) else base64.b64decode(unscaled, validate=True)
        return Decimal(f"{int.from_bytes(digits, signed=True)}e{-int(scale)}")
    except (ValueError, TypeError, ArithmeticError):
        raise BadRecord(f"{unscaled!a:.40} is not the decimal that its schema says") from None
