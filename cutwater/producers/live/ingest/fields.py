"""Finds the fields that make an event among a record's names: by the user's paths, or by the usual names.

The names are those of the value's fields. The key's fields come among them as `key.NAME`, a key that has
none as `key`, headers as `header.NAME`, and a CloudEvent's attributes as `ce_NAME`.
"""

import re
from collections.abc import Sequence
from operator import itemgetter
from typing import Any, NamedTuple

from cutwater.producers.files import columns
from cutwater.producers.files.columns import plain
from cutwater.producers.files.options import NO_COLUMN
from cutwater.producers.live.decoding.uniform import UniformObjects
from cutwater.producers.live.ingest.mapping import OTHER_FIELDS, TopicMapping
from cutwater.schemas.event_record import BadRecord

KEY, HEADER, ATTRIBUTE = "key", "header.", "ce_"
Fields = dict[str, Any]
Path = tuple[str, ...]

_WRAPPERS = "value.", "payload.", "data."
_VERTEX_NAME = re.compile("(?:node|vertex|user|account)?id|node|vertex|user|account")
_SURE_OP_NAME = re.compile(f"{columns.OP_NAME.pattern}|action")
DELETED_NAME = re.compile("(?:is)?(?:deleted|removed)")
_MAYBE_OP_NAME = re.compile(f"{columns.MAYBE_OP_NAME.pattern}|cetype")
_TIME_NAMES = (
    re.compile("(?:event|unix)?(?:time|timestamp|ts|datetime)(?:ms|us|ns|millis)?|t|occurredat|cetime"),
    re.compile("(?:event)?date|creation(?:time|timestamp|date)|createdat"),
)
"""The time of the event comes before what may be the time of its row."""


class Layout(NamedTuple):
    """Where records with the same names have each role. An error is that of a record which needs the role."""

    source: Path | BadRecord
    target: Path | BadRecord
    vertex: Path | BadRecord
    op: Path | BadRecord | None
    maybe_ops: list[str]
    """Fields that are the op only if their values show it."""
    label: Path | BadRecord | None
    time: Path | BadRecord | None
    props: dict[str, Path]


def layout_of(names: Sequence[str], mapping: TopicMapping) -> Layout:
    own = [name for name in names if not name.startswith(HEADER)]

    def given(flag: str) -> Path | BadRecord | None:
        if (text := getattr(mapping, flag)) in (None, NO_COLUMN):
            return None
        return path_of(text, names) or _lacking(f"no field {text!r}", flag, names)

    def usual(flag: str, *patterns: re.Pattern[str]) -> Path | BadRecord | None:
        if getattr(mapping, flag) is not None:
            return given(flag)
        return next(((name,) for pattern in patterns for name in _named(pattern, own)), None)

    source = given("source") or _end(columns.SOURCE_NAME, "source", own)
    target = given("target") or _end(columns.TARGET_NAME, "target", own)
    vertex = source if mapping.source else _vertex(own, source, target)
    op = None if mapping.fixed_op else usual("op", _SURE_OP_NAME, DELETED_NAME)
    if {"before", "after", "op"} <= set(names) and mapping.source is None:
        op = BadRecord("it is a Debezium change event: read this topic with `cutwater debezium`")
    maybe_ops = [] if mapping.fixed_op or mapping.op or op else _named(_MAYBE_OP_NAME, own)
    label = None if mapping.fixed_label else usual("label", columns.LABEL_NAME)
    layout = Layout(source, target, vertex, op, maybe_ops, label, usual("time", *_TIME_NAMES), {})
    return layout._replace(props=_props(names, mapping, layout))


def path_of(text: str, names: Sequence[str]) -> Path | None:
    """The longest name that starts a dotted path, and the rest of the path. A name may have dots itself."""
    bare = next((text.removeprefix(each) for each in _WRAPPERS if text.startswith(each)), text)
    for spelled in str, plain:
        known = {spelled(name): name for name in reversed(names)}
        for whole in text, bare, ATTRIBUTE + text, f"{KEY}.{text}":
            steps = whole.split(".")
            for count in range(len(steps), whole.startswith(f"{KEY}."), -1):
                if name := known.get(spelled(".".join(steps[:count]))):
                    return name, *steps[count:]
    return None


class Missing:
    """In a column: the record lacks the field."""


def column_of(documents: Sequence[Any], path: Path) -> Sequence[Any]:
    """Each document's value at the path. Under a null, it is None."""
    for name in path:
        if isinstance(documents, UniformObjects):
            documents = documents.column(name) or [Missing] * len(documents)
            continue
        try:
            documents = list(map(itemgetter(name), documents))
        except (KeyError, TypeError):
            documents = [_step(each, name) for each in documents]
    return documents


def id_field(fields: Fields) -> str | None:
    """The field that has an object's id, as in `"follower": {"id": 7, "name": "Ann"}`."""
    found = ["id"] if "id" in fields else _named(_VERTEX_NAME, list(fields))
    return found[0] if len(found) == 1 else None


def _step(document: Any, name: str) -> Any:
    if isinstance(document, dict):
        return document.get(name, Missing)
    return None if document is None else Missing


def _named(pattern: re.Pattern[str], names: Sequence[str]) -> list[str]:
    """The value's names that match, or else the key's."""
    found = [name for name in names if pattern.fullmatch(plain(name.removeprefix(f"{KEY}.")))]
    return [name for name in found if not name.startswith(f"{KEY}.")] or found


def _end(pattern: re.Pattern[str], flag: str, names: Sequence[str]) -> Path | BadRecord:
    """Of several usual names, Cutwater's own counts, or else the only id: `source` may be "web"."""
    found = _named(pattern, names)
    ids = [name for name in found if plain(name).endswith("id")]
    for choice in found, [name for name in found if name in ("src", "dst")], ids:
        if len(choice) == 1:
            return (choice[0],)
    if found:
        return _lacking(f"several fields that may be the {flag}", flag, found)
    return _lacking(f"no field with a usual name for the {flag}", flag, names)


def _vertex(names: Sequence[str], source: Path | BadRecord, target: Path | BadRecord) -> Path | BadRecord:
    """Where a vertex delete has its id. Beside a more telling name, `id` may be the record's own."""
    if isinstance(source, tuple) and isinstance(target, tuple):
        return ("id",) if source == ("src",) and "id" in names else source
    found = _named(_VERTEX_NAME, names)
    if len(found := [name for name in found if plain(name) != "id"] or found) > 1:
        return _lacking("several fields that may be the vertex", "source", found)
    if found:
        return (found[0],)
    return (KEY,) if isinstance(source, BadRecord) and KEY in names else source


def _lacking(what: str, flag: str, names: Sequence[str]) -> BadRecord:
    return BadRecord(f"it has {what}: give --{flag} one of {list(names)!a:.300}")


def _props(names: Sequence[str], mapping: TopicMapping, layout: Layout) -> dict[str, Path]:
    """Each prop's name and path. One that these records lack is left out, as a schema may gain it later.

    With no --props, a field named `props` is kept whole, as in the graph's own records.
    """
    if not mapping.props:
        return {"props": ("props",)} if "props" in names else {}
    props: dict[str, Path] = {}
    for text in (each.strip() for given in mapping.props for each in given.split(",")):
        if text == OTHER_FIELDS:
            roles = layout.source, layout.target, layout.op, layout.label
            used = {path[0] for path in roles if isinstance(path, tuple)} | {KEY}
            added = f"{KEY}.", HEADER, ATTRIBUTE
            props |= {name: (name,) for name in names if name not in used and not name.startswith(added)}
        elif path := path_of(text, names):
            props[text] = path
    return props
