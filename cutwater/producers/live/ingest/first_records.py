"""Tries a mapping on a topic's first records: for --dry-run, and before a new topic is ingested."""

import itertools
import re
from collections import Counter
from typing import NamedTuple

from cutwater.errors import CutwaterError
from cutwater.kafka.reader import Reader, Record
from cutwater.producers.live.ingest.groups import Mapped
from cutwater.producers.live.ingest.mapper import Mapper
from cutwater.producers.live.ingest.survey import SAMPLE_RECORDS

_NEARLY_ALL = 0.9


class FirstRecords(NamedTuple):
    """A topic's first records, and the events that they become."""

    topic: str
    records: list[Record]
    mapped: Mapped

    @property
    def has_failed(self) -> bool:
        return len(self.mapped.reasons) >= _NEARLY_ALL * len(self.records) > 0

    def error(self, consequence: str) -> CutwaterError:
        """Gives the commonest kind of reason, which names the likely flag."""
        kinds = {row: re.sub(r"'.*?'|\d+", "", reason) for row, reason in self.mapped.reasons.items()}
        [(commonest, _)] = Counter(kinds.values()).most_common(1)
        row = min(row for row, kind in kinds.items() if kind == commonest)
        record = self.records[row]
        return CutwaterError(
            f"{len(kinds)} of the first {len(self.records)} records of {self.topic} cannot be read. "
            f"Partition {record.partition()} offset {record.offset()}: {self.mapped.reasons[row]}. "
            + consequence
        )


def first_records(reader: Reader, topic: str) -> list[Record]:
    """The first records of each Kafka partition, sorted by Kafka's timestamps."""
    return sorted(_in_turn(reader, topic), key=lambda record: record.timestamp()[1])


def map_first_records(reader: Reader, topic: str, mapper: Mapper) -> FirstRecords:
    records = _in_turn(reader, topic)[:SAMPLE_RECORDS]
    return FirstRecords(topic, records, mapper.map(records))


def _in_turn(reader: Reader, topic: str) -> list[Record]:
    """The first records of the Kafka partitions, with one from each in turn."""
    heads = []
    for number in range(reader.partitions(topic)):
        chunks = reader.read_range(topic, number, *reader.watermarks(topic, number))
        heads.append(list(itertools.islice(itertools.chain.from_iterable(chunks), SAMPLE_RECORDS)))
    return [record for row in itertools.zip_longest(*heads) for record in row if record is not None]
