"""Settles from a topic's first records which fields are its ops, and which unknown words are inserts.

A field such as `type` may hold kinds of edges, or a team's own words for insert and delete. A delete names an
edge that was inserted before, so a word is no kind if its edges mostly come with another word too.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from cutwater.producers.live.ingest.fields import CLOUD_EVENT_TYPE, Missing, RecordLayout, id_in
from cutwater.producers.live.ingest.groups import RecordGroup
from cutwater.producers.live.ingest.learned import LearnedFields
from cutwater.producers.live.ingest.ops import KNOWN, NO_WORD, OpReader, words_of
from cutwater.producers.live.ingest.words import PLAIN, is_opposite, unversioned
from cutwater.schemas.events import DELETE, DELETE_VERTEX

SAMPLE_RECORDS = 100
_MOST_KINDS = 20
"""A field with more words than this among the first records holds names or ids."""

Groups = Iterable[tuple[RecordGroup, RecordLayout]]


class _Use(NamedTuple):
    """A word in one of the first records. Its edge is None if the record has no ends."""

    row: int
    word: str
    edge: frozenset[str] | None


class Survey:
    """Learns from `first_groups`, which gives the first records of each Kafka partition in order of time."""

    def __init__(self, ops: OpReader, learned: LearnedFields, first_groups: Callable[[], Groups]) -> None:
        self._ops, self._learned, self._first_groups = ops, learned, first_groups
        self._seen: set[tuple[str, str]] = set()

    def settle(self, group: RecordGroup, layout: RecordLayout) -> None:
        """Look at the first records if these have a new word, unless the topic has been settled."""
        if self._learned.is_settled:
            return
        words = {(name, word) for name, own in _words_by_field(group, layout) for word in set(own)}
        words |= {("", "")} if group.is_tombstone or not group.has_data else set()
        if not words <= self._seen:
            self._learn()
            self._seen |= words

    def _learn(self) -> None:
        """Learn from the first records. If none has both ends, the flags may be wrong, so learn nothing."""
        learned, count, has_edges = self._learned, 0, False
        uses: defaultdict[str, list[_Use]] = defaultdict(list)
        maybe_ops: set[str] = set()
        for group, layout in self._first_groups():
            rows, edges = group.rows.tolist(), _edges(group, layout)
            count, has_edges = max(count, rows[-1] + 1), has_edges or any(edges)
            learned.has_labels |= isinstance(layout.label, tuple) and any(edges)
            maybe_ops.update(map(".".join, layout.maybe_ops))
            for name, words in _words_by_field(group, layout):
                uses[name] += (use for use in map(_Use, rows, words, edges) if use.word != NO_WORD)
        for name, own in uses.items() if has_edges else ():
            own.sort(key=lambda use: use.row)
            self._learn_subject(name, own)
            if name in maybe_ops:
                self._learn_words(name, own)
            elif name not in learned.op_fields and name != CLOUD_EVENT_TYPE:
                learned.op_fields.append(name)
        learned.is_settled = has_edges and count >= SAMPLE_RECORDS
        unread = ((name, use.word) for name in maybe_ops for use in uses[name] if not has_edges)
        plain = {word for name, word in unread if self._ops.maybe_meaning(word, name).op == PLAIN}
        self._ops.words_without_edges = plain

    def _learn_subject(self, name: str, uses: list[_Use]) -> None:
        subjects = Counter(self._ops.meaning(use.word, name).subject for use in uses if use.edge)
        del subjects[""]
        if subjects:
            self._learned.subjects.setdefault(
                name, "follow" if "follow" in subjects else _commonest(subjects)
            )

    def _learn_words(self, name: str, uses: list[_Use]) -> None:
        learned, first = self._learned, [use for use in uses if use.row < SAMPLE_RECORDS]
        ops = {word: self._ops.maybe_meaning(word, name).op for word in {use.word for use in first}}
        known = set(ops.values()).intersection(KNOWN)
        if known and name not in learned.op_fields:
            learned.op_fields.append(name)
        kinds = Counter(use.word for use in first if use.edge and ops[use.word] == PLAIN)
        if not kinds or not known <= {DELETE, DELETE_VERTEX}:
            return
        if len(kinds) > _MOST_KINDS and not known:
            learned.free_fields = sorted({*learned.free_fields, name})
            return
        usual, words = _commonest(kinds), set(kinds)
        is_undone = any(is_opposite(word, other) for word in kinds for other in kinds)
        if is_undone or set(ops.values()) != {PLAIN} or (_repeaters(uses) & words) - {usual}:
            # The field has deletes, so it has one word for inserts, which comes before them.
            is_insert = usual == next(iter(kinds)) and not any(is_opposite(usual, other) for other in kinds)
            words = {usual} if is_insert else set()
        learned.insert_words[name] = sorted({*learned.insert_words.get(name, ()), *map(unversioned, words)})


def _commonest(counts: Counter[str]) -> str:
    return counts.most_common(1)[0][0]


def _repeaters(uses: list[_Use]) -> set[str]:
    """The words of whose edges half or more also come with another word."""
    pairs = {(use.word, use.edge) for use in uses if use.edge}
    words_by_edge = Counter(edge for _, edge in {(unversioned(word), edge) for word, edge in pairs})
    shared = Counter(word for word, edge in pairs if words_by_edge[edge] > 1)
    return {word for word, count in Counter(word for word, _ in pairs).items() if 2 * shared[word] >= count}


def _words_by_field(group: RecordGroup, layout: RecordLayout) -> Iterator[tuple[str, Iterable[str]]]:
    for path in [layout.op] if isinstance(layout.op, tuple) else layout.maybe_ops:
        yield ".".join(path), words_of(group, path)


def _edges(group: RecordGroup, layout: RecordLayout) -> list[frozenset[str] | None]:
    """Each record's ends, in either order, as the graph may be undirected."""
    if not (isinstance(layout.source, tuple) and isinstance(layout.target, tuple)):
        return [None] * len(group.rows)
    pairs = zip(*(map(id_in, group.column(end)) for end in (layout.source, layout.target)), strict=True)
    return [None if None in ends or Missing in ends else frozenset(map(str, ends)) for ends in pairs]
