"""Decodes JSON objects that all have the same fields, as most topics' do, without a dict for each.

Each is a msgspec struct, which is smaller and has no names to compare. That halves the time of decoding.
"""

import functools
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import Any

import msgspec

from cutwater.schemas.foreign_formats import is_cloud_event, is_connect_envelope

Shape = tuple[tuple[str, "Shape | None"], ...]
"""An object's names, each with the shape of its value if that is an object too."""


class UniformObjects(Sequence[Any]):
    """Objects of one shape. They can be read by column, and each becomes a dict only if it is asked for."""

    def __init__(self, structs: list[Any], shape: Shape) -> None:
        self._structs, self._shape = structs, shape

    @classmethod
    def decode(cls, payloads: list[bytes]) -> "UniformObjects | None":
        """None unless all are objects of the first one's shape. An envelope is opened record by record."""
        try:
            first = msgspec.json.decode(payloads[0])
            if type(first) is not dict or is_connect_envelope(first) or is_cloud_event(first):
                return None
            shape = _shape_of(first)
            return cls(list(map(_decoder_of(shape).decode, payloads)), shape)
        except (ValueError, TypeError, RecursionError):
            return None

    def __len__(self) -> int:
        return len(self._structs)

    def __getitem__(self, position: Any) -> Any:
        return msgspec.to_builtins(self._structs[position])

    def __iter__(self) -> Iterator[Any]:
        return iter(self[:])

    def take(self, positions: list[int]) -> "UniformObjects":
        return UniformObjects(list(map(self._structs.__getitem__, positions)), self._shape)

    def column(self, name: str) -> Sequence[Any] | None:
        """Each object's value of this field, or None if they lack it."""
        for number, (own, inner) in enumerate(self._shape):
            if own == name:
                values = list(map(attrgetter(_attribute(number)), self._structs))
                return values if inner is None else UniformObjects(values, inner)
        return None


def _shape_of(fields: dict[str, Any]) -> Shape:
    return tuple((name, _shape_of(each) if type(each) is dict else None) for name, each in fields.items())


def _attribute(number: int) -> str:
    return f"field_{number}"


def _struct_of(shape: Shape) -> type:
    types = [Any if inner is None else _struct_of(inner) for _, inner in shape]
    names = {_attribute(number): name for number, (name, _) in enumerate(shape)}
    fields: list[Any] = list(zip(names, types, strict=True))
    return msgspec.defstruct("Object", fields, rename=names, forbid_unknown_fields=True, gc=False)


@functools.lru_cache(64)
def _decoder_of(shape: Shape) -> msgspec.json.Decoder[Any]:
    return msgspec.json.Decoder(_struct_of(shape))
