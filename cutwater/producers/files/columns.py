"""Decides which column of a table is which: by the user's flags, by the header's names, or by the values."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from cutwater.producers.files.chunk import Unreadable, excerpt
from cutwater.producers.files.op_words import AMBIGUOUS_WORDS, OP_WORDS
from cutwater.producers.files.options import NO_COLUMN, ReadOptions

Row = Sequence[str]

_AFFIX = r"(?:node|vertex|user|account)?(?:id|name)?"
SOURCE_NAME = re.compile(rf"{_AFFIX}(?:src|source|from|start|follower|sender|origin|subject){_AFFIX}")
TARGET_NAME = re.compile(
    rf"{_AFFIX}(?:dst|dest|destination|target|tgt|to|end|followe[ed]|following|receiver|recipient|object){_AFFIX}"
)
OP_NAME = re.compile("op|operation")
MAYBE_OP_NAME = re.compile("action|event|eventtype|change|type|kind")
LABEL_NAME = re.compile("label|edgelabel")
_TIME = re.compile(r"(?:event|unix|creation)?(?:time|timestamp|ts|date|datetime)|t|day|month|year|createdat")
_NOT_AN_ID = re.compile(r"|index|row|edgeid|eventid|unnamed\d*|weight|sign|rating")
_MOMENT = re.compile(r"\d{9,19}(?:\.\d+)?|\d{1,4}[-/.]\d\d?[-/.]\d{1,4}(?:[T ].*)?")
INTEGER = re.compile(r"-?[0-9]+")
NUMBER = re.compile(r"[-+]?[0-9]+(?:[.,][0-9]*)?(?:[eE][-+]?[0-9]+)?")


class Columns(NamedTuple):
    """Each is a position from 0, or -1."""

    source: int
    target: int
    op: int
    label: int
    time: int

    def describe(self, names: Row | None, timed: bool) -> str:
        return ", ".join(
            f"{role} {excerpt(names[at]) if names and at < len(names) else f'in column {at + 1}'}"
            for role, at in self._asdict().items()
            if at >= 0 and (timed or role != "time")
        )


def plain(name: str) -> str:
    """A column's name without its case, spaces and marks."""
    return re.sub(r"[\W_]", "", name.casefold())


def names_the_ends(row: Row, options: ReadOptions) -> bool:
    """Whether the row is surely a header."""
    names = [plain(field) for field in row]
    given = options.source, options.target, options.op, options.label, options.time
    if asked := [plain(name) for name in given if name and name != NO_COLUMN and not name.isdecimal()]:
        return any(name in names for name in asked)
    return min(named_columns(row)[:2]) >= 0


def named_columns(header: Row) -> tuple[int, int, int]:
    """Where the usual names put the source, the target and the label. Each may be -1."""
    names = [plain(name) for name in header]
    return _named(SOURCE_NAME, names), _named(TARGET_NAME, names), _named(LABEL_NAME, names)


def values(rows: Sequence[Row], column: int) -> list[str]:
    return [row[column] for row in rows if 0 <= column < len(row) and row[column]]


def nearly_all(pattern: re.Pattern[str], texts: Sequence[str]) -> bool:
    """Whether over nine in ten texts match, so that a few bad lines do not change how the others are read."""
    return sum(1 for text in texts if pattern.fullmatch(text)) > 0.9 * len(texts)


def pick_columns(header: Row | None, rows: Sequence[Row], options: ReadOptions) -> Columns:
    """Find the column of each role. `rows` are a sample of those under the header."""
    names = [plain(name) for name in header or ()]
    width = len(names) or max(2, *map(len, rows), 0)
    given = {role: _given(role, getattr(options, role), header) for role in Columns._fields}
    picked = {role: at for role, at in given.items() if at is not None}
    found = {
        "source": _named(SOURCE_NAME, names),
        "target": _named(TARGET_NAME, names),
        "op": _op_column(names, rows, width),
        "label": _named(LABEL_NAME, names),
        "time": _named(_TIME, names) if names else _time_column(rows, width),
    }
    for role, at in found.items():
        is_an_end = role not in ("source", "target") and width == 2
        if role not in picked and at >= 0 and at not in picked.values() and not is_an_end:
            picked[role] = at
    _pick_other_ends(picked, names, rows, width, given)
    used = [at for at in picked.values() if at >= 0]
    if len(set(used)) < len(used):
        raise Unreadable("one column is named for two purposes. Check --source, --target and the like.")
    return Columns(*(picked.get(role, -1) for role in Columns._fields))


def _pick_other_ends(
    picked: dict[str, int], names: Row, rows: Sequence[Row], width: int, given: dict[str, int | None]
) -> None:
    """The ends that have no known name are the first columns that can hold ids."""
    ends = "source", "target"
    missing = [role for role in ends if role not in picked]
    free = [at for at in range(width) if at not in picked.values()]
    filled = (at for at in free if values(rows, at) or not rows)
    likely = [at for at in filled if not (names and _NOT_AN_ID.fullmatch(names[at]))]
    if len(likely) >= len(missing):
        free = likely
    recognised_one = len(missing) == 1 and all(given[role] is None for role in ends)
    has_own_id = len(missing) == 2 and len(free) > 2 and names and names[free[0]] == "id"
    if len(free) < len(missing) or (recognised_one and len(free) > 1) or has_own_id:
        raise Unreadable("cannot tell which columns are an edge's ends. Pass --source and --target.")
    if names and len(missing) == 2 and names[free[0]].replace("2", "1") == names[free[1]] != names[free[0]]:
        free[:2] = free[1], free[0]  # node_2 before node_1
    picked.update(zip(missing, free, strict=False))


def _given(role: str, column: str | None, header: Row | None) -> int | None:
    if column is None or column == NO_COLUMN:
        return None if column is None else -1
    if column.isdecimal():
        if not 0 < float(column) < 2**31:
            raise Unreadable(f"--{role} {column} names no column. They are numbered from 1.")
        return int(column) - 1
    for spelled in (str, plain):
        if spelled(column) in (names := [spelled(name) for name in header or ()]):
            return names.index(spelled(column))
    known = f"The header has {', '.join(map(excerpt, header[:20]))}" if header else "No header has it"
    raise Unreadable(f"--{role} {excerpt(column)} names no column. {known}; a number from 1 also works.")


def _named(pattern: re.Pattern[str], names: Row) -> int:
    return next((at for at, name in enumerate(names) if pattern.fullmatch(name)), -1)


def _op_column(names: Row, rows: Sequence[Row], width: int) -> int:
    if (at := _named(OP_NAME, names)) >= 0:
        return at
    for at in range(width):
        name = names[at] if names else ""
        words = [value.lower() for value in values(rows, at)]
        ops = [word for word in words if word in OP_WORDS]
        is_paired = MAYBE_OP_NAME.fullmatch(name) and len({OP_WORDS[word] for word in ops}) > 1
        telling = is_paired or set(ops) - AMBIGUOUS_WORDS
        if telling and len(ops) > 0.6 * len(words) and not (name and _NOT_AN_ID.fullmatch(name)):
            return at
    return -1


def _time_column(rows: Sequence[Row], width: int) -> int:
    """The last column, if it holds Unix times or dates, or else the first, if it holds dates."""
    if width > 2 and nearly_all(_MOMENT, values(rows, width - 1)):
        return width - 1
    first = values(rows, 0)
    return 0 if width > 2 and nearly_all(_MOMENT, first) and not nearly_all(NUMBER, first) else -1
