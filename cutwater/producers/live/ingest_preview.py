"""`cutwater ingest --dry-run`: each topic's first records, beside the events that they would become."""

import functools
from collections.abc import Iterator, Mapping

import msgspec

from cutwater.errors import CutwaterError
from cutwater.kafka.cluster import Cluster
from cutwater.kafka.reader import Reader
from cutwater.producers.live.decoding.connect_json import payload_of
from cutwater.producers.live.decoding.decoder import Decoder, Side
from cutwater.producers.live.decoding.readers import RegistryUnavailable
from cutwater.producers.live.ingest.first_records import failure_of, first_records
from cutwater.producers.live.ingest.groups import Mapped
from cutwater.producers.live.ingest.learned import LearnedFields
from cutwater.producers.live.ingest.mapper import Mapper
from cutwater.producers.live.ingest.mapping import TopicMapping
from cutwater.producers.live.topic_feed import require_sources
from cutwater.schemas.records.event_record import BadRecord
from cutwater.schemas.topics import Topics

_SHOWN_RECORDS, _SHOWN_CHARACTERS = 10, 300


def preview(
    cluster: Cluster, topics: Topics, mappings: Mapping[str, TopicMapping], decoder: Decoder
) -> Iterator[str]:
    """Yield the lines to show, which quote records. Then raise CutwaterError if a real run would stop."""
    failures = []
    with cluster.connected(), Reader.open(cluster, topics) as reader:
        require_sources(reader, mappings)
        try:
            for topic, mapping in mappings.items():
                descriptions, first = list[str](), functools.partial(first_records, reader, topic)
                mapper = Mapper(mapping, decoder, LearnedFields(), descriptions.append, topic, first)
                sample = mapper.map_first_records()
                failures.append(failure_of(topic, sample))
                yield from descriptions or [f"{topic}: no record that is an event."]
                yield from _show(sample, decoder)
        except RegistryUnavailable as away:
            raise CutwaterError(f"{away} Check --schema-registry.") from None
    for failure in filter(None, failures):
        raise CutwaterError(f"{failure} A real run would stop here.")


def _show(sample: Mapped, decoder: Decoder) -> Iterator[str]:
    """Show the first records, and any later one that is the first to be set aside, or to stop a real run."""
    reasons, stops = sample.reasons, sample.stops
    first_rows = range(min(_SHOWN_RECORDS, len(sample.records)))
    for row in sorted({*first_rows, *sorted(reasons)[:1], *sorted(stops)[:1]}):
        record, event = sample.records[row], sample.values[row]
        key = "" if record.key() is None else f"key {_text(decoder, record, 'key')}, "
        yield f"  {record.partition()}:{record.offset()}  {key}{_text(decoder, record, 'value')}"
        outcome = f"set aside: {reasons[row]}" if row in reasons else (event or b"ignored").decode()
        outcome = f"a real run stops here, or with --skip-bad it is {outcome}" if row in stops else outcome
        yield f"    -> {outcome}"


def _text(decoder: Decoder, record: object, side: Side) -> str:
    [decoded] = decoder.decode([record], side)
    if isinstance(decoded, BadRecord):
        text = repr(getattr(record, side)()[:_SHOWN_CHARACTERS])
    else:
        text = msgspec.json.encode(payload_of(decoded), enc_hook=str).decode()
    return text if len(text) <= _SHOWN_CHARACTERS else f"{text[:_SHOWN_CHARACTERS]}..."
