"""Reads each record's op: from the words that files use, or from a team's own."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from cutwater.jit import Array
from cutwater.producers.files.columns import plain
from cutwater.producers.files.op_words import AMBIGUOUS_WORDS, OP_WORDS
from cutwater.producers.live.ingest.fields import DELETED_NAME
from cutwater.producers.live.ingest.mapping import TopicMapping
from cutwater.schemas.events import DELETE, INSERT

UNKNOWN = 255
REMOVAL = re.compile(r"un(?:follow|friend|subscrib|link|block|lik)|delet|remov|disconnect", re.IGNORECASE)
"""A word that may mean a delete, and so must not pass for an insert."""

_WORDS = OP_WORDS | {"created": INSERT, "followed": INSERT, "unfollowed": DELETE}
_FLAG_WORDS = {"true": DELETE, "1": DELETE, "false": INSERT, "0": INSERT, "null": INSERT}


class OpReader:
    def __init__(self, mapping: TopicMapping) -> None:
        self._own = mapping.words

    def ops(self, column: Sequence[Any], field: str) -> Array:
        """Each value's op, or UNKNOWN."""
        words = _words(column)
        ops = {word: self._op(word, field) for word in set(words)}
        return np.fromiter(map(ops.__getitem__, words), np.uint8, len(words))

    def shows_ops(self, column: Sequence[Any], field: str) -> bool:
        """Whether a field such as `type`, which may hold anything, has a value that says insert or delete."""
        telling = set(_words(column)).difference(AMBIGUOUS_WORDS)
        return any(self._op(word, field) != UNKNOWN or REMOVAL.search(word) for word in telling)

    def _op(self, word: str, field: str) -> int:
        """A Protobuf enum's `ACTION_FOLLOW`, and a CloudEvent's `com.example.follow`, are `follow`."""
        whole = word.strip().lower()
        usual = _FLAG_WORDS if DELETED_NAME.fullmatch(plain(field)) else _WORDS
        prefix, _, rest = whole.rpartition("_")
        spellings = whole, whole.rpartition(".")[2], rest if plain(prefix) == plain(field) else whole
        return next(
            (words[each] for words in (self._own, usual) for each in spellings if each in words), UNKNOWN
        )


def _words(column: Sequence[Any]) -> Sequence[str]:
    if set(map(type, column)) == {str}:
        return column
    return ["null" if value is None else str(value) for value in column]
