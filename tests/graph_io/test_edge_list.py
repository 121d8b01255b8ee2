import csv
import io
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutwater.errors import CutwaterError
from cutwater.graph_io import source
from tests.graph_io.test_advice import CLIQUE, COUPLES, as_csv

PLAIN = ["1>2", "2>30", "30>1"]


@pytest.mark.parametrize(
    "content",
    [
        "1 2\n2 30\n30 1",
        "1\t2\r\n2\t30\r\n30\t1\r\n\x1a",
        "1,2\r2,30\r30,1\r",
        "\n  1   2 \n\n2\t30\n30 1 # back\n// the end\n",
        "1 , 2\n,\n2,\xa030\xa0,\n 30,1\n",
        '"1";"2"\n"2";"30"\n"30";"1"\n',
        "1|2\n2|30\n30|1\n",
        "sep=;\r\n1;2;0,5\r\n2;30;1,5\r\n30;1;2\r\n",
        "1 2 0,5\n2 30 1,5\n30 1 2,5\n",
        "1,2,a;b\n2,30,c;d\n30,1,e;f\n",
        "# Directed graph\n# FromNodeId\tToNodeId\n1\t2\n2\t30\n#2\t5\n30\t1\n",
        '"# Nodes: 3, edges: 3",\n1,2\n2,30\n30,1\n',
        "% sym signed\n% 3 3 3\n1 2 +1\n2 30 -1\n30 1 +1 1082008561\n",
        "1 2 {}\n2 30 {'weight': 3, 'kind': 'x'}\n30 1 {}\n",
        "a b\n1 2\n2 30\n30 1\n",
        "1::2::5::978300760\n2::30::3::978300761\n30::1::4::978300762\n",
        "src::dst::note\n1::2::at 10:30, or so\n2::30::a b\n30::1::\n",
        "a,b,note,more\n1,2,,\n2,30,,\n30,1,,\n",
        "start,end,From Dock,To Dock\n08:00,08:20,1,2\n09:00,09:20,2,30\n10:00,10:05,30,1\n",
        "from,to,object_id\n1,2,7\n2,30,8\n30,1,9\n",
        "source,target,start,end\n1,2,5,6\n2,30,6,7\n30,1,5,7\n",
        "source,follower,followee\nweb,1,2\napp,2,30\nweb,30,1\n",
        ":END_ID,since:int,:START_ID\n2,7,1\n30,8,2\n1,9,30\n",
        "Ziel;Gewicht;Quelle\n2;7;1\n30;8;2\n1;9;30\n",
        "row,col,value\n1,2,7\n2,30,8\n30,1,9\n",
        "n,id1,id2\n7,1,2\n9,2,30\n4,30,1\n",
        "All my friends\n\nwho whom since\n1 2 7\n2 30 8\n30 1 7\n",
        "node_2,node_1\n2,1\n30,2\n1,30\n",
        "Id,TARGET, Source ,Type\n0,2,1,Directed\n1,30,2,Directed\n2,1,30,Directed\n",
        ",a,b\n0,1,2\n1,2,30\n2,30,1\n",
        ",0,1\n0,1,2\n1,2,30\n2,30,1\n",
        "Who follows whom, 2024\n\nfrom,to\n1,2\n2,30\n30,1\n",
        "Friends;\n;\nperson;friend\n1;2\n2;30\n30;1\n",
        "My report\n\n1\t2\n2\t30\n30\t1\n",
        "\ufeffsrc,dst\r\n1,2\r\n\ufeffsrc,dst\r\n2,30\r\n30,1\r\n",
        'src,dst,note\n1,2,"two\nlines, ""quoted"""\n2,30,\n30,1,x\n',
        "src,dst\n1,2.0\n2,30.0\n30,1.0\n",
        "".join(f"{u:.18e} {v:.18e}\n" for u, v in [(1, 2), (2, 30), (30, 1)]),
        "# many\n" * 3_000 + "a,b\n1,2\n2,30\n30,1\n",
    ],
    ids=lambda content: repr(content[:40]),
)
def test_every_usual_layout_gives_the_same_edges(read, content):
    assert read(content) == PLAIN


@pytest.mark.parametrize(
    ("content", "events"),
    [
        ("alice bob\nbob carol\n1 2\n", ["alice>bob", "bob>carol", "1>2"]),
        ("user1,user2\nuser3,user4\n", ["user1>user2", "user3>user4"]),
        ("042 42\n-1 18446744073709551615\n", ["042>42", "-1>18446744073709551615"]),
        ("Mary Jane Watson,New York\nBob,Rome\n", ["Mary Jane Watson>New York", "Bob>Rome"]),
        ("Lee, Ann\tDoe, Jo\n", ["Lee, Ann>Doe, Jo"]),
        ("auth|1,auth|7\n", ["auth|1>auth|7"]),
        ('"Ann Lee" bob\n', ["Ann Lee>bob"]),
        (as_csv(COUPLES), COUPLES),
        (as_csv(CLIQUE), CLIQUE),
        ("total,eclipse\nsum,total\n", ["total>eclipse", "sum>total"]),
        ("gene1,gene2\nZED,NAP\n", ["ZED>NAP"]),
        ("9f3a1,c07e4\n5b,77d\n", ["9f3a1>c07e4", "5b>77d"]),
        ("V1,V2\nann,bob\n", ["ann>bob"]),
        ("Person 1;Person 2\nAnn Lee;Bob\n", ["Ann Lee>Bob"]),
        ("a1,a2\nb1,b2\n", ["a1>a2", "b1>b2"]),
        ("origen,destino\nlima,quito\n", ["lima>quito"]),
        ("起点,终点\n北京,上海\n", ["北京>上海"]),
        ("src_1,dst_1\nsrc_2,dst_2\n", ["src_1>dst_1", "src_2>dst_2"]),
        ("std::x std::y\nstd::y fe80::2\n", ["std::x>std::y", "std::y>fe80::2"]),
        ("ann::bob\nbob::cy\n", ["ann>bob", "bob>cy"]),
        ("a road b\nb road c\nc rail a\n", ["a>b:road", "b>c:road", "c>a:rail"]),
        ("subject,predicate,object\na,is,b\n", ["a>b:is"]),
        ("drug,interaction,gene\nd1,binds,RHO\n", ["d1>RHO:binds"]),
        ("subject,from,to\nhello,a,b\nre,b,a\n", ["a>b", "b>a"]),
        ("src,dst,is_deleted\n1,2,False\n1,2,TRUE\n2,3,\n", ["1>2", "-1>2", "2>3"]),
        ("src,dst,deleted\n1,2,0\n1,2,1\n", ["1>2", "-1>2"]),
        ("src,dst,deleted\n1,2,14\n1,2,1\n", ["1>2", "1>2"]),
        ("src,dst,label\n1,2,follow\n", ["1>2:follow"]),
        ("who,whom\nU1,U2\n", ["U1>U2"]),
        ("% sym dynamic\n1 2 +1 5\n1 2 -1 6\n", ["1>2", "-1>2"]),
        ("%,sym,dynamic,\n1,2,1,5\n1,2,-1,6\n", ["1>2", "-1>2"]),
        ("1 2 +1 5\n1 2 -1 6\n", ["1>2", "-1>2"]),
        ("+ 1 2\n- 1 2\n", ["1>2", "-1>2"]),
        ("% bip unweighted\n% 2 5 2\n1 1\n5 2\n", ["1>6", "5>7"]),
        ("# FromNodeId\tToNodeId\tSign\n1\t2\t-1\n", ["1>2"]),
        ("OP,Src,Dst,Label\nInsert,a,b,x\nDELETE,a,b,\ndelete_vertex,a\n", ["a>b:x", "-a>b", "-a"]),
        ("src,dst,type\n1,2,I\n1,2,D\n", ["1>2", "-1>2"]),
        ("src,dst,type\n1,2,D\n", ["1>2"]),
        ("2 1\n1 2\n", ["2>1", "1>2"]),
        ("action,from,to\nfollow,a,b\nunfollow,a,b\n", ["a>b", "-a>b"]),
        ("2024-01-01 10:00,a,b\n2024-01-02 10:00,b,c\n", ["a>b", "b>c"]),
    ],
)
def test_ids_ops_and_labels_are_read_as_they_were_meant(read, content, events):
    assert read(content) == events


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b"alice", 'expected two vertex ids, found "alice"'),
        (b",5", "expected two vertex ids"),
        (b"\x1b[2J", r'found "\x1b[2J"'),
        (b"1,2,3", "expected 2 fields"),
        (b'"1,2', "a quote is not closed"),
        (b'"1"2,3', "a quote is not closed"),
        (b"1,2\0", "is not text in this encoding"),
        (b"1," + b"x" * 9_000, "over the limit of 8,192 bytes"),
        (b"#N/A,2", '"#N/A" is no plain integer'),
        (b"#REF!,2", '"#REF!" is no plain integer'),
        ("1,\uff12".encode(), "is no plain integer"),
        (b"1,NaN", '"NaN" is no plain integer'),
        (b"1,1.23E+11", '"1.23E+11" is no plain integer'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_line_is_named_by_its_number_or_skipped_and_counted(opened, read, monkeypatch, line, cause):
    monkeypatch.setattr(source, "BLOCK_BYTES", 128)
    content = b"# edges\nsrc,dst\n" + b"1,2\n" * 97 + line + b"\n3,4\n"
    with pytest.raises(CutwaterError, match=f"edges line 100: .*{re.escape(cause)}"):
        read(content)
    assert read(content, skip_bad=True) == ["1>2"] * 97 + ["3>4"]
    file = opened(content, skip_bad=True)
    assert [sum(batch.size for batch in file) for _ in range(2)] == [98, 98]
    assert file.warnings()[0].startswith("Skipped 1 bad line.")


@pytest.mark.parametrize("block", [4, 9, 16, 1 << 20])
@pytest.mark.parametrize(
    "footer", ["Total,14", '"Grand Total","1,400"\r\n,\r\n', "SUM:,14\n", "(3 rows)\n\n"]
)
def test_a_total_is_a_bad_line_only_as_the_last_row(read, monkeypatch, footer, block):
    monkeypatch.setattr(source, "BLOCK_BYTES", block)
    content = "src,dst\nann,7\ntotal,4\nbob,3\n" + footer
    with pytest.raises(CutwaterError, match=r"edges line 5: .* looks like a total"):
        read(content)
    assert read(content, skip_bad=True) == ["ann>7", "total>4", "bob>3"]


def test_a_first_row_of_words_that_is_taken_for_an_edge_is_shown(opened):
    assert 'no header, so "mentor student" is an edge' in opened("mentor,student\nann,bob\n").description


def test_a_column_that_is_not_there_is_answered_with_those_that_are(read):
    with pytest.raises(CutwaterError, match=r'names no column\. The header has "a", "b"'):
        read("a,b\n1,2\n", source="a", target="c")


fields = st.text('ab01 ,;"\n\t#é\\', min_size=1, max_size=5).filter(lambda text: text == text.strip())


@given(
    rows=st.lists(st.tuples(fields, fields, fields), min_size=1, max_size=12),
    delimiter=st.sampled_from(",;\t"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    block=st.integers(4, 60),
)
def test_what_the_csv_module_writes_is_read_back_wherever_blocks_end(read, rows, delimiter, quoting, block):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows([("src", "dst", "label"), *rows])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(source, "BLOCK_BYTES", block)
        events = read(text.getvalue(), delimiter=delimiter, comments="", header=True, source="1", target="2")
    assert events == [f"{src}>{dst}:{label}" for src, dst, label in rows]


@given(
    st.lists(
        st.tuples(*[st.integers(0, 2**65) | st.integers(2**63 - 2, 2**63 + 1)] * 2), min_size=1, max_size=9
    )
)
def test_numbers_of_any_size_keep_their_digits(read, pairs):
    assert read("".join(f"{u} {v}\n" for u, v in pairs), format="edges") == [f"{u}>{v}" for u, v in pairs]
