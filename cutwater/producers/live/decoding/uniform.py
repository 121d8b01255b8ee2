"""Decoded objects that all have the same fields, as most topics' do. They need no dict for each object."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any

import msgspec

from cutwater.schemas.records.foreign_formats import is_cloud_event, is_connect_envelope

Getters = Mapping[str, "Callable[[Any], Any] | Getters"]
"""What gets each named field's value from a row, or for an object, the getters of its own fields."""
_Shape = tuple[tuple[str, "_Shape | None"], ...]


class UniformObjects(Sequence[Any]):
    """A sequence of dicts with the same fields, read by column. A dict is built only when it is asked for."""

    def __init__(self, rows: list[Any], getters: Getters) -> None:
        self._rows, self._getters = rows, getters

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, position: Any) -> Any:
        return next(iter(self.take([position])))

    def __iter__(self) -> Iterator[Any]:
        names = list(self._getters)
        by_object = zip(*map(self.column, names), strict=True) if names else [()] * len(self)
        return (dict(zip(names, values, strict=True)) for values in by_object)

    def take(self, positions: list[int]) -> "UniformObjects":
        return UniformObjects(list(map(self._rows.__getitem__, positions)), self._getters)

    def with_constant(self, name: str, value: Any) -> "UniformObjects":
        return UniformObjects(self._rows, {**self._getters, name: lambda _: value})

    def column(self, name: str) -> Sequence[Any]:
        """Each object's value of this field. It is empty if they lack it."""
        if (get := self._getters.get(name)) is None:
            return []
        return list(map(get, self._rows)) if callable(get) else UniformObjects(self._rows, get)


def uniform_json(payloads: list[bytes]) -> UniformObjects | None:
    """Decode JSON objects as structs. None unless all have the first one's fields, and are no envelopes."""
    try:
        first = msgspec.json.decode(payloads[0])
        if type(first) is not dict or is_connect_envelope(first) or is_cloud_event(first):
            return None
        decoder, getters = _decoder_of(_shape_of(first))
        return UniformObjects(list(map(decoder.decode, payloads)), getters)
    except (ValueError, TypeError, RecursionError):
        return None


def _shape_of(fields: dict[str, Any]) -> _Shape:
    return tuple((name, _shape_of(each) if type(each) is dict else None) for name, each in fields.items())


@functools.lru_cache(64)
def _decoder_of(shape: _Shape) -> tuple[msgspec.json.Decoder[Any], Getters]:
    struct, getters = _struct_of(shape, "")
    return msgspec.json.Decoder(struct), getters


def _struct_of(shape: _Shape, path: str) -> tuple[type, Getters]:
    """A struct for the objects at this path of attributes. A JSON name need not be valid as an attribute."""
    fields: list[Any] = []
    getters: dict[str, Any] = {}
    names = {}
    for number, (name, inner) in enumerate(shape):
        names[attribute := f"field_{number}"] = name
        own = path + attribute
        kind, getters[name] = (Any, attrgetter(own)) if inner is None else _struct_of(inner, f"{own}.")
        fields.append((attribute, kind))
    return msgspec.defstruct("Object", fields, rename=names, forbid_unknown_fields=True, gc=False), getters
