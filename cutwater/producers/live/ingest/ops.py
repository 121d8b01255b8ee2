"""Reads each record's op from its fields and its type, and stops at an unknown one, which may be a delete."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from cutwater.graph_io.fields import AMBIGUOUS_WORDS, DELETED_WORDS, named, plain
from cutwater.graph_io.options import NO_COLUMN
from cutwater.jit import Array
from cutwater.producers.live.decoding.record_types import TYPE
from cutwater.producers.live.ingest.fields import Missing, Path, RecordLayout, Unsettled, required
from cutwater.producers.live.ingest.groups import RecordGroup
from cutwater.producers.live.ingest.learned import LearnedFields
from cutwater.producers.live.ingest.mapping import IGNORE, OPS, TopicMapping
from cutwater.producers.live.ingest.words import (
    DOUBT,
    HINT,
    PLAIN,
    REMOVAL,
    Meaning,
    meaning_of,
    spellings,
    unversioned,
)
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT

UNKNOWN = 255
NO_WORD = "null"
KNOWN = INSERT, DELETE, DELETE_VERTEX, IGNORE

_EVERY_OP = {INSERT: "each an insert", DELETE: "each a delete", DELETE_VERTEX: "each a vertex delete"}
_FLAG_WORDS = {word: op for word, op in DELETED_WORDS.items() if word} | {"{}": DELETE, NO_WORD: INSERT}
_WORD_FLAGS = "name it with --insert-word, --delete-word, --delete-vertex-word or --ignore-word"
_ALL_INSERTS = "pass --op none if every record is an insert"

_Opinion = tuple[Path, Sequence[str], Callable[[str, str], int]]
"""A field, its words, and what gives the op of a word in a field of that name."""


class OpReader:
    """Reads ops. Each depends only on its record, the flags, and what the topic's first records settled."""

    def __init__(self, topic: str, mapping: TopicMapping, learned: LearnedFields) -> None:
        self._topic, self._mapping, self._learned, self._own = topic, mapping, learned, mapping.words()
        self.words_without_edges: set[str] = set()
        """Words that pass for inserts until a record shows its ends, so that the error names the ends."""

    @property
    def has_op_field(self) -> bool:
        """Whether the topic's values say their ops, so that a tombstone may only serve compaction."""
        return self._mapping.op not in (None, NO_COLUMN) or bool({*self._learned.op_fields} - {TYPE})

    def read(self, group: RecordGroup, layout: RecordLayout) -> tuple[Array, str]:
        """Each record's op or UNKNOWN, and words for where it came from."""
        count, mapping = len(group.rows), self._mapping
        if group.is_tombstone or (mapping.fixed_op and not layout.op):
            op = mapping.tombstone_op if group.is_tombstone else OPS[str(mapping.fixed_op)]
            return np.full(count, op, np.uint8), _EVERY_OP[op]
        ops, doubts, telling = np.full(count, INSERT, np.uint8), {}, []
        for path, words, op_of in self._opinions(group, layout):
            name = ".".join(path)
            said = {word: op_of(word, name) for word in set(words)}
            if path == layout.op or name in self._learned.op_fields or DELETE in said.values():
                telling.append(name)
            if set(said.values()) != {INSERT}:
                own = np.fromiter(map(said.__getitem__, words), np.uint8, count)
                for at in np.flatnonzero((own == UNKNOWN) & (ops == INSERT)).tolist():
                    doubts[at] = self._reason(group, layout, path, words[at])
                is_open = (ops == INSERT) | ((ops == UNKNOWN) & (own != INSERT) & (not layout.op))
                ops[is_open] = own[is_open]
        op_fields = {".".join(path) for path in layout.maybe_ops}.intersection(self._learned.op_fields)
        if mapping.op is None and not layout.op and op_fields <= {TYPE}:
            for at, reason in self._doubts_of_inserts(group, layout, ops, is_typed=bool(op_fields)):
                ops[at], doubts[at] = UNKNOWN, reason
        for at in np.flatnonzero(ops == UNKNOWN).tolist():
            group.refuse(at, Unsettled(doubts[at]))
        return ops, f"op {telling[0]}" if telling else _EVERY_OP[INSERT]

    def meaning(self, word: str, name: str) -> Meaning:
        """What a word means in a field, by the user's words first. `OP_ADD` in `op` is `add`."""
        field = plain(name.rpartition(".")[2])
        prefix, _, rest = word.rpartition("_")
        bare = rest if plain(prefix) == field else word
        for each in *spellings(word), bare.lower():
            if each in self._own:
                return Meaning(self._own[each])
        if named("deleted", [field]):
            return Meaning(_FLAG_WORDS.get(word.strip().lower(), PLAIN))
        return meaning_of(bare)

    def maybe_meaning(self, word: str, name: str) -> Meaning:
        """What a word means in a field that may not be the op, where 1 and -1 may be weights."""
        bare = word.strip().lower()
        is_plain = bare in AMBIGUOUS_WORDS and bare not in self._own and name not in self._learned.op_fields
        return Meaning(PLAIN) if is_plain else self.meaning(word, name)

    def _opinions(self, group: RecordGroup, layout: RecordLayout) -> Iterator[_Opinion]:
        """The op's field, or those that may be it. Then those that can only put an insert in doubt."""
        learned = self._learned
        is_labelled = bool(layout.label or self._mapping.fixed_label)
        names = [".".join(path) for path in layout.maybe_ops]
        has_op_field = any(name in learned.op_fields and not name.startswith(TYPE) for name in names)

        def settled(meaning: Meaning, word: str, name: str) -> int:
            """A word for another thing, as `block.created` is among follows, is not known."""
            is_other = meaning.subject not in ("", "follow", learned.subjects.get(name, meaning.subject))
            if meaning.op in KNOWN and not (is_other and layout.has_ends and not is_labelled):
                return meaning.op
            if not group.has_data:
                return self._mapping.tombstone_op if self._mapping.tombstones else UNKNOWN
            is_insert = unversioned(word) in learned.insert_words.get(name, ())
            return INSERT if is_insert or word in self.words_without_edges else UNKNOWN

        def maybe(word: str, name: str) -> int:
            meaning = self.maybe_meaning(word, name)
            if meaning.op == PLAIN and name not in learned.op_fields and (has_op_field or word == NO_WORD):
                return INSERT
            is_beside = name in learned.free_fields or (has_op_field and name not in learned.op_fields)
            return self._watched(word, name) if is_beside else settled(meaning, word, name)

        if layout.op:
            words = words_of(group, path := required(layout.op))
            yield path, words, lambda word, name: settled(self.meaning(word, name), word, name)
        for path in layout.maybe_ops:
            yield path, words_of(group, path), maybe
        for path in layout.watched:
            yield path, words_of(group, path), self._watched
        for path in layout.marks:
            words = [NO_WORD if each in _UNSET else path[0] for each in group.column(path)]
            yield path, words, lambda word, _: self._watched(word, "")

    def _watched(self, word: str, name: str) -> int:
        """The op of a word in a watched field. The user must settle one that names a delete."""
        if meaning_of(word).op not in (DELETE, DELETE_VERTEX, DOUBT) or word.lower() in AMBIGUOUS_WORDS:
            return INSERT
        return next((self._own[each] for each in spellings(word) if each in self._own), UNKNOWN)

    def _doubts_of_inserts(
        self, group: RecordGroup, layout: RecordLayout, ops: Array, is_typed: bool
    ) -> Iterator[tuple[int, str]]:
        """Yield the records with no op that the topic's name or the user's words put in doubt, and why."""
        inserts, names = np.flatnonzero(ops == INSERT), layout.fields
        has_both_ops = (is_typed or self._own) and meaning_of(self._topic).op == HINT
        if REMOVAL.search(self._topic) and not has_both_ops:
            reason = (
                "the topic's name speaks of deletes, and no field says the op: give --op, or --fixed-op as "
                "delete, delete_vertex or insert"
            )
            yield from ((at, reason) for at in inserts.tolist())
        elif self._own and not layout.maybe_ops and not (layout.watched or layout.marks):
            reason = f"no field holds the words for ops: give --op one of {names!a:.300}"
            yield from ((at, reason) for at in inserts.tolist())
        elif self._own:
            ends = {path[0] for path in (layout.source, layout.target) if isinstance(path, tuple)}
            for name in set(names) - ends:
                words = words_of(group, (name,))
                found = {word for word in set(words) if self._own.get(word.lower(), INSERT) != INSERT}
                for at in [at for at in inserts.tolist() if words[at] in found] if found else ():
                    yield at, f"{name} holds {words[at]!a:.60}, but is not the op's field: give --op {name}"

    def _reason(self, group: RecordGroup, layout: RecordLayout, path: Path, word: str) -> str:
        name = ".".join(path)
        if path in layout.marks:
            return (
                f"its field {name} is set, which may mark a delete: {_WORD_FLAGS}, as in --delete-word {name}"
            )
        found = f"{name} holds {'nothing' if word == NO_WORD else ascii(word):.200}"
        if not group.has_data:
            return f"{found}, which is no known op, and it has no data: {_WORD_FLAGS}, or give --tombstones"
        if path in layout.watched:
            return f"{found}, which may be a delete: {_WORD_FLAGS}, or give --op the field of ops, or none"
        return f"{found}, which is no known op: {_WORD_FLAGS}, or {_ALL_INSERTS}"


_UNSET = None, Missing, False, ""


def words_of(group: RecordGroup, path: Path) -> Sequence[str]:
    """Spell each record's value at the path. All objects and lists are one word."""
    column = group.column(path)
    if set(map(type, column)) == {str}:
        return column
    return [
        NO_WORD if each is None or each is Missing else "{}" if isinstance(each, dict | list) else str(each)
        for each in column
    ]
