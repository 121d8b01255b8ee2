"""The files of the field as they are found, against a plain reading of each."""

import gzip

import pytest

from cutwater.errors import CutwaterError
from cutwater.graph_io import read_events
from cutwater.schemas.events import DELETE

HEADER_LINES = {
    "formats/as19971108.txt": 4,
    "formats/inf-openflights.edges": 1,
    "formats/inf-power.mtx": 1,
    "formats/out.arenas-jazz": 1,
    "formats/tvshow_edges.csv": 1,
    "formats/uci-2004-10.csv": 1,
    "formats/graphalytics/example-directed.e": 0,
    "formats/graphalytics/example-undirected.e": 0,
    "streams/as-733.txt.gz": 1,
    "streams/college-messages.txt.gz": 2,
    "streams/facebook-wall.csv.gz": 1,
}
METIS_EDGES = {"formats/CA-GrQc.graph": 14_496, "formats/delaunay_n10.graph": 3_056}
SAVED_ROWS = 3_000
SAVINGS = {
    "Notepad": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "an old Mac": lambda text: text.replace("\n", "\r"),
    "padded": lambda text: "".join(f" {line} \n" for line in text.splitlines()),
    "upper case": lambda text: text.partition("\n")[0].upper() + "\n" + text.partition("\n")[2],
}
TABLE_SAVINGS = {
    "semicolons": lambda rows: "".join(";".join(row) + ";\r\n" for row in rows),
    "quotes": lambda rows: "".join(",".join(f'"{field}"' for field in row) + "\n" for row in rows),
    "blank rows": lambda rows: "".join(", ".join(row) + "\n,,\n\n" for row in rows),
    "a title": lambda rows: "Edges of the graph\n\n" + "".join("\t".join(row) + "\n" for row in rows),
}


def text_of(path):
    return (gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()).decode()


def plain_reading(name, lines):
    rows = [line.replace(",", " ").split() for line in lines[HEADER_LINES[name] :]]
    return ["-" * ("as-733" in name and row[2] == "-1") + f"{row[0]}>{row[1]}" for row in rows]


@pytest.mark.parametrize("name", HEADER_LINES)
def test_an_edge_list_is_read_with_no_flag_however_it_is_saved(shared, opened, read, name):
    path = shared / "data" / name
    lines = text_of(path).splitlines()
    expected = plain_reading(name, lines)
    batches = list(opened(path.read_bytes(), path.name))
    assert sum(batch.size for batch in batches) == len(expected)
    assert sum((batch.op == DELETE).sum() for batch in batches) == sum(event[0] == "-" for event in expected)

    lines = lines[: HEADER_LINES[name]] + lines[HEADER_LINES[name] :][-SAVED_ROWS:]
    rows = [[line] if line[:1] in "#%" else line.replace(",", " ").split() for line in lines]
    contents = {how: save("\n".join(lines)) for how, save in SAVINGS.items()}
    contents |= {how: save(rows) for how, save in TABLE_SAVINGS.items()}
    for how, content in contents.items():
        assert read(content) == expected[-SAVED_ROWS:], how


@pytest.mark.parametrize("name", METIS_EDGES)
def test_metis_is_read_with_no_flag_and_no_name_however_it_is_saved(shared, read, name):
    text = text_of(shared / "data" / name)
    lists = enumerate(text.splitlines()[1:], 1)
    expected = [f"{u}>{v}" for u, line in lists for v in map(int, line.split()) if u <= v]
    assert len(expected) == METIS_EDGES[name]
    for how, save in {"as found": str, **SAVINGS}.items():
        assert read(save(text)) == expected, how


def test_every_other_file_is_refused_with_a_flag_to_pass(shared):
    data = shared / "data"
    paths = [
        path for folder in ("formats", "streams") for path in (data / folder).rglob("*") if path.is_file()
    ]
    others = [path for path in paths if str(path.relative_to(data)) not in HEADER_LINES | METIS_EDGES]
    assert others
    for path in others:
        with pytest.raises(CutwaterError, match=r"whose edges are in .*\.e\. .* pass --format edges"):
            read_events(path)


def test_as_733_ends_with_its_known_edges(shared):
    graph = set()
    for batch in read_events(shared / "data/streams/as-733.txt.gz"):
        for op, *ends in zip(batch.op.tolist(), batch.src.tolist(), batch.dst.tolist(), strict=True):
            (graph.remove if op == DELETE else graph.add)(frozenset(ends))
    assert len(graph) == 12_572
