"""The docs' commands and examples run as written, their links lead somewhere, and they tell no history."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress

import pytest

from cutwater.local_kafka.node import free_port
from tests.pages import BLOCK, MANUAL, blocks
from tests.streams import plain
from tests.streams.graphs import ROOT
from tests.streams.web.agents import Client, until

PAGES = [*MANUAL, ROOT / "CHANGELOG.md"]
HISTORY = re.compile(
    r"\b(release|version|cutwater) v?\d+\.\d|\b(earlier|older|previous|last|first|old) (release|version)s?\b"
    r"|\btargets? (is|are|was|were|of|for) (\d|met|missed|a ratio|at (most|least)|half|twice)"
    r"|\b(meets?|met|miss(es|ed)?|reach(es|ed)?) (\w+ ){1,2}targets?\b|\| +target +\|",
    re.IGNORECASE,
)
"""A release of ours, or a goal to meet. `target` is also an edge's end and a field of a commit."""
MOST_WORDS_OF_RESULTS = 6000
SECONDS = 800
"""A fresh install must download its dependencies, and compile its kernels."""


def printed_by(command, **how):
    done = subprocess.run(command, capture_output=True, text=True, timeout=SECONDS, **how)
    assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"
    return done.stdout


def test_the_readmes_first_command_shows_the_saving_that_it_claims():
    readme = (ROOT / "README.md").read_text()
    install, first = blocks(readme, "sh")[0].splitlines()
    shell = f'cutwater() {{ "{sys.executable}" -m cutwater "$@"; }}; {first}'
    printed = printed_by(["bash", "-eo", "pipefail", "-c", shell])
    rf = {name: float(figure) for name, figure in re.findall(r"^(\S+) +(\d\.\d+) ", printed, re.MULTILINE)}
    assert install.startswith("pip install") and "under a third of the copies" in readme
    assert rf["cg-dgp-plus"] < rf["hash"] / 3


@pytest.mark.parametrize("page", ["README.md", "docs/guides/producing.md", "docs/guides/reading.md"])
def test_the_python_examples_run_against_a_live_agent(graph, page):
    examples = blocks((ROOT / page).read_text(), "python")
    graph.send([plain.insert("dave", "erin")])
    printed = ""
    with graph.running(k=2, algorithm="hdrf"):
        graph.await_events(1)
        for code in examples:
            code = code.replace('"social"', repr(graph.name)).replace("localhost:9092", graph.bootstrap)
            printed += printed_by([sys.executable, "-c", code])
    sent = graph.run().totals.events - 1
    assert examples
    assert (sent > 0) == any("Producer(" in code for code in examples)
    assert ("dave" in printed) == any("cutwater.consumers" in code for code in examples)


@pytest.mark.long
def test_the_tutorials_example_can_be_run_again(graph):
    [code] = blocks((ROOT / "docs/tutorial.md").read_text(), "python")
    code = code.replace('"social"', repr(graph.name)).replace("localhost:9092", graph.bootstrap)
    with graph.running(k=2, algorithm="hdrf"):
        graph.await_commit_set(bool)
        for edges in 0, 2:
            wanted = rf"The graph has {edges} edges\n(\w+ follows \w+ on part \d\n){{2}}"
            assert re.fullmatch(wanted, printed_by([sys.executable, "-c", code]))


def test_the_python_examples_that_need_no_kafka_run():
    examples = blocks((ROOT / "docs/guides/python.md").read_text(), "python")
    summary, moves, live = (printed_by([sys.executable, "-c", code]) for code in examples)
    assert "254 edges and 77 vertices on 4 parts" in summary and 0 < int(moves) <= 100
    assert "3 added" in live and re.search(r"alice bob \d None", live)


@pytest.mark.long
@pytest.mark.timeout(2 * SECONDS)
@pytest.mark.needs("curl")
def test_the_tutorial_leads_from_a_checkout_to_a_verified_graph_and_does_so_again(tmp_path):
    checkout = tmp_path / "checkout"
    shutil.copytree(ROOT, checkout, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    kafka = free_port()
    web = free_port(kafka)
    environment = {name: value for name, value in os.environ.items() if not name.startswith("CUTWATER_")}
    environment |= {
        "CUTWATER_PORT": str(kafka),
        "CUTWATER_WEB_PORT": str(web),
        "XDG_STATE_HOME": str(tmp_path),
    }
    environment["NUMBA_CACHE_DIR"] = str(tmp_path / "kernels")
    page = (ROOT / "docs/tutorial.md").read_text().replace(":9092", f":{kafka}").replace(":6066", f":{web}")
    (_, install), *steps = BLOCK.findall(page)
    printed_by(["bash", "-ec", install], cwd=checkout, env=environment)
    _follow_tutorial(steps, checkout, environment, web)
    assert re.search(r"events +[34]\d,\d{3},", _follow_tutorial(steps, checkout, environment, web))


def _follow_tutorial(steps, checkout, environment, web):
    how, each_terminal, printed = {"cwd": checkout, "env": environment}, "", ""
    with ExitStack() as terminals:
        for kind, code in steps:
            if kind == "python":
                (checkout / "example.py").write_text(code)
                code = "python example.py"
            command = ["bash", "-ec", each_terminal + code]
            if "activate" in code:
                each_terminal = code
            elif "# leave it running" not in code:
                printed += printed_by(command, **how)
            else:
                terminal = terminals.enter_context(
                    subprocess.Popen(
                        command, stderr=subprocess.PIPE, text=True, start_new_session=True, **how
                    )
                )
                terminals.callback(_interrupt, terminal)
                assert any("Kafka is ready" in line or "The page is at" in line for line in terminal.stderr)
                if "cutwater run" in code:
                    until(lambda: Client(web).get("/readyz")[0] == 200)
    for line in (
        r"The graph has \d+ edges",
        r"alice follows bob on part \d",
        r"bob follows carol on part \d",
        r'"id":"bob"',
        r"social is right at commit \d+: 15,978 edges",
    ):
        assert re.search(line, printed), printed
    assert "alice\tbob\t" in (checkout / "parts.tsv").read_text()
    return printed


def _interrupt(terminal):
    with suppress(ProcessLookupError):
        os.killpg(terminal.pid, signal.SIGINT)
    terminal.communicate(timeout=SECONDS)


def _anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_link_in_the_docs_and_every_page_that_the_code_names_exists():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists() and (not anchor or anchor in _anchors(target)), f"{page}: {path}#{anchor}"
    for source in *(ROOT / "cutwater").rglob("*.py"), *(ROOT / "benchmarks").rglob("*.py"):
        for path in re.findall(r"docs/[\w/-]+\.md", source.read_text()):
            assert (ROOT / path).exists(), f"{source}: {path}"


def test_no_page_but_the_changelog_names_a_release_or_a_target_to_meet():
    examples = [path for path in (ROOT / "examples").rglob("*.*") if path.suffix not in (".jar", ".pyc")]
    for page in *MANUAL, *examples:
        assert not (found := HISTORY.search(" ".join(page.read_text().split()))), f"{page}: {found[0]}"
    for page in (ROOT / "docs/results").glob("*.md"):
        assert "target" not in page.read_text().lower(), page


def test_the_results_are_short():
    words = sum(len(page.read_text().split()) for page in (ROOT / "docs/results").glob("*.md"))
    assert words < MOST_WORDS_OF_RESULTS
