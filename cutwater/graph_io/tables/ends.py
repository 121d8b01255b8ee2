"""Checks that the two columns which were picked look like the ends of edges, and that no others do more so.

The ends of edges are ids of one kind, and share values. A bipartite graph's do not, so unlike ends alone are
no fault: a doubt also takes a column that cannot hold ids, or a better pair.
"""

import itertools
import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from cutwater.graph_io.chunk import Unreadable, excerpt
from cutwater.graph_io.fields import OP_WORDS
from cutwater.graph_io.tables.numeric_ids import WHOLE_FLOAT
from cutwater.graph_io.tables.values import INTEGER, NUMBER, Row, nearly_all, style, values

_INTEGERS, _TEXT, _FRACTIONS, _LETTERS = "integers", "text", "fractions", "single letters"
_KINDS = {
    _INTEGERS: re.compile(f"{INTEGER.pattern}|{WHOLE_FLOAT.pattern}"),
    _FRACTIONS: NUMBER,
    "dates": re.compile(
        r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})(?:[T ].*)?|\d\d?(?::\d\d){1,2}"
    ),
    "true and false": re.compile("true|false", re.IGNORECASE),
    "marks": re.compile(r"[!-/:-@\[-`{-~←-⇿]+"),
}
_UNPAIRED = re.compile(r"[\w.]*[(\[{][^)\]}]*|[^(\[{]*[)\]}]+,?")
"""A text that opens a bracket and does not close it, or the other way round."""
_MANY = 20
"""With fewer rows or values, ranges and counts are alike by chance."""
_LIKE_RANGE, _UNLIKE_RANGE = 2, 8
"""Ratios of two columns' largest integers."""
_UNIX_TIMES = 10**8


class _Column(NamedTuple):
    at: int
    texts: list[str]
    distinct: set[str]
    kind: str
    numbers: list[float]  # if it holds integers

    @property
    def holds_ids(self) -> bool:
        return self.kind in (_INTEGERS, _TEXT)

    @property
    def is_varied(self) -> bool:
        return len(self.distinct) >= max(min(len(self.texts) / 3, _MANY), 2)

    @property
    def counts_rows(self) -> bool:
        return len(self.numbers) > 2 and all(b == a + 1 for a, b in itertools.pairwise(self.numbers))

    @property
    def top(self) -> float:
        return max(map(abs, self.numbers), default=0) + 1


Pair = tuple[_Column, _Column]


def checked_ends(
    ends: tuple[int, int], free: Collection[int], names: Row, rows: Sequence[Row], are_named: bool
) -> tuple[int, int]:
    """Return the ends, or others that the header's plain `names` show. Raises Unreadable if in doubt.

    `free` are the other columns that have no role. Ends that `are_named` need only be able to hold ids.
    """
    chosen = _column(rows, ends[0]), _column(rows, ends[1])
    _refuse_cut_ids(chosen)
    others = [column for at in sorted(free)[:_MANY] if (column := _column(rows, at)).texts]
    if not (others and all(end.texts for end in chosen)):
        return ends
    able = sorted(column for column in (*chosen, *others) if column.holds_ids)
    rivals = [pair for pair in itertools.combinations(able, 2) if {pair[0].at, pair[1].at} != set(ends)]
    rivals.sort(key=lambda pair: (_are_alike(pair), _shared(pair)), reverse=True)
    if not (cause := _unfit(chosen, rivals)):
        rivals = [] if are_named else [pair for pair in rivals if _is_better(pair, chosen)]
        if not rivals:
            return ends
        cause = "two others look more like the ends of edges"
    twins = [(one.at, other.at) for one, other in rivals if names and _are_twins(names, one.at, other.at)]
    if len(twins) == 1:
        return twins[0]
    raise Unreadable(
        f"columns {ends[0] + 1} and {ends[1] + 1} would give the edge from {excerpt(chosen[0].texts[0])} to "
        f"{excerpt(chosen[1].texts[0])}, but {cause}. {_advice(chosen, rivals)}"
    )


def are_row_names(rows: Sequence[Row]) -> bool:
    """Whether the first column numbers the rows, and the next two look more like the ends of edges."""
    first, second, third = (_column(rows, at) for at in range(3))
    return first.counts_rows and _is_better((second, third), (first, second))


def _column(rows: Sequence[Row], at: int) -> _Column:
    texts = values(rows, at)
    kind = next((kind for kind, pattern in _KINDS.items() if nearly_all(pattern, texts)), _TEXT)
    numbers = [float(text) for text in texts if kind == _INTEGERS and _KINDS[kind].fullmatch(text)]
    is_tag = at == 0 and all(len(text) == 1 and text.isalpha() for text in texts)
    if is_tag and all(nearly_all(INTEGER, values(rows, later)) for later in (1, 2)):
        kind = _LETTERS
    return _Column(at, texts, set(texts), kind, numbers)


def _shared(pair: Pair) -> int:
    return len(pair[0].distinct & pair[1].distinct)


def _range_ratio(pair: Pair) -> float:
    return max(end.top for end in pair) / min(end.top for end in pair)


def _are_alike(pair: Pair) -> bool:
    one, other = pair
    if one.kind != other.kind:
        return False
    if one.kind == _INTEGERS:
        return _range_ratio(pair) < _LIKE_RANGE if len(one.texts) >= _MANY else _shared(pair) > 1
    return (
        _shared(pair) > 0 or len({Counter(map(style, end.texts)).most_common(1)[0][0] for end in pair}) == 1
    )


def _are_unlike(pair: Pair) -> bool:
    is_wide = pair[0].kind == pair[1].kind == _INTEGERS and len(pair[0].texts) >= _MANY
    return _range_ratio(pair) > _UNLIKE_RANGE if is_wide else not _shared(pair)


def _unfit(chosen: Pair, rivals: list[Pair]) -> str | None:
    if chosen[0].kind == chosen[1].kind == _FRACTIONS and (_shared(chosen) or not rivals):
        return None  # as arXiv's ids are
    return next((f"column {end.at + 1} holds {end.kind}" for end in chosen if not end.holds_ids), None)


def _is_better(rival: Pair, chosen: Pair) -> bool:
    added, dropped = [each for each in rival if each not in chosen], [e for e in chosen if e not in rival]
    if not (_are_alike(rival) and all(column.is_varied for column in added)):
        return False
    is_long, drops_first = len(chosen[0].texts) >= _MANY, dropped[0].at < rival[0].at
    if drops_first and dropped[0].counts_rows and (is_long or _shared(rival) > _shared(chosen)):
        return True
    if not _are_unlike(chosen):
        return False
    fewest = min(len(column.distinct) for column in added)
    if rival[0].kind == _TEXT and _shared(rival) > fewest // _MANY:
        return True
    if drops_first and is_long and 2 * _shared(rival) > max(len(column.distinct) for column in rival):
        return True
    are_times = [min(each.numbers, default=0) > _UNIX_TIMES > rival[0].top for each in dropped]
    return all(are_times) or all(2 * len(each.distinct) <= fewest for each in dropped)


def _are_twins(names: Row, one: int, other: int) -> bool:
    """As `Person1.id` and `Person2.id` are, or `Person.id` twice."""
    return max(one, other) < len(names) and names[one] == names[other].replace("2", "1") != ""


def _advice(chosen: Pair, rivals: list[Pair]) -> str:
    first = chosen[0]
    if first.kind == _LETTERS and {text.lower() for text in first.distinct} <= OP_WORDS.keys():
        return "If those are ops, pass --op 1. Or else name the ends with --source and --target."
    advice = "Name the ends with --source and --target"
    if rivals:
        advice += f", as in --source {rivals[0][0].at + 1} --target {rivals[0][1].at + 1}"
    if first.kind == _LETTERS and len(first.distinct) > 1:
        advice += ", and give --comments the letters of the lines that are no edges"
    return f"{advice}. Ids that have the delimiter in them need quotes."


def _refuse_cut_ids(chosen: Pair) -> None:
    for end in chosen:
        cut = list(filter(_UNPAIRED.fullmatch, end.texts))
        if 2 * len(cut) > len(end.texts):
            raise Unreadable(
                f"{excerpt(cut[0])} looks like a piece of an id or of a list, as its bracket has no partner. "
                "Save the file with a tab between the two ids of each edge."
            )
