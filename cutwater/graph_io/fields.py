"""The names that an event's fields go by, and the words for its op, in files, data frames and topics alike.

Names are compared without their letter case and separators, so `From Node`, `from_node` and `fromNode` are
one name. Nothing here looks at values: `tables.columns` does that for tables.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT

OP_WORDS = {
    **dict.fromkeys(("+1", "1", "+", "i", "insert", "inserted", "add", "added"), INSERT),
    **dict.fromkeys(("create", "created", "follow", "followed"), INSERT),
    **dict.fromkeys(("-1", "-", "d", "del", "delete", "deleted", "remove", "removed"), DELETE),
    **dict.fromkeys(("unfollow", "unfollowed"), DELETE),
    "delete_vertex": DELETE_VERTEX,
}
AMBIGUOUS_WORDS = {"1", "-1", "-", "i", "d"}
"""These do not show that a column has ops: 1 and -1 may be weights, a dash a gap, and a letter anything."""
EXPECTED_OPS = "expected insert, delete, delete_vertex, +1 or -1"
DELETED_WORDS = {"true": DELETE, "1": DELETE, "false": INSERT, "0": INSERT, "": INSERT}
"""The ops that the values of a field such as `is_deleted` stand for."""

_SOURCES = "src|source|from|start|follower|sender|origin|subject"
_TARGETS = "dst|dest|destination|target|tgt|to|end|followe[ed]|following|receiver|recipient|object"
_AFFIX = "(?:node|vertex|user|account)?(?:id|name)?"
_ENTITY = "(?:entity|type)?(?:id|name)?"
_NAMES = {
    "source": [f"{_AFFIX}(?:{_SOURCES}){_AFFIX}"],
    "target": [f"{_AFFIX}(?:{_TARGETS}){_AFFIX}"],
    "head": [f"(?:head|h|e1|entity1){_ENTITY}"],
    "tail": [f"(?:tail|t|e2|entity2){_ENTITY}"],
    "relation": [f"(?:rel|relation|relationship|r|predicate|interaction){_ENTITY}"],
    "label": ["label|edgelabel"],
    "op": ["op|operation"],
    "action": ["action"],
    "maybe_op": ["action|event|eventtype|change|type|kind"],
    "deleted": ["(?:is)?(?:deleted|removed)"],
    "time": [  # the time of the event comes before what may be the time of its row
        "(?:event|unix)?(?:time|timestamp|ts|datetime)(?:ms|us|ns|millis)?|t|occurredat|cetime",
        "(?:event|unix)?date|creation(?:time|timestamp|ts|date|datetime)|createdat",
    ],
    "maybe_time": ["day|month|year"],
    "props": ["props"],
    "vertex": ["(?:node|vertex|user|account)?id|node|vertex|user|account"],
}
"""Each role's patterns for plain names, the most telling first."""

_OPPOSITES = (
    (f"{_SOURCES}|orig", _TARGETS),
    *(pair.split("/") for pair in ("row/col", "citing/cited", "caller/callee", "pickup/dropoff")),
    ("von|quelle|absender|start", "nach|zu|an|ziel|empfänger"),
    (
        "de|desde|da|source|origine|origen|origem|fuente|sorgente",
        "à|a|vers|hasta|para|cible|destino|destinazione",
    ),
    ("remitente|remetente|mittente|expéditeur|seguidor", "destinatario|destinatário|destinataire|seguido"),
    ("van|bron|afzender|fra|från|källa|kilde|lähde", "naar|doel|ontvanger|til|till|mål|kohde"),
    ("od|z|źródło|zdroj|kaynak|kimden", "do|cel|cíl|hedef|kime"),
    ("от|из|откуда|источник|отправитель", "до|к|куда|цель|получатель"),
    ("起点|源|来源|始点|출발", "终点|目标|終点|도착"),
)
"""Words that name the ends only as a pair, in names that are otherwise the same."""
_OF_AN_END = re.compile(
    r".*(?:time|date|stamp|lat|latitude|lon|lng|longitude|type|kind|label|status|balance|amount|currency)"
    r"|at|on|ts|ms|day|month|year|hour|port|x|y|pos|position|offset|value|count|degree|weight|version"
)
"""What is left of a name such as `start_time` or `src_port`, which describes an end and is no id of it."""
_NEO4J_END = re.compile(r".*:(START|END)[_ ]?ID(?:\((.*)\))?(?:\{.*\})?", re.IGNORECASE)
_WORD = re.compile(r"\d+|[A-Z]+(?![^\W\d_A-Z])|[^\W\d_][^\W\d_A-Z]*")


class Roles(NamedTuple):
    """The positions of the names that fit each role best. Several are a tie, which names cannot settle."""

    source: list[int]
    target: list[int]
    op: list[int]
    label: list[int]
    time: list[int]


def plain(name: str) -> str:
    """Return a name without its letter case, spaces and marks."""
    return re.sub(r"[\W_]", "", name.casefold())


def words_in(name: str) -> list[str]:
    """Split a name at its marks, capitals and digits, into lower-case words."""
    return [word.casefold() for word in _WORD.findall(name)]


def named(role: str, names: Sequence[str]) -> list[int]:
    """Return the positions of the names that have the most telling of a role's patterns."""
    plains = list(map(plain, names))
    found = ([at for at, name in enumerate(plains) if re.fullmatch(each, name)] for each in _NAMES[role])
    return next(filter(None, found), [])


def find_roles(names: Sequence[str]) -> Roles:
    """Find the roles among the names of a table's columns, or of a record's fields.

    The ends are Neo4j's, or have the usual names, or are a knowledge graph's head and tail, or differ only
    in opposite words, as `from_dock_id` and `to_dock_id` do. The first rule that finds both ends counts.
    """
    label, usual = named("label", names), (named("source", names), named("target", names))
    marks = [(match[1].upper() if (match := _NEO4J_END.fullmatch(name)) else "") for name in names]
    triple = named("head", names), named("tail", names)
    if "START" in marks and "END" in marks:
        ends = [marks.index("START")], [marks.index("END")]
        label = [at for at, name in enumerate(names) if name.upper().endswith(":TYPE")] or label
    elif all(usual):
        ends = usual
    elif all(triple) and (relation := named("relation", names)):
        ends, label = triple, relation
    else:
        ends = _opposite_names(names) or usual
    source, target = (_likeliest_ids(end, names) for end in ends)
    time = [at for at in named("time", names) if at not in target]
    return Roles(source, target, named("op", names), label, time)


def are_twins(first: str, second: str) -> bool:
    """Whether two names differ only as `gene1` and `gene2`, or `protein_a` and `protein_b`, do."""
    one, other = words_in(first), words_in(second)
    differing = [pair for pair in zip(one, other, strict=False) if pair[0] != pair[1]]
    return len(one) == len(other) > 1 and differing in ([("1", "2")], [("a", "b")])


def id_space(name: str) -> str:
    """Return the id space that a name such as Neo4j's `:START_ID(Person)` gives, or an empty string."""
    return (match[2] or "") if (match := _NEO4J_END.fullmatch(name)) else ""


def op_words(name: str) -> dict[str, int]:
    """Return the op of each lower-case word in the op's column, if the column has this name."""
    return DELETED_WORDS if named("deleted", [name]) else OP_WORDS


def _opposite_names(names: Sequence[str]) -> tuple[list[int], list[int]] | None:
    split = list(map(words_in, names))

    def rests(pattern: str) -> dict[str, int]:
        return {
            "".join(words[:at] + words[at + 1 :]): position
            for position, words in enumerate(split)
            for at, word in enumerate(words)
            if re.fullmatch(pattern, word)
        }

    for sources, targets in (map(rests, pair) for pair in _OPPOSITES):
        shared = [rest for rest in sources if rest in targets and not _OF_AN_END.fullmatch(rest)]
        if shared := [rest for rest in shared if sources[rest] != targets[rest]]:
            return [sources[rest] for rest in shared], [targets[rest] for rest in shared]
    return None


def _likeliest_ids(found: list[int], names: Sequence[str]) -> list[int]:
    """Of several names for an end, prefer Cutwater's own, and then an id's: `source` may hold "web"."""
    own = [at for at in found if names[at] in ("src", "dst")]
    return own or [at for at in found if plain(names[at]).endswith("id")] or found
