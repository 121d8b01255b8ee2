"""Reads keys. One of four or eight bytes may be text, or an integer as Java's serializers write it."""

import re
from collections.abc import Callable, Iterator
from typing import Any

from confluent_kafka import Message

from cutwater.kafka.reader import Record
from cutwater.producers.live.decoding.decoder import Decoder, schema_id_in_header
from cutwater.producers.live.ingest.envelopes import key_fields
from cutwater.producers.live.ingest.fields import KEY, UNSETTLED_KEY, Fields
from cutwater.producers.live.ingest.learned import LearnedFields
from cutwater.producers.live.ingest.survey import SAMPLE_RECORDS

TEXT, INTEGER = "text", "integer"
"""Text stands for every format but the integer: also for JSON, and for those of a schema registry."""

_SIZES = {4, 8}
_FRAMED = re.compile(rb"\0\0(?!\0{3}).{3}(?:[\x80-\xff]{2}[\x01-\x7f]|\x04[ -~]{2}|\0\x08.)", re.DOTALL)
"""A registry's key of eight bytes: an id, and a number or two letters in Avro, or a number in Protobuf."""
_TELLING_KEYS = 10
"""The fewest integers that do not all read as text by chance, unless only their last byte differs."""


class KeyReader:
    """Reads a topic's keys in the user's `key_format`, or else in the one that its first records show."""

    def __init__(
        self,
        decoder: Decoder,
        key_format: str | None,
        learned: LearnedFields,
        first_records: Callable[[], list[Record]],
    ) -> None:
        self._decoder, self._first_records = decoder, first_records
        self._formats = dict.fromkeys(_SIZES, key_format) if key_format else learned.key_formats
        self._is_given, self._tried_sizes = bool(key_format), set[int]()

    def fields(self, records: list[Record]) -> list[Fields]:
        """Each key's fields. One that can still be read both ways has those of both, and UNSETTLED_KEY."""
        payloads: list[Any] = list(map(Message.key, records))
        sizes = _SIZES.intersection(map(len, filter(None, payloads)))
        if not sizes or (self._is_given and TEXT in self._formats.values()):
            return list(map(key_fields, self._decoder.decode(records, "key"), payloads))
        for size in sizes - self._formats.keys():
            self._settle(size, records)
        formats = [self._formats.get(_size_of(each)) for each in records]
        others = [each for each, form in zip(records, formats, strict=True) if form != INTEGER]
        keys, found = iter(self._decoder.decode(others, "key")), list[Fields]()
        for record, payload, form in zip(records, payloads, formats, strict=True):
            key = None if form == INTEGER else next(keys)
            is_sized = _size_of(record) in _SIZES
            if form == INTEGER or (is_sized and not _may_be_text(payload, key)):
                found.append({KEY: _integer(payload)})
            elif is_sized and form is None and not (payload.startswith(b'{"') and isinstance(key, dict)):
                found.append({KEY: None, UNSETTLED_KEY: None} | key_fields(key, payload))
            else:
                found.append(key_fields(key, payload))
        return found

    def _settle(self, size: int, records: list[Record]) -> None:
        """Settle the format of keys of a size, by values that repeat them or by keys with one reading."""
        doubtful = [each for each in records if _size_of(each) == size and _may_be_text(each.key(), None)]
        if size in self._tried_sizes and not doubtful:
            return
        self._tried_sizes.add(size)
        first = self._first_records()
        sample = [*doubtful[:SAMPLE_RECORDS], *first[:SAMPLE_RECORDS], *records[:SAMPLE_RECORDS]]
        sample = [each for each in sample if _size_of(each) == size]
        by_value: set[str] = set()
        by_key = {TEXT for each in (*first, *records) if each.key() and _size_of(each) not in _SIZES}
        keys, values = self._decoder.decode(sample, "key"), self._decoder.decode(sample, "value")
        payloads: list[Any] = list(map(Message.key, sample))
        for payload, key, value in zip(payloads, keys, values, strict=True):
            scalars = set(_scalars(value))
            if not _may_be_text(payload, key):
                by_key.add(INTEGER)
            elif str(_integer(payload)) in scalars:
                by_value.add(INTEGER)
            elif not scalars.isdisjoint(_scalars(key)):
                by_value.add(TEXT)
        distinct = set(payloads)
        is_many = len(distinct) >= _TELLING_KEYS and len({each[:-1] for each in distinct}) > 1
        if len(votes := by_value | by_key or ({TEXT} if is_many else set())) == 1:
            self._formats[size] = votes.pop()


def _size_of(record: Record) -> int:
    """The key's size in bytes, or zero if a header shows that it is a registry's."""
    return 0 if schema_id_in_header(record, "key") else len(record.key() or b"")


def _integer(payload: bytes) -> int:
    return int.from_bytes(payload, signed=True)


def _may_be_text(payload: bytes, key: Any) -> bool:
    """Whether these bytes may be text. `key` is what the decoder has read from them, if it was asked."""
    if len(payload) == max(_SIZES) and payload[0] == 0:
        return bool(_FRAMED.fullmatch(payload)) or not isinstance(key, Exception | None)
    try:
        return payload.rstrip(b"\r\n").decode().isprintable()
    except UnicodeDecodeError:
        return False


def _scalars(document: Any) -> Iterator[str]:
    if isinstance(document, dict):
        for each in document.values():
            yield from _scalars(each)
    elif document is not None:
        yield str(document)
