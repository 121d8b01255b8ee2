"""Finds the fields that make an event among a record's names: by the user's paths, or by the usual names.

The names are those of the value's fields. The key's fields come among them as `key.NAME`, a key that has
none as `key`, headers as `header.NAME`, and a CloudEvent's attributes as `ce_NAME`. A schema adds
`record.type`.
"""

import functools
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from cutwater.graph_io.fields import find_roles, named, plain
from cutwater.graph_io.options import NO_COLUMN
from cutwater.producers.live.decoding.record_types import BRANCHES, TYPE, Path, is_from_schema
from cutwater.producers.live.ingest.mapping import OTHER_FIELDS, TopicMapping
from cutwater.schemas.records.event_record import BadRecord

KEY, HEADER, ATTRIBUTE = "key", "header.", "ce_"
CLOUD_EVENT_TYPE = f"{ATTRIBUTE}type"
UNSETTLED_KEY = "key?"
"""Among a record's names, this says that its key can be read both ways."""
Fields = dict[str, Any]

_WRAPPERS = "value.", "payload.", "data."
_TYPE_HEADER = re.compile("type|eventtype|typeid|messagetype|apicuriovaluemsgtype")
_WATCHED_NAME = re.compile(
    "(?:event|action|op|operation|change|message|record|activity)(?:name|kind)"
    "|(?:action|op|operation|change|message|record|activity)type"
    "|verb|activity|status|state|command"
)
"""Names of fields that are never taken for the op, but may speak of a delete."""
_NESTED_OPS = "@type", "type", "op", "action", "event_type"
"""The fields that are watched beside ends in an object of their own. `@type` is that of a Protobuf Any."""
_MARK_NAME = re.compile("(?:is)?(?:unfollow(?:ed)?|unfriend(?:ed)?|deleted|removed)(?:at|on)?")


class Unsettled(BadRecord):
    """A record that cannot be read and may be a delete, so it is not passed unless the user says so."""


class RecordLayout(NamedTuple):
    """Where records with the same names have each role. An error is that of a record which needs the role."""

    source: Path | BadRecord
    target: Path | BadRecord
    vertex: Path | BadRecord
    op: Path | BadRecord | None
    label: Path | BadRecord | None
    time: Path | BadRecord | None
    fields: list[str]
    """The names of the fields that a flag can pick."""
    props: dict[str, Path]
    maybe_ops: Sequence[Path] = ()
    """Fields that are the op only if their values show it."""
    watched: Sequence[Path] = ()
    """Fields that are not taken for the op, but must not name a delete in a record that is an insert."""
    marks: Sequence[Path] = ()
    """Fields such as `deleted_at`, which may mark a delete by being set."""

    @property
    def has_ends(self) -> bool:
        return isinstance(self.source, tuple) and isinstance(self.target, tuple)

    @property
    def is_typed(self) -> bool:
        """Whether these are records of a type that has a name."""
        return any(name == CLOUD_EVENT_TYPE or is_from_schema(name) for name in self.fields)


def layout_of(all_names: Sequence[str], mapping: TopicMapping, has_data: bool = True) -> RecordLayout:
    """Find the role of each field in records with these names.

    A CloudEvent with no data goes by its type, whichever field has the op of those with data.
    """
    names = [name for name in all_names if name not in (BRANCHES, UNSETTLED_KEY)]
    own = [name for name in names if not (name.startswith(HEADER) or is_from_schema(name))]

    def given(flag: str) -> Path | BadRecord | None:
        if (text := getattr(mapping, flag)) in (None, NO_COLUMN):
            return None
        paths = (path_of(each.strip(), names) for each in (text, *text.split(",")))
        return next(filter(None, paths), None) or _lacking(f"no field {text!r}", flag, names)

    def usual(flag: str, *choices: list[str]) -> Path | BadRecord | None:
        if getattr(mapping, flag) is not None:
            return given(flag)
        return next(((name,) for found in choices for name in found), None)

    source, target = (given(flag) or _end(flag, own) for flag in ("source", "target"))
    vertex = source if mapping.source else _vertex(own, source, target)
    ops = (_named(role, own) for role in ("op", "action", "deleted"))
    op = None if mapping.fixed_op else usual("op", *ops)
    if {"before", "after", "op"} <= set(names) and mapping.source is None:
        op = BadRecord("it is a Debezium change event: read this topic with `cutwater debezium`")
    # Beside --source, a `relation` is no label unless it is asked for: edges may have been sent without it.
    labels = _named("label", own) if mapping.source else _in_role("label", own)
    label = None if mapping.fixed_label else usual("label", labels)
    layout = RecordLayout(source, target, vertex, op, label, usual("time", _in_role("time", own)), names, {})
    if not has_data:
        op = (CLOUD_EVENT_TYPE,) if mapping.fixed_op in (None, "insert") else None
        layout = layout._replace(op=op, time=layout.time if isinstance(layout.time, tuple) else None)
    elif not (mapping.fixed_op or mapping.op):
        layout = _with_signs_of_ops(layout, own)
    layout = layout._replace(props=_props(names, mapping, layout))
    return _without_key(layout) if UNSETTLED_KEY in all_names else layout


def required(path: Path | BadRecord) -> Path:
    if isinstance(path, BadRecord):
        raise type(path)(*path.args)  # a layout is kept, and a traceback must not grow on it
    return path


def _with_signs_of_ops(layout: RecordLayout, own: Sequence[str]) -> RecordLayout:
    """Add the fields that may show a delete. A union that is one of the ends only says what that end is."""
    ends = [path for path in (layout.source, layout.target) if isinstance(path, tuple)]
    is_nested = len(ends) == 2 and ends[0][0] == ends[1][0]
    of_ends = () if is_nested else tuple(f"{TYPE}.{path[0]}." for path in ends)
    types = [name for name in layout.fields if is_from_schema(name) and not f"{name}.".startswith(of_ends)]
    headers = [
        name for name in layout.fields if name.startswith(HEADER) and is_op_header(name[len(HEADER) :])
    ]
    events = [name for name in own if name == CLOUD_EVENT_TYPE]
    maybe_ops = [(name,) for name in (*_named("maybe_op", own), *events, *headers, *types)]
    signs = *_named("op", own), *_named("action", own), *_matching(_WATCHED_NAME, own)
    watched: list[Path] = [(name,) for name in signs if (name,) != layout.op]
    watched += [(*ends[0][:-1], name) for name in _NESTED_OPS] if is_nested else []
    watched += [path for path in maybe_ops if layout.op or path == layout.label]
    marks = [(name,) for name in _matching(_MARK_NAME, own) if (name,) != layout.op]
    maybe_ops = [path for path in maybe_ops if path not in watched]
    return layout._replace(maybe_ops=maybe_ops, watched=watched, marks=marks)


def _without_key(layout: RecordLayout) -> RecordLayout:
    """The layout of records whose keys can be read both ways: one that needs its key stops the topic."""
    doubt = Unsettled(
        "its key can be read both as Java's integer and as text or a registry's record, and the topic's "
        "other records do not show which: give --key-format integer or --key-format text"
    )

    def is_in_key(path: object) -> bool:
        return isinstance(path, tuple) and f"{'.'.join(path)}.".startswith(f"{KEY}.")

    roles: dict[str, Any] = {name: doubt for name, path in layout._asdict().items() if is_in_key(path)}
    if any(map(is_in_key, layout.props.values())):
        roles["source"] = doubt
    return layout._replace(**roles)


@functools.lru_cache(1024)
def is_op_header(name: str) -> bool:
    """Whether a header may hold the op. Spring and Apicurio put the name of a record's class in one."""
    return bool(named("op", [name]) or named("action", [name]) or _TYPE_HEADER.fullmatch(plain(name)))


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
    """Stands in a column for a field that the record lacks."""


def id_in(value: Any) -> Any:
    """The value itself, or the id of an object, which stands for it. An object with no id gives Missing."""
    while isinstance(value, dict):
        value = value.get(id_field(value), Missing)
    return value


def id_field(fields: Fields) -> str | None:
    """The field that has an object's id, as in `"follower": {"id": 7, "name": "Ann"}`."""
    return "id" if "id" in fields else _only_id(tuple(fields))


@functools.lru_cache(1024)
def _only_id(names: tuple[str, ...]) -> str | None:
    return found[0] if len(found := _named("vertex", names)) == 1 else None


def _found(find: Callable[[list[str]], list[int]], names: Sequence[str]) -> list[str]:
    """The names whose positions `find` gives: among the value's fields, or else with those of the key."""
    own = [name for name in names if not name.startswith(f"{KEY}.")]
    bare = [name.removeprefix(f"{KEY}.") for name in names]
    return [own[at] for at in find(own)] or [names[at] for at in find(bare)]


def _named(role: str, names: Sequence[str]) -> list[str]:
    return _found(functools.partial(named, role), names)


def _in_role(role: str, names: Sequence[str]) -> list[str]:
    return _found(lambda own: getattr(find_roles(own), role), names)


def _matching(pattern: re.Pattern[str], names: Sequence[str]) -> list[str]:
    return _found(lambda own: [at for at, name in enumerate(own) if pattern.fullmatch(plain(name))], names)


def _end(flag: str, names: Sequence[str]) -> Path | BadRecord:
    if len(found := _in_role(flag, names)) > 1:
        return _lacking(f"several fields that may be the {flag}", flag, found)
    return (found[0],) if found else _lacking(f"no field with a usual name for the {flag}", flag, names)


def _vertex(names: Sequence[str], source: Path | BadRecord, target: Path | BadRecord) -> Path | BadRecord:
    """Where a vertex delete has its id. Beside a more telling name, `id` may be the record's own."""
    if isinstance(source, tuple) and isinstance(target, tuple):
        return ("id",) if source == ("src",) and "id" in names else source
    found = _named("vertex", names)
    if len(found := [name for name in found if plain(name) != "id"] or found) > 1:
        return _lacking("several fields that may be the vertex", "source", found)
    if found:
        return (found[0],)
    return (KEY,) if isinstance(source, BadRecord) and KEY in names else source


def _lacking(what: str, flag: str, names: Sequence[str]) -> BadRecord:
    return BadRecord(f"it has {what}: give --{flag} one of {list(names)!a:.300}")


def _props(names: Sequence[str], mapping: TopicMapping, layout: RecordLayout) -> dict[str, Path]:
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
            added = f"{KEY}.", HEADER, ATTRIBUTE, TYPE
            props |= {name: (name,) for name in names if name not in used and not name.startswith(added)}
        elif path := path_of(text, names):
            props[text] = path
    return props
