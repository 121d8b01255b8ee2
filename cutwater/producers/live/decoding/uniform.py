"""Decoded objects that all have the same fields, as those of one Avro schema do, and so need no dicts."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

Getters = Mapping[str, "Callable[[Any], Any] | Getters"]
"""What gets each named field's value from a row, or for an object, the getters of its own fields."""


@dataclass
class UniformObjects(Sequence[Any]):
    """A sequence of dicts with the same fields, read by column. A dict is built only when it is asked for."""

    rows: list[Any]
    getters: Getters

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, position: Any) -> Any:
        return next(iter(subset(self, [position])))

    def __iter__(self) -> Iterator[Any]:
        names = list(self.getters)
        by_object = (
            zip(*(values_of(self, name) for name in names), strict=True) if names else [()] * len(self)
        )
        return (dict(zip(names, values, strict=True)) for values in by_object)


def subset(objects: Sequence[Any], positions: list[int]) -> Any:
    if isinstance(objects, UniformObjects):
        return UniformObjects(subset(objects.rows, positions), objects.getters)
    return list(map(objects.__getitem__, positions))


def values_of(objects: Sequence[Any], name: str) -> Sequence[Any]:
    """Each object's value of a field. Raises KeyError if one lacks it, or TypeError if one is no object."""
    if not isinstance(objects, UniformObjects):
        return list(map(itemgetter(name), objects))
    get = objects.getters[name]
    return list(map(get, objects.rows)) if callable(get) else UniformObjects(objects.rows, get)
