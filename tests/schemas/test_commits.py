import json

import pytest

from cutwater.errors import CutwaterError
from cutwater.schemas.records.commits import Part, Reject, decode_commit, encode_commit, encode_reject

FORMAT_1 = {
    "version": 1,
    "shard": 0,
    "number": 7,
    "partial": True,
    "settings": {"k": 2, "algorithm": "hdrf", "epsilon": 0.03, "undirected": False, "seed": 0, "options": {}},
    "input_id": "k5Zr0B3yQnG1d8uXo2mVtA",
    "input_offsets": [5],
    "target": {"input_offsets": [9], "rejected_offsets": [7], "backlog": False},
    "totals": {"events": 4, "moves": 0, "missing_deletes": 1, "budget": 0.0},
    "rejected": 2,
    "vertices": 4,
    "replicas": 5,
    "parts": [{"offset": 4, "edges": 2, "checksum": 17}, {"offset": 1, "edges": 1, "checksum": 2**32 - 1}],
}


def decoded(**changed):
    return decode_commit(json.dumps(FORMAT_1 | changed).encode(), "g.commits offset 3")


def test_format_1_is_read_and_written_as_documented():
    commit = decoded()
    assert (commit.parts[0], commit.edges, commit.rf) == (Part(4, 2, 17), 3, 1.25)
    assert json.loads(encode_commit(commit)) == FORMAT_1 | {
        "settings": FORMAT_1["settings"] | {"shards": 1},
        "target": FORMAT_1["target"] | {"rounds": 0},
        "control_offset": 0,
        "tasks": 0,
        "task": None,
        "former": {"k": [], "algorithms": []},
    }


def test_a_field_that_was_added_later_is_ignored():
    assert decoded(later=1) == decoded()


def test_a_newer_format_is_refused_whatever_its_shape():
    with pytest.raises(CutwaterError, match=r"offset 3 has format 2.*Upgrade"):
        decoded(version=2, parts="elsewhere")


@pytest.mark.parametrize("changed", [{"parts": []}, {"target": None}, {"number": "7"}])
def test_anything_else_is_refused_with_its_place(changed):
    with pytest.raises(CutwaterError, match="offset 3 is not a commit record"):
        decoded(**changed)


@pytest.mark.parametrize("value", [b"\x00" * 2_000_000, b"\x00\xff" * 1_000_000], ids=["text", "binary"])
def test_a_reject_always_fits_in_a_record(value):
    assert len(encode_reject(Reject(0, 0, "too long", value))) < 1_000_000
