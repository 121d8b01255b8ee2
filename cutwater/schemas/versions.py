"""Decodes a record that Cutwater wrote, whose format may be newer than this code."""

from collections.abc import Callable
from typing import Any, TypeVar

import msgspec

from cutwater.errors import CutwaterError

Kind = TypeVar("Kind")


class UnreadableRecord(CutwaterError):
    def __init__(self, place: str, what: str, cause: str) -> None:
        super().__init__(f"{place} is not {what}: {cause}. Only Cutwater may write there.")
        self.cause = cause


class _Versioned(msgspec.Struct):
    version: int


def decode_versioned(
    decode: Callable[..., Any], value: bytes | None, kind: type[Kind], newest: int, place: str, what: str
) -> Kind:
    """Decode a record with msgspec's `decode`, its version first, since a newer one may not fit `kind`."""
    try:
        if (version := decode(value or b"", type=_Versioned).version) > newest:
            raise CutwaterError(
                f"{place} has format {version}, and this Cutwater reads up to {newest}. Upgrade Cutwater."
            )
        record: Kind = decode(value or b"", type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise UnreadableRecord(place, what, str(error)) from None
    return record
