"""Layouts that can be mistaken for a list of edges. Each is read on evidence, or stops and names a flag."""

import gzip
import re
import shlex

import networkx as nx
import pytest
from click.testing import CliRunner

from cutwater.cli.main import cutwater
from cutwater.errors import CutwaterError

TRIANGLE, NAMES = ["1>2", "2>3", "3>1"], ["a>b", "b>c", "c>a"]
GRAPH = nx.powerlaw_cluster_graph(60, 2, 0.3, seed=1)
EDGES = [f"{u}>{v}" for u, v in GRAPH.edges]


def rows(pattern, header=""):
    return header + "".join(pattern.format(u=u, v=v, n=n) + "\n" for n, (u, v) in enumerate(GRAPH.edges, 1))


@pytest.mark.parametrize(
    ("content", "events"),
    [
        ("at|Person1.id|Person2.id\n2020-03-01|1|2\n2020-03-02|2|3\n2020-03-03|3|1\n", TRIANGLE),
        ("head\trelation\ttail\na\tknows\tb\nb\tlikes\tc\n", ["a>b:knows", "b>c:likes"]),
        ('"V1" "V2"\n"1" 1 2\n"2" 2 3\n"3" 3 1\n', TRIANGLE),
        (rows('"{n}","{u}","{v}"', '"from","to"\n'), EDGES),
        (rows("{n},{u},{v}", ",0,1\n"), EDGES),
        ("0,1\na,b\nb,c\nc,a\n", NAMES),
        ("0,1\n1,2\n2,3\n", ["0>1", "1>2", "2>3"]),
        ("user_id,item_id,timestamp,features\n1,2,0.0,0.1,0.2,0.3\n2,3,5.0,0.1,0.2,0.3\n", ["1>2", "2>3"]),
        (",a,b,c\na,0,1,0\nb,0,0,2.5\nc,1,0,0\n", NAMES),
        ("c roads\np sp 3 3\na 1 2 17\na 2 3 4\na 3 1 9\n", TRIANGLE),
        ("p edge 3 3\ne 1 2\ne 2 3\ne 3 1\n", TRIANGLE),
        ("p tw 3 3\n1 2\n2 3\n3 1\n", TRIANGLE),
        ('*Network x\n*Vertices 3\n1 "a"\n2 "a"\n*Arcs\n1 2 0.5\n*Arcslist\n2 3\n3 1\n', TRIANGLE),
        (
            '{"type":"node","id":"1"}\n{"type":"relationship","label":"K","start":{"id":"1"},"end":{"id":"2"}}',
            ["1>2:K"],
        ),
        ("*Vertices 3\n*Edgeslist\n1 2 3\n*Arcs\n2 3\n", ["1>2", "2>1", "1>3", "3>1", "2>3"]),
        ("*Vertices 3\n*Arcs\n*Edges\n1 2\n", ["1>2"]),
        (rows("{u} {v} {n}"), EDGES),
        (rows("2020-01-01,{u},{v}"), EDGES),
        (rows("{u},{v},0.5,2020-01-01"), EDGES),
        (rows("u{u}\t{v}\t5"), [f"u{each}" for each in EDGES]),
    ],
    ids=lambda value: repr(value[:24]) if isinstance(value, str) else "",
)
def test_a_layout_that_shows_itself_is_read(read, content, events):
    assert read(content) == events


@pytest.mark.parametrize(
    "content",
    [
        "a pp b c\nd\nb pd Ca[2+]\n",
        "a\tpp\tb\tc\r\nd e\r\nb\tpd\tCa[2+]\r\n",
        "source\tinteraction\ttarget\na\tpp\tb\na\tpp\tc\nb\tpd\tCa[2+]\n",
    ],
)
def test_sif_has_a_label_and_any_number_of_targets(read, content):
    expected = ["a>b:pp", "a>c:pp", "b>Ca[2+]:pd"]
    assert read(content, "net.sif") == read(gzip.compress(content.encode()), "net.sif.gz") == expected


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize(
    "graph", [GRAPH, nx.grid_2d_graph(40, 40), nx.disjoint_union(nx.empty_graph(1), GRAPH)]
)
def test_metis_may_count_from_0(read, graph, first):
    graph = nx.convert_node_labels_to_integers(graph, first)
    lines = [f"{len(graph)} {graph.size()}", *(" ".join(map(str, graph[vertex])) for vertex in graph)]
    assert read("\n".join(lines) + "\n") == [f"{u}>{v}" for u in graph for v in graph[u] if u < v]


def test_skipping_every_line_is_an_error(read):
    with pytest.raises(CutwaterError, match="Every line is bad"):
        read('{"op":"insert","src":1}\n' * 3, skip_bad=True)


def partition(path, flags):
    outcome = CliRunner().invoke(
        cutwater, ["partition", str(path), "-k2", "-ahash", "-o-", *shlex.split(flags)]
    )
    if outcome.exception:
        raise outcome.exception
    lines = (line.split("\t") for line in outcome.stdout.splitlines())
    return " ".join(":".join([f"{src}>{dst}", *label]) for src, dst, _, *label in lines)


PEOPLE = "ann>ben ben>cy cy>ann"
INPUTS = {
    "ldbc-dates-first.csv": "11>12 12>13 13>11",
    "triples.tsv": "ann>ben:knows ben>cy:knows cy>ann:likes",
    "r-write-table.txt": "10>20 20>30 30>10",
    "pandas-01-header.csv": PEOPLE,
    "jodie.csv --header": "0>0 1>1 1>0 2>1",
    "jodie.csv --window 60s": "1>0 2>1",
    "adjacency-matrix.csv": "ann>ben ann>cy ben>ann ben>cy cy>ann cy>ben cy>dee dee>cy",
    "dimacs.gr": "1>2 2>3 3>1",
    "edge-index.npy": "1>11 2>12 3>13 4>14",
    "spark-folder": "1>2 2>3 3>1",
    "node-link.json": "1>2",
    "pajek-network-line.net": "1>2 2>3",
    "apoc.jsonl": "0>1:KNOWS",
    "open/neo4j-type.csv": "p1>m1:ACTED_IN p1>m1:DIRECTED p2>m1:ACTED_IN p2>m2:WROTE",
    "open/arcs-and-edges.net": "1>2 2>3 3>2",
    "open/prefixed-ends.csv": "11>12 12>13",
    "open/double-colon.dat": "1>101 1>102 2>101 3>103",
}
REFUSED_INPUTS = {
    "hash-ids.txt": ("--comments ''", "ann>#rust #rust>ben ben>cy cy>ann"),
    "adjacency-list.txt": ("--format adjacency", "1>2 1>3 1>4 2>1 2>3 3>1 3>2 3>4 4>1 4>3"),
    "adjacency-commas.tsv": ("--format adjacency", "1>2 1>3 1>4 2>3 2>4 3>4 3>1 4>1"),
    "edge-index-2xE.txt": ("--format edge-index", "0>1 0>2 1>2 2>3 3>4 4>5"),
    "arrows.txt": ("--source 1 --target 3", PEOPLE),
    "excel-serial-dates.csv --window 30d": ("--time-format excel", "3>4"),
    "open/two-sides.csv": (
        "--bipartite",
        " ".join(f"source:{u}>target:{v}" for u, v in ("11", "12", "21", "23", "32", "34")),
    ),
    "open/hypergraph.hgr": ("hMETIS", None),
    "tuple-ids.txt": ("a piece of an id", None),
    "metis-one-way.graph": ("2 lists 5, but 5 does not list 2", None),
    "metis-huge-header.graph": ("promises 1,000,000,000,000 vertices", None),
    "metis-count-doubled.graph": ("counts each edge twice", None),
    "nan-props.jsonl": ("NaN", None),
}


@pytest.mark.parametrize("call", INPUTS)
def test_a_file_that_another_tool_wrote_gives_its_graph(shared, call):
    name, _, flags = call.partition(" ")
    assert partition(shared / "inputs" / name, flags) == INPUTS[call]


@pytest.mark.parametrize(
    ("call", "skip", "pattern"),
    [
        ("neo4j-named-ends.csv", 1, "{0}>{2}:{3}"),
        ("middle-relation.sif", 0, "{0}>{2}:{1}"),
        ("numbered-header.csv", 1, "{0}>{1}"),
        ("foreign-header.csv", 1, "{0}>{1}"),
        ("wrong-hint.txt --source 1 --target 4", 1, "{0}>{3}"),
    ],
)
def test_a_longer_one_gives_an_edge_for_each_row(shared, call, skip, pattern):
    name, _, advice = call.partition(" ")
    path = shared / "inputs/open" / name
    if advice:
        with pytest.raises(CutwaterError, match=advice):
            partition(path, "")
    lines = path.read_text().splitlines()[skip:]
    assert partition(path, advice).split() == [pattern.format(*re.split("[,;\t]", line)) for line in lines]


@pytest.mark.parametrize("call", REFUSED_INPUTS)
def test_or_its_refusal_says_what_to_do(shared, call):
    (name, _, flags), (advice, edges) = call.partition(" "), REFUSED_INPUTS[call]
    with pytest.raises(CutwaterError, match=re.escape(advice)):
        partition(shared / "inputs" / name, flags)
    assert edges is None or partition(shared / "inputs" / name, f"{flags} {advice}") == edges
