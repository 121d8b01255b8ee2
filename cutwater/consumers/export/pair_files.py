"""An assignment in the papers' binary format: for each part, a file of little-endian 32-bit pairs."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from cutwater.consumers.export.output import replacing, write_errors
from cutwater.errors import CutwaterError, UsageError
from cutwater.jit import Array
from cutwater.schemas.changes import ChangeBatch
from cutwater.schemas.encoded_ids import ABSENT, text_of
from cutwater.state.permissions import copy_access

_NAME = re.compile(r"part-(\d+)\.bin")
_HELD_EDGES = 1 << 20
"""The edges gathered before they are written. Only one file is open at a time, however large k is."""


def check_folder(folder: Path, k: int) -> None:
    """Make the folder, and refuse one in which parts of an earlier run would be left among the new ones."""
    with write_errors(f"the folder {folder}"):
        folder.mkdir(exist_ok=True)
        names = sorted(path.name for path in folder.iterdir())
    for name in names:
        if (match := _NAME.fullmatch(name)) and int(match[1]) >= k:
            raise UsageError(f"{folder} holds {name}, from a larger k. Empty it, or name another folder.")


def write_pairs(assignment: Iterable[ChangeBatch], folder: Path, k: int) -> None:
    """Write part-0.bin and the others. They appear only once all are whole."""
    with write_errors(folder), replacing(*(folder / f"part-{part}.bin" for part in range(k))) as paths:
        for pairs, parts in _gathered(assignment):
            by_part = pairs.take(np.argsort(parts, kind="stable"), axis=0)
            ends = np.cumsum(np.bincount(parts, minlength=k))
            for path, own in zip(paths, np.split(by_part, ends[:-1]), strict=True):
                with path.open("ab") as file:
                    file.write(own.data)
        for path in paths:
            path.touch()
            copy_access(folder / path.name, path)


def _gathered(assignment: Iterable[ChangeBatch]) -> Iterator[list[Array]]:
    held, size = [], 0
    for changes in assignment:
        held.append((_pairs_of(changes), changes.new))
        size += changes.size
        if size >= _HELD_EDGES:
            yield [np.concatenate(column) for column in zip(*held, strict=True)]
            held, size = [], 0
    if held:
        yield [np.concatenate(column) for column in zip(*held, strict=True)]


def _pairs_of(changes: ChangeBatch) -> Array:
    ends = np.column_stack((changes.src, changes.dst))
    pairs = ends.astype("<u4")
    for what, unfit in (("id", ends[pairs != ends]), ("label", changes.label[changes.label != ABSENT])):
        if len(unfit):
            raise CutwaterError(
                f"The {what} {text_of(unfit[0], changes.text).decode()[:60]!r} cannot be written as a pair: "
                "those hold only ids from 0 to 4,294,967,295. Leave --output-format out to write text."
            )
    return pairs
