"""What a user can say about a topic's records. Whatever is left as None is recognised from them."""

from dataclasses import dataclass

from cutwater.errors import UsageError
from cutwater.graph_io.chunk import Unreadable
from cutwater.graph_io.options import NO_COLUMN
from cutwater.graph_io.times import recognise_time_format
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT
from cutwater.schemas.limits import MAX_ID_BYTES

IGNORE = 254
"""The op of a record that is no event, and no fault either."""
OPS = {"insert": INSERT, "delete": DELETE, "delete_vertex": DELETE_VERTEX}
OTHER_FIELDS = "*"
WINDOW_OFF = 0.0


@dataclass(frozen=True, kw_only=True)
class TopicMapping:
    """The flags for one topic, each under its own name. A field is a dotted path, or "none"."""

    source: str | None = None
    target: str | None = None
    op: str | None = None
    label: str | None = None
    time: str | None = None
    time_format: str | None = None
    fixed_op: str | None = None
    fixed_label: str | None = None
    insert_word: tuple[str, ...] = ()
    delete_word: tuple[str, ...] = ()
    delete_vertex_word: tuple[str, ...] = ()
    ignore_word: tuple[str, ...] = ()
    tombstones: str | None = None
    key_format: str | None = None
    props: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if NO_COLUMN in (self.source, self.target):
            raise UsageError("--source and --target must each name a field.")
        if len((self.fixed_label or "").encode(errors="replace")) > MAX_ID_BYTES:
            raise UsageError(f"--fixed-label is over the limit of {MAX_ID_BYTES:,} bytes.")
        if (label := self.fixed_label) and label.encode(errors="replace").decode() != label:
            raise UsageError("--fixed-label is not valid UTF-8.")
        try:
            recognise_time_format([], self.time_format)
        except Unreadable as error:
            raise UsageError(str(error)) from None
        self.words()

    def words(self) -> dict[str, int]:
        """The op of each of the user's own words, in lower case. Raises UsageError if one has two."""
        words: dict[str, int] = {}
        given = self.insert_word, self.delete_word, self.delete_vertex_word, self.ignore_word
        for own, op in zip(given, (INSERT, DELETE, DELETE_VERTEX, IGNORE), strict=True):
            for word in (each.strip().lower() for each in own):
                if words.setdefault(word, op) != op:
                    raise UsageError(f"The word {word!r} is given for two ops.")
        return words

    @property
    def tombstone_op(self) -> int:
        """The op of a tombstone. On a topic of deletes it is ignored, as it only serves compaction."""
        usual = "delete" if self.fixed_op in (None, "insert") else "ignore"
        return (OPS | {"ignore": IGNORE})[self.tombstones or usual]
