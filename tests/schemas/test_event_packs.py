import json
import os
import random
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutwater.schemas.events import INSERT, Event, batch_of
from cutwater.schemas.limits import MAX_PACKED_LINES, MAX_RECORD_BYTES
from cutwater.schemas.records import event_json, event_packs
from cutwater.schemas.records.event_record import BadRecord, parse_record
from tests.graph_io.test_fuzz import mutated
from tests.streams import plain
from tests.streams.graphs import mixed_stream

ROUNDS = int(os.environ.get("CUTWATER_FUZZ_ROUNDS", "300"))


def plainly(values):
    """Each event with its record, and each rejected record or line with its record."""
    events, rejects = [], []
    for record, value in enumerate(values):
        header, *lines = (value or b"").split(b"\n")
        is_pack = re.fullmatch(rb'\{[ \t]*"packed"[ \t]*:[ \t]*0{0,8}1[ \t]*\}[ \t\r]*', header)
        for line in (each for each in lines if each not in (b"", b"\r")) if is_pack else [value]:
            try:
                events.append((record, parse_record(line)))
            except BadRecord:
                rejects.append((record, line))
    return events, rejects


def decoded(values):
    events, records, rejects = event_packs.decode(values)
    return list(zip(records.tolist(), events.events(), strict=True)), [
        (each.record, each.value) for each in rejects
    ]


def test_mangled_packs_among_other_records_are_read_line_by_line():
    chance, lines, events = random.Random(0), mixed_stream(400, bad=0.05), 0
    for _ in range(ROUNDS):
        values = chance.sample(lines, 3)
        for _ in range(3):
            pack = plain.pack(filter(None, chance.sample(lines, chance.randrange(6))))
            values.append(mutated(pack, chance) if chance.random() < 0.7 else pack.replace(b"\n", b"\r\n"))
        chance.shuffle(values)
        found = decoded(values)
        assert found == plainly(values), values
        held = [record for record, _ in found[0] + found[1]]
        assert all(
            size >= max(held.count(at), 1)
            for at, size in enumerate(event_packs.sizes_of(event_packs.join(values)))
        )
        events += len(found[0])
    assert events > 4 * ROUNDS


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (b'{"packed":2}\n' + plain.insert(1, 2), "the pack has version 2, and this release reads version 1"),
        (plain.pack([b""] * MAX_PACKED_LINES + [plain.insert(1, 2)]), "10,001 lines"),
        (plain.pack([plain.insert(1, 2) + b" " * MAX_RECORD_BYTES]), "over the limit of 524,288"),
        (plain.pack([b"", b'{"op":"insert"}']), "line 3 of the pack: missing field src"),
        (plain.pack([plain.pack([])]), "line 2 of the pack: missing field op"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_reject_names_its_cause(value, reason):
    events, _, [reject] = event_packs.decode([value])
    assert events.size == 0 and reason in reject.reason


def test_a_pack_at_its_limit_is_read():
    events, _, rejects = event_packs.decode([plain.pack([plain.insert(1, 2)] * MAX_PACKED_LINES) + b"\n"])
    assert (events.size, rejects) == (MAX_PACKED_LINES, [])


LARGEST = MAX_RECORD_BYTES - len(
    event_json.encode(batch_of([Event(INSERT, "1", "2", "", b'{"a":""}')]))[1][0]
)


@given(st.lists(st.sampled_from(["many", "lines", 200_000, LARGEST - 14, LARGEST - 13, LARGEST]), max_size=6))
def test_what_is_packed_is_read_back_byte_for_byte_within_the_limits(kinds):
    events = []
    for kind in kinds:
        if kind == "many":
            events += map(parse_record, mixed_stream(700, bad=0))
        else:
            props = json.dumps({"a": 1}, indent=1) if kind == "lines" else '{"a":"%s"}' % ("x" * kind)
            events.append(Event(INSERT, "1", "2", "", props.encode()))
    values = list(event_packs.encode(batch_of(events)))
    found, rejects = decoded(values)
    assert ([event for _, event in found], rejects) == (events, []) and len(values) <= len(kinds) + 1
