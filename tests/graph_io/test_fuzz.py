"""Kernels check no bounds, so also run these with NUMBA_BOUNDSCHECK=1. CUTWATER_FUZZ_ROUNDS sets how long."""

import gzip
import os
import random

import pytest

from cutwater.errors import CutwaterError
from cutwater.graph_io import source
from cutwater.schemas.records.event_json import decode, encode
from tests.graph_io.test_containers import npy, npz, tarred, zipped
from tests.graph_io.test_formats import BANNER, pairs, parquet

ROUNDS = int(os.environ.get("CUTWATER_FUZZ_ROUNDS", "200"))
SEEDS = {
    "snap": b"# graph\n# FromNodeId\tToNodeId\n1\t2\n3\t9223372036854775807\n" + b"5\t6\n" * 12,
    "konect": b"% bip dynamic\n% 2 3 3\n1 2 +1 1082008561\n1 2 -1 1082008562\n",
    "csv": b'op,src,dst,label,t\r\nadd,"a ""b""",\xc3\xa9,x,2024-01-02\r\ndel,"c\nd",e,,2024-01-03\r\n',
    "props": b'src,dst,props\n1,2,"{""a"":[1]}"\n2,3,\n3,4,{}\n',
    "floats": b"src,dst\n" + b"1.000000000000000000e+01,2.0\n" * 30,
    "utf-16": "from;to\r\nJosé;😀\r\n1;2\r\n".encode("utf-16"),
    "mtx": (BANNER + "symmetric\n3 3 2\n2 1 .5\n3 1 1\n").encode(),
    "metis": b"% graph\n4 3 011 1\n5 2 7 3 8\n5 1 7\n5 1 8 4 1\n5 3 1\n",
    "export": b"a\\tb\tc\\\\\t3\tlabel\n1\t2\t0\n",
    "jsonl": b'{"op":"insert","src":"a","dst":2,"props":{"a":[1]},"t":5}\n{"op":"Delete_vertex","id":1}\n',
    "objects": b'{"source":"a\\u00e9","target":2,"time":"2024-01-02"}\n' * 2,
    "pairs": pairs(1, 2, 3, 4, 5, 6),
    "parquet": parquet(src=["a", "b"], dst=[1, 2], time=[5, 6]),
    "gzip": gzip.compress(b"1 2\n3 4\n", mtime=0),
    "adjacency": b"# lists\n1: 2, 3, 4\n2: 3\n3:\n4: 1, 2\n",
    "sif": b"a\tpp\tb\tc\nd\nb\tpd\ta\n",
    "neo4j": b":START_ID(a),w:int,:END_ID(b),:TYPE,deleted\n1,2,1,X,false\n2,2,1,Y,true\n",
    "colons": b"1::101::5::1000000000\n2::102::3::1000000100\n",
    "nets": b"3 3\n1 2\n0 2\n0 1\n",
    "matrix": b",a,b,c\na,0,1,1\nb,1,0,0\nc,0.5,0,0\n",
    "edge-index": b"0 0 1 2 3\n1 2 2 3 4\n",
    "dimacs": b"c roads\np sp 3 2\na 1 2 7\na 2 3 1\n",
    "pajek": b'*Vertices 3\n1 "a"\n*Arcs\n1 2 1.5\n*Edgeslist\n2 1 3\n',
    "gml": b'graph [\n node [ id 1 label "a" ]\n node [ id 2 ]\n edge [ source 1 target 2 ]\n]\n',
    "graphml": b'<graphml><graph><node id="a"/><node id="b"/><edge source="a" target="b"/></graph></graphml>',
    "node-link": b'{"nodes": [{"id": 1}, {"id": "b"}], "links": [{"source": 1, "target": "b"}]}',
    "apoc": b'{"type":"relationship","id":"0","label":"K","start":{"id":"0"},"end":{"id":"1"}}\n' * 2,
    "npy": npy([[1, 2], [2, 3], [3, 4]]),
    "npz": npz(src=[1, 2], dst=[2, 3]),
    "zip": zipped({"part-0": "1 2\n", "part-1": "2 3\n"}),
    "tar": tarred({"edges": "1 2\n"}, "w")[:2048],
}
NEED_THEIR_FLAG = "export", "metis", "adjacency", "edge-index", "sif"
PIECES = [
    *(bytes([byte]) for byte in b'\n\n\r\t ,;|""#%/\\-+.e019{}[]:\0\x1a\xc2\xa0\xff'),
    *(
        b"\xef\xbb\xbf",
        b"\xf0\x9f",
        b"\\ud800",
        b"#N/A",
        b"// ",
        b"9" * 20,
        b"9" * 5_000,
        "²".encode(),
        b"1e999",
    ),
]
OPTIONS = [
    *[{}] * 4,
    {"timed": True},
    {"window": 1.0},
    {"header": True},
    {"bipartite": True},
    {"comments": ""},
    {"delimiter": " "},
    {"source": "2", "target": "1"},
    {"op": "3", "label": "4"},
    *({"format": kind} for kind in ("edges", "jsonl", "metis", "mtx", "export", "adjacency", "matrix")),
]


def mutated(content, chance):
    for _ in range(chance.randint(1, 4)):
        at = chance.randrange(len(content) + 1)
        piece = chance.choice([b"", chance.randbytes(1), *chance.choices(PIECES, k=4)])
        content = content[:at] + piece + content[at + chance.choice([0, 0, 0, 1, 1, 5, len(content)]) :]
    return content


@pytest.mark.parametrize("seed", SEEDS)
def test_a_mangled_file_gives_valid_events_or_a_one_line_error(opened, monkeypatch, seed):
    chance, events = random.Random(seed), 0
    for _ in range(ROUNDS):
        content = mutated(SEEDS[seed], chance)
        options = {"skip_bad": chance.random() < 0.7, **chance.choice(OPTIONS)}
        options |= {"format": seed} if seed in NEED_THEIR_FLAG and chance.random() < 0.5 else {}
        monkeypatch.setattr(source, "BLOCK_BYTES", chance.choice([23, 1 << 16, 1 << 16]))
        try:
            for batch in opened(content, **options):
                again, rejects = decode(encode(batch)[1])
                assert (list(again.events()), rejects) == (list(batch.events()), [])
                events += batch.size
        except CutwaterError as error:
            assert str(error).isprintable(), (content, options)
        except Exception as error:
            error.add_note(f"{content!r} with {options}")
            raise
    assert events > 0
