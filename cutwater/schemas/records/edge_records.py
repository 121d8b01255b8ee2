"""The records of `NAME.edges`: those of the parts, with each value's `part` as one more field."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

from cutwater.schemas.records.part_records import PartRecords


class EdgeRecords(NamedTuple):
    keys: list[bytes]
    values: list[bytes | None]


def edge_records(parts: Iterable[PartRecords], deleted: list[bytes]) -> EdgeRecords:
    """An upsert for each of the parts' values, and a tombstone for each deleted key. A move has none."""
    records = EdgeRecords(list(deleted), [None] * len(deleted))
    for part, keys, values, *_ in parts:
        records.keys.extend(itertools.compress(keys, values))
        records.values.extend(with_part(filter(None, values), part))
    return records


def with_part(values: Iterable[bytes], part: int) -> list[bytes]:
    """Add the field `part` to a part's values, all at once: joined by a zero byte, which JSON never holds."""
    return b"\0".join([*values, b""]).replace(b"}\0", b',"part":%d}\0' % part).split(b"\0")[:-1]
