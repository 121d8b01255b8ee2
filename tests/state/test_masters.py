import json
from collections import Counter, defaultdict

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cutwater.schemas.changes import NOWHERE, ChangeBatch
from cutwater.schemas.events import INSERT, Event, batch_of
from cutwater.schemas.records.vertex_records import read_masters, write_vertices
from cutwater.state.masters import Masters
from tests.streams.commit.test_vertex_topic import elected

IDS = st.sampled_from(["0", "7", "042", 'a"\\\n\x00', "é𝄞", str(2**63)])
PARTS = st.sampled_from([NOWHERE, NOWHERE, 0, 1, 63, 64, 1023])


def commit(masters, moves):
    """Publish {(src, dst): (old, new)}, and return the value of each vertex that gets a record."""
    edges = batch_of(Event(INSERT, *edge) for edge in moves)
    old, new = np.array(list(moves.values()), np.int16).reshape(-1, 2).T.copy()
    vertices = masters.apply(
        ChangeBatch(edges.src, edges.dst, edges.label, old, new, None, None, edges.text)
    )[1]
    masters.elect(vertices)
    keys, values = write_vertices(masters.rows(vertices))
    masters.forget_gone(vertices)
    ids, text, written, _ = read_masters(keys, values)
    assert masters.masters_of(ids, text).tolist() == written.tolist()
    return {
        json.loads(key)["id"]: json.loads(value or "null") for key, value in zip(keys, values, strict=True)
    }


@given(st.lists(st.dictionaries(st.tuples(IDS, IDS), PARTS, max_size=8), max_size=12))
def test_records_match_a_recount_and_a_master_changes_only_when_it_must(commits):
    masters, placed, shown = Masters(1024), {}, {}
    for wishes in commits:
        moves = {edge: (placed.get(edge, NOWHERE), part) for edge, part in wishes.items()}
        placed |= wishes
        for vertex, value in commit(
            masters, {e: m for e, m in moves.items() if m != (NOWHERE, NOWHERE)}
        ).items():
            old = shown.pop(vertex, None)
            assert old != value
            if value:
                assert value["master"] in value["parts"]
                assert not old or old["master"] not in value["parts"] or old["master"] == value["master"]
                shown[vertex] = value
        wanted = {}
        for edge, part in placed.items():
            for end in edge if part != NOWHERE else ():
                wanted.setdefault(end, set()).add(part)
        assert {v: value["parts"] for v, value in shown.items()} == {v: sorted(p) for v, p in wanted.items()}
        assert masters.ids.slots.taken == len(wanted)


@given(st.dictionaries(st.tuples(IDS, IDS), st.sampled_from([0, 1, 63, 64, 1023])))
def test_a_new_master_has_most_of_the_edges_and_the_id_breaks_a_tie(placed):
    masters, counts = Masters(1024), defaultdict(Counter)
    for edge, part in placed.items():
        for end in set(edge):
            counts[end][part] += 1
    values = commit(masters, {edge: (NOWHERE, part) for edge, part in placed.items()})
    assert {v: value["master"] for v, value in values.items()} == {v: elected(v, counts[v]) for v in counts}
