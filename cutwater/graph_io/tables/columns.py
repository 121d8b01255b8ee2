"""Decides which column of a table is which: by the user's flags, then by names, and last by the values."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from cutwater.graph_io.chunk import Unreadable, excerpt
from cutwater.graph_io.fields import AMBIGUOUS_WORDS, DELETED_WORDS, OP_WORDS, find_roles, named, plain
from cutwater.graph_io.options import NO_COLUMN, ReadOptions
from cutwater.graph_io.tables.ends import NAME_THEM, checked_ends
from cutwater.graph_io.tables.values import CLOCK, DATES, TEXT, Row, Sampled, sampled
from cutwater.graph_io.text import nearly_all
from cutwater.schemas.events import INSERT

_NOT_AN_ID = re.compile(r"|index|row|edgeid|eventid|unnamed\d*|weight|sign|rating|score|amount|count")
_UNIX_TIME = re.compile(r"\d{9,19}(?:\.\d+)?")


class Columns(NamedTuple):
    """The position from 0 of each role's column, or -1 if no column has the role."""

    source: int
    target: int
    op: int = -1
    label: int = -1
    time: int = -1


def pick_columns(
    header: Row | None, rows: Sequence[Row], options: ReadOptions, is_sure: bool = False
) -> Columns:
    """Find the column of each role. `rows` are a sample of those under the header.

    Ends that no flag names must look like ends, unless the format `is_sure` of them.
    """
    names = list(header or [""] * max(2, *map(len, rows), 0))
    table = [sampled(rows, at) for at in range(len(names))]
    picked = {
        role: _given(role, text, header) for role in Columns._fields if (text := getattr(options, role))
    }
    if len(used := [at for at in picked.values() if at >= 0]) > len(set(used)):
        raise Unreadable("one column is named for two purposes. Check --source, --target and the like.")

    def offer(role: str, candidates: Sequence[int]) -> None:
        if role not in picked and (free := [at for at in candidates if at not in picked.values()]):
            picked[role] = free[0]

    for role, end in zip(("source", "target"), _named_ends(names, table), strict=True):
        offer(role, end)
    ops = [each.at for each in table if _holds_ops(names[each.at], each)]
    if len(table) > 2:
        roles = find_roles([name * (each.kind != CLOCK) for name, each in zip(names, table, strict=True)])
        offer("op", roles.op)
        offer("label", roles.label)
        offer("op", ops)
        offer("time", roles.time + named("maybe_time", names) if header else _unnamed_times(table))
    free = [each for each in table if each.at not in picked.values()]
    unlikely = [at for at, name in enumerate(names) if header and _NOT_AN_ID.fullmatch(plain(name))]
    unlikely += named("relation", names)
    likely = [each for each in free if each.at not in unlikely and (each.texts or not rows)]
    missing = [role for role in ("source", "target") if role not in picked]
    free = likely if len(likely) >= len(missing) else free
    is_checked = not (is_sure or options.source or options.target)
    if len(free) < len(missing) or (is_checked and len(missing) == 1 < len(free)):
        raise Unreadable(f"cannot tell which columns are an edge's ends. {NAME_THEM}.")
    picked.update((role, free.pop(0).at) for role in missing)
    if is_checked:
        ends = table[picked["source"]], table[picked["target"]]
        picked["source"], picked["target"], relation = checked_ends(ends, free, names, not missing)
        offer("label", [relation] * (relation >= 0))
    between = range(picked["source"] + 1, picked["target"])
    offer("label", [at for at in named("relation", names) if at in between and table[at].kind == TEXT])
    if picked.get("label") in ops and not (options.label or "op" in picked):
        label = table[picked["label"]]
        if any(OP_WORDS.get(text.lower(), INSERT) != INSERT for text in label.distinct):
            raise Unreadable(f"its labels may be ops. Pass --op {label.at + 1} if they are, or --op none.")
    return Columns(**picked)


def _given(role: str, column: str, header: Row | None) -> int:
    if column == NO_COLUMN:
        return -1
    if column.isdecimal():
        if not 0 < float(column) < 2**31:
            raise Unreadable(f"--{role} {column} names no column. They are numbered from 1.")
        return int(column) - 1
    for spelled in (str, plain):
        if spelled(column) in (names := [spelled(name) for name in header or ()]):
            return names.index(spelled(column))
    known = f"The header has {', '.join(map(excerpt, header[:20]))}" if header else "No header has it"
    raise Unreadable(f"--{role} {excerpt(column)} names no column. {known}; a number from 1 also works.")


def _named_ends(names: Row, table: Sequence[Sampled]) -> tuple[list[int], list[int]]:
    """Find the ends by name, though not a `start` that holds times. Of several, take the first like pair."""
    names = [name * (each.kind not in (DATES, CLOCK)) for name, each in zip(names, table, strict=True)]
    sources, targets, *_ = find_roles(names)
    if len({plain(names[at]).endswith("id") for at in sources + targets}) > 1:  # as in from, to, object_id
        sources, targets = named("source", names) or sources, named("target", names) or targets

    def likeness(pair: tuple[int, int]) -> tuple[bool, bool]:
        one, other = table[pair[0]], table[pair[1]]
        return one.kind == other.kind, one.kind != TEXT or not one.distinct.isdisjoint(other.distinct)

    best = max(itertools.product(sources, targets), key=likeness, default=None)
    return ([best[0]], [best[1]]) if best else (sources, targets)


def _holds_ops(name: str, column: Sampled) -> bool:
    words = [text.lower() for text in column.texts]
    if named("deleted", [name]) and DELETED_WORDS.keys() >= set(words):
        return True
    ops = [word for word in words if word in OP_WORDS]
    if len(ops) <= 0.6 * len(words) or (name and _NOT_AN_ID.fullmatch(plain(name))):
        return False
    return bool(
        set(ops) - AMBIGUOUS_WORDS or (named("maybe_op", [name]) and len(set(map(OP_WORDS.get, ops))) > 1)
    )


def _unnamed_times(table: Sequence[Sampled]) -> list[int]:
    """Return the last column, if it holds Unix times or dates, and the first, if it holds dates."""
    found = [each.at for each in (table[-1], table[0]) if each.kind == DATES]
    return [table[-1].at] if nearly_all(_UNIX_TIME, table[-1].texts) else found
