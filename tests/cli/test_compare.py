import csv
import json
import random
import shlex
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from cutwater.cli.main import cutwater
from cutwater.embedded.comparing import runs
from cutwater.errors import CutwaterError, UsageError

START = 1_700_000_000
TERMS = "-k 3 --undirected --window 20d --batch-size 100"


@pytest.fixture(autouse=True)
def in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    draw = random.Random(1)
    rows = (f"={draw.randrange(60)},<i>{draw.randrange(60)},{START + 3_600 * n}\n" for n in range(900))
    Path("log.csv").write_text("src,dst,time\n" + "".join(rows))


def run(line):
    return CliRunner().invoke(cutwater, shlex.split(line), catch_exceptions=False).stdout


def without_time(summary):
    return summary | {"seconds": None}


def check_against_partition(file, terms, names):
    summaries = json.loads(run(f"compare {file} {terms} -a {','.join(names)} --json --csv course.csv"))
    for name, summary in zip(names, summaries, strict=True):
        alone = json.loads(run(f"partition {file} {terms} -a {name} --live --json"))
        assert without_time(summary) == without_time(alone)
        last = [
            row
            for row in csv.DictReader(Path("course.csv").read_text().splitlines())
            if row["algorithm"] == name
        ][-1]
        for field in "events", "edges", "rf", "imbalance", "edge_cut", "vertex_imbalance", "moves":
            assert last[field] == str(alone.get(field, "")), field


def test_each_algorithm_ends_as_in_a_run_of_its_own():
    check_against_partition("log.csv", TERMS, ["cg-dgp-plus", "edge-cut", "hdrf", "fennel"])


@pytest.mark.long
def test_also_on_facebook_wall_with_a_window(shared):
    path = shared / "data/streams/facebook-wall.csv.gz"
    check_against_partition(path, "-k 8 --window 180d", ["cg-dgp-plus", "hdrf", "fennel"])


def test_a_row_of_the_course_is_the_graph_until_its_time():
    rows = list(
        csv.DictReader(run("compare log.csv -k 3 -a ldg --time time --batch-size 100 --csv -").splitlines())
    )
    assert [row["events"] for row in rows] == [str(100 * n) for n in range(1, 10)]
    then = json.loads(
        run(f"partition log.csv -k 3 -a ldg --live --batch-size 100 --until {rows[3]['time']} --json")
    )
    assert [rows[3][name] for name in ("events", "rf", "edge_cut")] == [
        str(then[name]) for name in ("events", "rf", "edge_cut")
    ]


def test_a_long_course_is_thinned_evenly(monkeypatch):
    monkeypatch.setattr(runs, "_MOST_POINTS", 4)
    rows = csv.DictReader(run("compare log.csv -a hash --batch-size 70 --csv -").splitlines())
    assert [row["commit"] for row in rows] == ["4", "8", "12", "13"]


def test_an_option_goes_to_the_algorithms_that_have_it():
    lines = run(
        f"compare log.csv {TERMS} -a hdrf -a cg-dgp-plus --migration-budget 0 --epsilon 5"
    ).splitlines()
    assert lines[1].split() == ["Algorithm", "RF", "Edge", "imbalance", "Moves", "Seconds"]
    assert [(line.split()[0], line.split()[3]) for line in lines[2:]] == [("hdrf", "0"), ("cg-dgp-plus", "0")]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-a hdrf,hash --balance edges", "--balance applies to none of hdrf, hash"),
        ("-a hdrf,metis", "no algorithm 'metis'"),
        ("--csv log.csv", "a file of its own"),
        ("--csv - --json", "standard output"),
    ],
)
def test_a_wrong_call_is_refused(flags, cause):
    with pytest.raises(UsageError, match=cause):
        run(f"compare log.csv {flags}")


@pytest.mark.parametrize("content", ["%%MatrixMarket matrix coordinate pattern general\n3 3 0\n", "1 2\n"])
def test_a_stream_with_no_course_still_gets_a_page(content):
    Path("few").write_text(content)
    run("compare few -a hash,fennel --page page.html")
    assert "nan" not in Path("page.html").read_text().lower()


def test_without_matplotlib_only_the_page_is_refused_and_before_the_file_is_read(monkeypatch):
    monkeypatch.delitem(sys.modules, "cutwater.embedded.comparing.page", raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(CutwaterError, match=r"--page needs the extra `plot`.*pip install"):
        run("compare absent.csv --page page.html")
    assert "hash" in run("compare log.csv -a hash --csv course.csv") and not Path("page.html").exists()


def test_the_page_stands_alone_and_shows_the_user_s_text_as_text(page):
    name = "=<img src=x onerror=alert(1)>&amp;{style}.csv"
    Path(name).write_text(Path("log.csv").read_text().replace("src,", "<b>who,", 1))
    flags = "-a hdrf,fennel --source '<b>who' --target dst --page page.html --csv course.csv"
    run(f"compare '{name}' {TERMS} {flags}")
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address := Path("page.html").resolve().as_uri())
    assert requests == [address] and not page.trouble and page.locator("img, b, i, script").count() == 0
    assert page.locator("h1").inner_text() == name and "<b>who" in page.locator("footer").inner_text()
    assert page.get_by_role("img", name="Replication factor").locator(".line > path").count() == 2
    assert page.get_by_role("img", name="Cut").locator("title").all_text_contents() == ["fennel"]
    for width in 360, 1400:
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert not any(
        cell.startswith(("=", "<"))
        for row in csv.reader(Path("course.csv").read_text().splitlines())
        for cell in row
    )
