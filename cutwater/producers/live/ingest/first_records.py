"""Tries a mapping on a topic's first records: for --dry-run, and before a new topic is ingested."""

import itertools
import re
from collections import Counter

from cutwater.kafka.reader import Reader, Record
from cutwater.producers.live.ingest.groups import Mapped
from cutwater.producers.live.ingest.survey import SAMPLE_RECORDS

_NEARLY_ALL = 0.9


def failure_of(topic: str, sample: Mapped) -> str | None:
    """If nearly all the records have failed, give their commonest kind of reason, which names a flag."""
    if not len(sample.reasons) >= _NEARLY_ALL * len(sample.records) > 0:
        return None
    kinds = {row: re.sub(r"'.*?'|\d+", "", reason) for row, reason in sample.reasons.items()}
    [(commonest, _)] = Counter(kinds.values()).most_common(1)
    record = sample.records[row := min(row for row, kind in kinds.items() if kind == commonest)]
    return (
        f"{len(kinds)} of the first {len(sample.records)} records of {topic} cannot be read. "
        f"Partition {record.partition()} offset {record.offset()}: {sample.reasons[row]}."
    )


def first_records(reader: Reader, topic: str) -> list[Record]:
    """The first records of the Kafka partitions, with one from each in turn."""
    heads = []
    for number in range(reader.partitions(topic)):
        chunks = reader.read_range(topic, number, *reader.watermarks(topic, number))
        heads.append(list(itertools.islice(itertools.chain.from_iterable(chunks), SAMPLE_RECORDS)))
    return [record for row in itertools.zip_longest(*heads) for record in row if record is not None]
