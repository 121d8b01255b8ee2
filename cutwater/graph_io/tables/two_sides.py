"""Decides whether a table's sources and targets are two kinds of thing, such as users and films.

Only a flag or the table's own id spaces settle that. Other signs stop the reading, if an id may be on both
sides: user 1 and film 1 would silently become one vertex.
"""

import re
from collections.abc import Sequence

from cutwater.graph_io.chunk import Unreadable
from cutwater.graph_io.fields import id_space, words_in
from cutwater.graph_io.options import ReadOptions
from cutwater.graph_io.tables.columns import Columns
from cutwater.graph_io.tables.values import INTEGERS, MANY, Row, range_ratio, sampled, values

_THING = re.compile(
    r"(?:item|movie|film|product|book|isbn|song|track|artist|album|game|anime|video|business|tag|group|post"
    r"|paper|article|course|recipe|venue|project|repo|drug|disease|document|order|store|forum)s?(?:id)?"
)
_RELATIVE = re.compile(
    r"(?:src|dst|source|target|from|start|end|dest|origin|sender|receiver|recipient|follow|friend|neighbo"
    r"|parent|child|manager|boss|supervisor|mentor|partner|contact|peer|alter|other|next|prev|related|similar"
    r"|ref|cit|reply|link|head|tail|left|right|first|second|row|col|winner|loser|seller|trust|subject)\w*"
)
"""Words that say how one vertex stands to another of its own kind."""
_RATING = re.compile(r"0\.5|[1-4](?:\.[05])?|5(?:\.0)?")
_UNEVEN_RANGES = 1.3
"""The largest ids of two ends of one kind seldom differ by this factor."""
_PARTIAL_SAMPLE = 900
"""A sample with this many rows is probably not the whole table."""


def find_sides(
    header: Row | None, rows: Sequence[Row], columns: Columns, options: ReadOptions
) -> tuple[str, str] | None:
    """Return the id spaces of the two sides, if the header gives them. Raises Unreadable if in doubt."""
    names = [header[at] if header and at < len(header) else "" for at in columns[:2]]
    spaces = id_space(names[0]), id_space(names[1])
    if options.bipartite is not False and spaces[0] != spaces[1]:
        return spaces
    if options.bipartite is not None:
        return None
    source, target = (sampled(rows, at) for at in columns[:2])
    are_numbers = source.kind == target.kind == INTEGERS
    if source.distinct.isdisjoint(target.distinct) and not (are_numbers and len(rows) >= _PARTIAL_SAMPLE):
        return None
    is_guessed = are_numbers and not (options.source and options.target)
    has_loop = any(map(str.__eq__, source.texts, target.texts))
    is_uneven = has_loop or (len(rows) >= MANY and range_ratio(source, target) > _UNEVEN_RANGES)
    has_ratings = is_guessed and is_uneven and _are_ratings(values(rows, 2))
    nouns, are_ids = _unlike_nouns(*names), all(name.lower().endswith("id") for name in names)
    has_signs = any(map(_THING.fullmatch, nouns)) or has_ratings or (is_guessed and (are_ids or has_loop))
    # A table with more columns than names, as JODIE's, is read as its first two columns spell it.
    if (nouns and has_signs and all(header[1:])) if header else (has_ratings and columns.time == 3):
        raise Unreadable(
            "its sources and targets seem to be two kinds of thing, as users and films are, "
            "and an id may be on both sides. Pass --bipartite to keep the sides apart, "
            "or --no-bipartite if equal ids are one vertex."
        )
    return None


def _unlike_nouns(*names: str) -> list[str]:
    """Return the words that set two names apart, if each has one, and none is a word for a relative."""
    one, other = ({word[:4]: word for word in words_in(name) if len(word.encode()) > 2} for name in names)
    nouns = [(one | other)[stem] for stem in one.keys() ^ other.keys()]
    are_related = one.keys() <= other.keys() or other.keys() <= one.keys()
    return [] if are_related or any(map(_RELATIVE.fullmatch, nouns)) else nouns


def _are_ratings(texts: list[str]) -> bool:
    """Whether the values are stars up to five. Most counts are 1, and most ratings are higher."""
    return all(map(_RATING.fullmatch, texts)) and len(set(texts)) > 2 and 3 * texts.count("1") < len(texts)
