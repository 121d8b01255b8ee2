"""Decides which column of a table is which: by the user's flags, by the header's names, or by the values."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from cutwater.graph_io.chunk import Unreadable, excerpt
from cutwater.graph_io.fields import AMBIGUOUS_WORDS, OP_WORDS
from cutwater.graph_io.options import NO_COLUMN, ReadOptions
from cutwater.graph_io.tables.ends import checked_ends
from cutwater.graph_io.tables.values import NUMBER, Row, nearly_all, values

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
_TRIPLE = [
    re.compile(rf"(?:{names})(?:entity|type)?(?:id|name)?")
    for names in ("head|h|e1|entity1", "rel|relation|relationship|r", "tail|t|e2|entity2")
]
"""How a knowledge graph names an edge's source, label and target."""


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
    head, relation, tail = (_named(pattern, names) for pattern in _TRIPLE)
    usual = _named(SOURCE_NAME, names), _named(TARGET_NAME, names), _named(LABEL_NAME, names)
    return (head, tail, relation) if min(head, relation, tail) >= 0 > min(usual[:2]) else usual


def pick_columns(
    header: Row | None, rows: Sequence[Row], options: ReadOptions, is_sure: bool = False
) -> Columns:
    """Find the column of each role. `rows` are a sample of those under the header.

    Ends that no flag names must look like ends, unless the format `is_sure` of them.
    """
    names = [plain(name) for name in header or ()]
    width = len(names) or max(2, *map(len, rows), 0)
    given = {role: _given(role, getattr(options, role), header) for role in Columns._fields}
    picked = {role: at for role, at in given.items() if at is not None}
    source, target, label = named_columns(names)
    found = {
        "source": source,
        "target": target,
        "op": _op_column(names, rows, width),
        "label": label,
        "time": _named(_TIME, names) if names else _time_column(rows, width),
    }
    for role, at in found.items():
        is_an_end = role not in ("source", "target") and width == 2
        if role not in picked and at >= 0 and at not in picked.values() and not is_an_end:
            picked[role] = at
    are_named = "source" in picked and "target" in picked
    _pick_other_ends(picked, names, rows, width, given)
    if not (is_sure or options.source or options.target):
        free = {at for at in range(width) if not (names and _NOT_AN_ID.fullmatch(names[at]))} - {
            *picked.values()
        }
        ends = picked["source"], picked["target"]
        picked["source"], picked["target"] = checked_ends(ends, free, names, rows, are_named)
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
