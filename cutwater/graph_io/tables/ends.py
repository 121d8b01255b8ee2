"""Checks that the two columns which were picked look like the ends of edges, and that no others do more so.

The ends of edges are ids of one kind, and share values. A bipartite graph's do not, so unlike ends alone are
no fault: a doubt also takes a column that cannot hold ids, or a better pair.
"""

import itertools
import re
from collections import Counter
from collections.abc import Sequence

from cutwater.graph_io.chunk import Unreadable, excerpt
from cutwater.graph_io.fields import are_twins, plain
from cutwater.graph_io.tables.values import FRACTIONS, INTEGERS, MANY, TEXT, Row, Sampled, range_ratio, style

NAME_THEM = "Name the ends with --source and --target"
_UNPAIRED = re.compile(r"[\w.]*[(\[{][^)\]}]*|[^(\[{]*[)\]}]+,?")
"""A text that opens a bracket and does not close it, or the other way round."""
_LIKE_RANGE, _UNLIKE_RANGE = 2, 8
"""Ratios of two columns' largest integers."""
_UNIX_TIMES = 10**8

Pair = tuple[Sampled, Sampled]


def checked_ends(ends: Pair, others: Sequence[Sampled], names: Row, are_named: bool) -> tuple[int, int, int]:
    """Return the positions of the ends, and of a relation that stands between them or -1, or else stop.

    `others` are the columns that have no role. Ends that `are_named` need only be able to hold ids.
    """
    source, target = ends
    if not (source.texts and target.texts):
        return source.at, target.at, -1
    for end in ends:
        if 2 * len(cut := list(filter(_UNPAIRED.fullmatch, end.texts))) > len(end.texts):
            raise Unreadable(
                f"{excerpt(cut[0])} looks like a piece of an id or of a list, as its bracket has no partner. "
                "Save the file with a tab between the two ids of each edge."
            )
    unfit, cause = _unfit(ends, others, names) or (None, "")
    able = sorted(each for each in (*ends, *others[:MANY]) if each.holds_ids and each.texts and each != unfit)
    pairs = list(itertools.combinations(able, 2))
    if cause:  # only evidence makes a pair an example
        ids = [each for each in able if plain(names[each.at]).endswith("id")]
        rivals = [pair for pair in pairs if _are_alike(pair) or list(pair) in (ids, able)]
    else:
        rivals = [] if are_named else [pair for pair in pairs if is_better(pair, ends)]
    twins = [(a, b) for a, b in itertools.permutations(able, 2) if are_twins(names[a.at], names[b.at])]
    if len(twins) == 1 and (cause or rivals or (not are_named and any(end in twins[0] for end in ends))):
        return twins[0][0].at, twins[0][1].at, -1
    advice = NAME_THEM
    if not (cause or are_named) and others and _is_relation(source, target, tail := others[0]):
        if tail.kind == TEXT and _shared((source, tail)) > len(tail.distinct) // MANY and not any(names):
            return source.at, tail.at, target.at
        if rivals or 2 * len(target.distinct) <= len(tail.distinct) + 1:
            cause = f"column {target.at + 1} may be a relation"
            advice += f", as in --source {source.at + 1} --target {tail.at + 1} --label {target.at + 1}"
    elif source.at == 0 and {text.lower() for text in source.distinct} <= {"i", "d"}:
        advice = "If those are ops, pass --op 1"
    elif rivals:
        one, other = max(rivals, key=_shared)
        advice += f", as in --source {one.at + 1} --target {other.at + 1}"
    if not (cause or rivals):
        return source.at, target.at, -1
    raise Unreadable(
        f"columns {source.at + 1} and {target.at + 1} would give the edge from {excerpt(source.texts[0])} to "
        f"{excerpt(target.texts[0])}, but {cause or 'two others look more like the ends of edges'}. {advice}."
    )


def is_better(rival: Pair, ends: Pair) -> bool:
    """Whether a pair looks like ends, and each column that it would replace looks like something else."""
    added = [each for each in rival if each not in ends]
    if not (added and all(each.is_varied for each in added) and _are_alike(rival)):
        return False
    is_long, is_after = len(ends[0].texts) >= MANY, rival[0].at > ends[0].at
    if is_after and ends[0].counts_rows and (is_long or _shared(rival) > _shared(ends)):
        return True
    are_integers = is_long and ends[0].kind == ends[1].kind == INTEGERS
    if range_ratio(*ends) <= _UNLIKE_RANGE if are_integers else _shared(ends):
        return False
    fewest, top = min(len(each.distinct) for each in added), max(rival[0].numbers, default=0)
    by_chance = fewest // MANY if rival[0].kind == TEXT else fewest // 2 if is_after and is_long else fewest
    return _shared(rival) > by_chance or all(
        min(each.numbers, default=0) > _UNIX_TIMES > top or 2 * len(each.distinct) <= fewest
        for each in ends
        if each not in rival
    )


def _unfit(ends: Pair, others: Sequence[Sampled], names: Row) -> tuple[Sampled, str] | None:
    """Find an end that cannot be one, and say why."""
    source, target = ends
    third = next((each for each in others if each.holds_ids), None)
    if source.kind == target.kind == FRACTIONS and (_shared(ends) or not third):
        return None  # as arXiv's ids are
    for end in ends:
        if not end.holds_ids and (len(names) > 2 or {source.kind, target.kind} == {FRACTIONS, INTEGERS}):
            return end, f"column {end.at + 1} holds {end.kind}"
    if not third or third.at < target.at:
        return None
    is_lettered = all(len(text) == 1 and text.isalpha() for text in source.distinct)
    if is_lettered and not names[source.at] and target.kind == third.kind == INTEGERS:
        return source, f"column {source.at + 1} holds single letters"
    first, *later = (plain(names[each.at]) for each in (source, target, third))
    is_key = len(source.distinct) == len(source.texts) and all(
        name.endswith("id") for name in (first, *later)
    )
    return (source, f"column {source.at + 1} may number the rows") if first == "id" or is_key else None


def _is_relation(head: Sampled, middle: Sampled, tail: Sampled) -> bool:
    """Whether a column has words that repeat, as the kinds of edges do, between two of other ids."""
    is_between = middle.at < tail.at and tail.is_varied and tail.kind in (TEXT, head.kind)
    repeats = middle.kind == TEXT and len(middle.distinct) < min(len(middle.texts), len(tail.distinct) + 1)
    return is_between and repeats and middle.distinct.isdisjoint(head.distinct | tail.distinct)


def _are_alike(pair: Pair) -> bool:
    one, other = pair
    if one.kind != other.kind:
        return False
    if one.kind == INTEGERS:
        return range_ratio(*pair) < _LIKE_RANGE if len(one.texts) >= MANY else _shared(pair) > 1
    return (
        _shared(pair) > 0 or len({Counter(map(style, end.texts)).most_common(1)[0][0] for end in pair}) == 1
    )


def _shared(pair: Pair) -> int:
    return len(pair[0].distinct & pair[1].distinct)
