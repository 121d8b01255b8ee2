"""A file that can be read in several ways stops, and the flags in its message give each of those readings."""

import itertools
import re
import shlex

import click
import pytest

from cutwater.cli.options.files import file_options
from cutwater.errors import CutwaterError
from tests.graph_io.test_formats import pairs
from tests.graph_io.test_layouts import EDGES, GRAPH, NAMES, TRIANGLE, nx, rows

_FLAG = (
    r"--(?:(?:no-)?(?:header|bipartite)|skip-bad|(?:source|target|label|op) (?:\d+|none)"
    r"|format [a-z-]+|comments '[^']*')"
)
CLIQUE = [f"{src}>{dst}" for src, dst in itertools.permutations(["ann", "bob", "cy", "di"], 2)]
COUPLES = [f"{letter}a>{letter}o" for letter in "bcdfghjklmnp"]
RATED = [(1 + at % 7, 2 + at * 5 % 23, 1 + at % 5) for at in range(40)]
APART = ["source:1>target:1", "source:1>target:2", "source:2>target:1"]
MERGED = ["1>1", "1>2", "2>1"]


def as_csv(edges):
    return "".join(edge.replace(">", ",") + "\n" for edge in edges)


def advice_in(error):
    """Each run of flags in a message that can be typed as it stands."""
    return re.findall(rf"{_FLAG}(?: {_FLAG})*", str(error))


def options_of(flags):
    found = {}
    command = click.command()(file_options(lambda read_options: found.update(vars(read_options))))
    command.main(shlex.split(flags), standalone_mode=False)
    return found


def header_or_edge(header, edges):
    return f"{header}\n{as_csv(edges)}", edges, [header.replace(",", ">"), *edges]


def ratings(pattern, header=""):
    content = header + "".join(pattern.format(*row, 881250949 + at) + "\n" for at, row in enumerate(RATED))
    return content, [f"source:{u}>target:{v}" for u, v, _ in RATED], [f"{u}>{v}" for u, v, _ in RATED]


DOUBTS = [
    # The content, and what each piece of advice gives, in the message's order.
    header_or_edge("person,friend", ["ann>bob"]),
    header_or_edge("u,v", ["ann>bob"]),
    header_or_edge("mentor,student", CLIQUE),
    header_or_edge("Husband,Wife", COUPLES),
    header_or_edge("mittente,ricevente", COUPLES),
    header_or_edge("kö,tø", [f"{a}{b}>{b}{a}" for a, b in itertools.product("bcd", "aeio")]),
    header_or_edge("από,προς", CLIQUE[:3]),
    header_or_edge("x,y", CLIQUE[:3]),
    header_or_edge("Wer,Wen", CLIQUE[:3]),
    header_or_edge("甲方,乙方", CLIQUE),
    header_or_edge("gene1,gene2", ["cdc2>rad51", "rad51>mec1"]),
    header_or_edge("protein_a,protein_b", ["ann>bob"]),
    ("0,1,2\n5,6,a\n6,7,b\n", ["5>6", "6>7"], ["0>1", "5>6", "6>7"]),
    ("4 3\n1 2 7\n1 3 7\n3 4 9\n", ["1>2", "1>3", "3>4"]),
    ("#Directed graph\na b\n", ["a>b"], ["#Directed>graph", "a>b"]),
    ("9 12\n" + "1 2\n" * 12, ["1>2"] * 12, ["9>12"] + ["1>2"] * 12),
    ("userId,movieId,rating\n1,1,4.0\n1,2,3.5\n2,1,5.0\n", APART, MERGED),
    ("user\titem\n1\t1\n1\t2\n2\t1\n", APART, MERGED),
    ("User-ID;ISBN\n1;1\n1;2\n2;1\n", APART, MERGED),
    ("Kunde;Artikel\n1;1\n1;2\n2;1\n", APART, MERGED),
    ("Person.id|Comment.id\n1|2\n2|3\n", ["source:1>target:2", "source:2>target:3"], ["1>2", "2>3"]),
    ("patient_id,ward_id\n1,2\n2,3\n", ["source:1>target:2", "source:2>target:3"], ["1>2", "2>3"]),
    ratings("{}\t{}\t{}\t{}"),
    ("user_id:token,item_id:token\n1,1\n1,2\n2,1\n", APART, MERGED),
    ratings("{},{},{},{}", "用户,电影,评分,时间\n"),
    ratings("{}::{}::{}::{}"),
    ("1 2 1\n1 2 -1\n", ["1>2", "-1>2"], ["1>2", "1>2"]),
    ("1 2 1\n" * 2_000 + "1 2 -1\n", ["1>2"] * 2_000 + ["-1>2"], ["1>2"] * 2_001),
    ("src,dst,label\na,b,add\na,b,remove\n", ["a>b", "-a>b"], ["a>b:add", "a>b:remove"]),
    ("src,dst,op\na,b,add\nb,c,join\n", ["a>b", "b>c"], ["a>b"]),
    ("i 1 2\ni 2 3\nd 1 2\n", ["1>2", "2>3", "-1>2"]),
    ("a #x\n#x b\nb a\n", ["a>#x", "b>a"], ["a>#x", "#x>b", "b>a"]),
    ("1 2 3 4\n2 1\n3 1 4\n", ["1>2", "1>3", "1>4", "2>1", "3>1", "3>4"]),
    ("1\t2,3\n2\t3\n3\t1,2\n", ["1>2", "1>3", "2>3", "3>1", "3>2"]),
    ("a: b c\nb: c\nc: a\n", ["a>b", "a>c", "b>c", "c>a"]),
    ("1\t[2, 3]\n2\t[3]\n3\t[1, 2]\n", ["1>2", "1>3", "2>3", "3>1", "3>2"]),
    ("\n".join(nx.generate_adjlist(GRAPH)), EDGES),
    ("1 2\n" * 1_001 + "2 3 1\n", ["1>2"] * 1_001 + ["2>3", "2>1"], ["1>2"] * 1_001),
    ("0 1 0\n0 0 1\n1 0 0\n", ["0>1", "1>2", "2>0"]),
    (",b,a,c\na,1,0,0\nb,0,0,1\nc,0,1,0\n", NAMES),
    ("0 0 1 2\n1 2 2 3\n", ["0>1", "0>2", "1>2", "2>3"]),
    ("a pp b c\nb pd c\nd\nc pp a\n", ["a>b:pp", "a>c:pp", "b>c:pd", "c>a:pp"]),
    (
        "a pp b c\nb pp c d\nc pp d a\nd pp a b\n",
        [f"{u}>{v}:pp" for u, v in re.findall("(.)(.)", "abacbcbdcdcadadb")],
    ),
    ("1\tpp\t2\t3\n2\tpp\t3\n", ["1>2:pp", "1>3:pp", "2>3:pp"]),
    ("d1\tbinds\tRHO\nd1\tblocks\tZED\nd2\tbinds\tABX\n", ["d1>RHO:binds", "d1>ZED:blocks", "d2>ABX:binds"]),
    ("drug,effect,gene\nd1,up,RHO\nd1,up,ZED\nd2,up,ABX\n", ["d1>RHO:up", "d1>ZED:up", "d2>ABX:up"]),
    (rows("{u} pp {v}"), [f"{each}:pp" for each in EDGES]),
    ("a -> b\nb -> c\nc -> a\n", NAMES),
    ("e 1 2\ne 2 3\ne 3 1\n", TRIANGLE),
    (rows("{n},{u},{v}"), EDGES),
    (rows("17000000{n:03} {u} {v}"), EDGES),
    (rows("0.{n},{u},{v}", "gain,p,q\n"), EDGES),
    ("id,p,q\n7,x,y\n9,y,z\n", ["x>y", "y>z"]),
    ("review_id,user_id,shop_id\nr1,ann,s1\nr2,ann,s2\n", ["ann>s1", "ann>s2"]),
    ("trip_id,arrival,stop_id,place,sign\nT0,7:00,oak,1,\nT0,7:10,elm,2,\n", ["T0>oak", "T0>elm"]),
    ("from to\nx 5 6\ny 6 7\n", ["5>6", "6>7"], ["x>5", "y>6"]),
    ("3 3\n2 3\n1 3\n1 2\n", ["1>2", "1>3", "2>3"], ["3>3", "2>3", "1>3", "1>2"]),
    ("3 3\n1 2\n0 2\n0 1\n", ["0>1", "0>2", "1>2"], ["3>3", "1>2", "0>2", "0>1"]),
    ("%%MatrixMarket matrix coordinate pattern general\n1 2\n2 3\n3 1\n", TRIANGLE),
    (pairs(1, 0, 3, 0, 5, 0), ["1>0", "3>0", "5>0"]),
    (pairs(2**32 - 1, 2, 3, 4), [f"{2**32 - 1}>2", "3>4"]),
]


@pytest.mark.parametrize("doubt", DOUBTS, ids=lambda doubt: repr(doubt[0][:30]))
def test_following_the_advice_gives_the_graph(read, doubt):
    content, *graphs = doubt
    with pytest.raises(CutwaterError) as refusal:
        read(content)
    advice = advice_in(refusal.value)[: len(graphs)]
    assert [read(content, **options_of(flags)) for flags in advice] == graphs, refusal.value


@pytest.mark.parametrize(
    ("content", "flag", "flags", "events"),
    [
        ("ann,7\ntotal,7\n", "--source", "--source 1 --target 2", ["ann>7", "total>7"]),
        ("1 0.5\n2 0.25\n", "--source", "--source 1 --target 2", ["1>0.5", "2>0.25"]),
        ("1 2\n1 3\n2 3 4\n", "--source", "--source 1 --target 2", ["1>2", "1>3", "2>3"]),
        ("7;1.838\n8;2.543\n", "--source", "--source 1 --target 2", ["7>1.838", "8>2.543"]),
        ("who,end,whom\n1,2,3\n", "--source", "--source Who --target 3", ["1>3"]),
        ("1:2\n", "--delimiter", "--delimiter :", ["1>2"]),
        ("a=>b\n", "--delimiter", "--delimiter '=>'", ["a>b"]),
        ("Иван,Ольга\n".encode("cp1251"), "--encoding", "--encoding cp1251", ["Иван>Ольга"]),
    ],
    ids=lambda value: value if str(value).startswith("--") else "",
)
def test_a_flag_whose_value_only_the_user_knows_is_named(read, content, flag, flags, events):
    with pytest.raises(CutwaterError, match=flag):
        read(content)
    assert read(content, **options_of(flags)) == events


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("2 3\n1 2\n2 3\n", "nets.hgr"),
        ("4 7\n1 2\n1 7 5 6\n5 6 4\n2 3 4\n", "nets"),
        ("% weights\n3 5 1\n9 1 2\n8 2 3 4\n7 4 5\n", "nets"),
        ("2 4 10\n1 2 3\n3 4\n5\n1\n8\n7\n", "nets"),
        ("2 4 11\n6 1 2 3\n9 3 4\n5\n1\n8\n7\n", "nets"),
        ("5 4\n1 2 3\n2 4\n1 4\n3 4\n1 2 4\n", "nets"),
        ("3000 2000\n" + "1 2 3\n4 5\n6 7 8 1999\n" * 1_000, "nets"),
    ],
    ids=lambda value: repr(value[:12]),
)
def test_a_hypergraph_is_named_as_one(read, content, name):
    with pytest.raises(
        CutwaterError, match=r"hMETIS.* the net and the vertex for each pin, and pass --bipartite"
    ):
        read(content, name)


def test_the_pins_of_a_hypergraph_give_a_bipartite_graph(read):
    assert read("1 1\n1 2\n2 1\n", bipartite=True) == APART


def test_a_matrix_that_is_not_square_is_read_as_bipartite(read):
    with pytest.raises(CutwaterError, match="must be square") as refusal:
        read("0 1\n1 0\n1 0\n", format="matrix")
    options = options_of(f"--format matrix {advice_in(refusal.value)[0]}")
    assert read("0 1\n1 0\n1 0\n", **options) == [
        "source:0>target:1",
        "source:1>target:0",
        "source:2>target:0",
    ]
