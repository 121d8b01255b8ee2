"""Cutwater as users install it: outside the checkout, and with no lock."""

import itertools
import os
import shutil
import subprocess
import sys
import tomllib

import pytest

from tests.graph_io.test_containers import workbook
from tests.streams.graphs import ROOT

pytestmark = [pytest.mark.long, pytest.mark.timeout(1200)]

_TEST_SETTINGS = "NUMBA_", "CUTWATER_", "PYTHON"
_PACKAGED = "pyproject.toml", "README.md", "LICENSE"
_CALL = """
import cutwater

assert cutwater.partition([("b", "a"), ("a", "c")], 2, "hash").vertex_ids.tolist() == ["a", "b", "c"]
"""
_DECODERS = r"""
from cutwater.producers.live.decoding.registry import Registry, avro_reader, protobuf_reader

Registry("http://127.0.0.1:1", {})
avro = '{"type":"record","name":"A","fields":[{"name":"id","type":"long"}]}'
assert list(avro_reader(avro, {}).read([b"\2", b"\4"], False)) == [{"id": 1}, {"id": 2}]
imports = 'import "google/type/date.proto"; import "confluent/meta.proto";'
read = protobuf_reader('syntax = "proto3"; %s message A { int32 id = 1; }' % imports, {}).read
assert read([b"\0"], False) == [{"id": 0}]
"""


_SINKS = """
import importlib.resources, pyarrow
from cutwater.consumers.sinks.batches import Pending
from cutwater.consumers.sinks.registry import open_sink

assert (importlib.resources.files("cutwater") / "schemas/json/edge.json").is_file()
with open_sink("bolt://127.0.0.1:1"):
    pass
with open_sink("ladybug:graph.lbug") as sink:
    sink.take_over()
    pending, edge = Pending(), {"src": "a", "dst": "b", "label": "l", "props": "{}"}
    pending.added.append(pyarrow.Table.from_pylist([edge | {"part": 0}], pending.added[0].schema))
    sink.write(pending.batch({"a": 0}, 1, "a state"))
    assert (sink.state(), sink.edges(0).to_pylist()) == ("a state", [edge])
"""


@pytest.fixture
def call(tmp_path):
    """Runs a command in an empty folder, with none of the settings that the tests run under."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_TEST_SETTINGS)}

    def call(*words):
        done = subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done

    return call


@pytest.fixture
def pip(call, tmp_path):
    call(sys.executable, "-m", "venv", tmp_path / "venv")
    return lambda *words: call(tmp_path / "venv/bin/pip", *words)


def check_the_agent(call, folder):
    """The demo runs the whole job: replay, the agent on a real Kafka, and verify."""
    rows = [f"{clique}-{u} {clique}-{v}" for clique in range(20) for u in range(9) for v in range(u)]
    lines = [*(f"+ {row}\n" for row in rows), *(f"- {row}\n" for row in rows[::6])]
    (folder / "events.txt").write_text("".join(lines))
    done = call(folder / "venv/bin/cutwater", "demo", "events.txt", "-k", "4", "--batch-size", "100")
    figures = dict(line.split(maxsplit=1) for line in done.stdout.strip().splitlines())
    assert (figures["graph"], figures["verify"]) == ("600 edges and 180 vertices, on 4 parts", "passed")
    assert done.stderr.count("Compiling kernels") == 1


def write_files_for_extras(folder):
    (folder / "graph.json").write_text(
        '{"nodes": [{"id": 1}, {"id": 2}], "links": [{"source": 1, "target": 2}]}'
    )
    (folder / "graph.xlsx").write_bytes(workbook(edges=[[1, 2]]))
    return {"networkx": "graph.json", "workbook": "graph.xlsx"}


def check_the_extras(call, folder):
    call(folder / "venv/bin/python", "-c", _DECODERS + _SINKS + _CALL)
    for name in write_files_for_extras(folder).values():
        done = call(folder / "venv/bin/cutwater", "compare", name, "-a", "hash", "--page", "-")
        assert "1 edges and 2 vertices" in done.stdout


def test_the_agent_runs_from_a_wheel_with_the_newest_dependencies(call, pip, tmp_path):
    pip("wheel", "--no-deps", "--wheel-dir", "dist", ROOT)
    [wheel] = (tmp_path / "dist").iterdir()
    pip("install", wheel)
    check_the_agent(call, tmp_path)
    needs = {
        "registry": ("ingest", "g", "t", "--schema-registry", "http://127.0.0.1:1"),
        "ladybug": ("sink", "g", "ladybug:graph.lbug"),
        "neo4j": ("sink", "g", "bolt://127.0.0.1:1"),
    }
    for extra, words in needs.items():
        with pytest.raises(AssertionError, match=rf"needs the extra `{extra}`.*pip install"):
            call(tmp_path / "venv/bin/cutwater", *words, "-b", "127.0.0.1:1")
    files = write_files_for_extras(tmp_path)
    for extra, name in files.items():
        with pytest.raises(AssertionError, match=rf"needs the extra `{extra}`.*pip install"):
            call(tmp_path / "venv/bin/cutwater", "partition", name)
    with pytest.raises(AssertionError, match=r"needs the extra `plot`.*pip install"):
        call(tmp_path / "venv/bin/cutwater", "compare", "events.txt", "--page", "-")
    pip("install", f"{wheel}[plot,{','.join(needs | files)}]")
    check_the_extras(call, tmp_path)


@pytest.mark.needs("git")
def test_the_agent_runs_from_a_git_url_with_the_lowest_dependencies(call, pip, tmp_path):
    source = tmp_path / "source"
    shutil.copytree(ROOT / "cutwater", source / "cutwater")
    for name in *_PACKAGED, ".gitignore":
        shutil.copy(ROOT / name, source)
    author = "-c", "user.name=Cutwater", "-c", "user.email=cutwater@localhost", "-c", "commit.gpgsign=false"
    for words in ["init"], ["add", "."], ["commit", "--message", "The work tree"]:
        call("git", "-C", source, *author, *words)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    ranges = [*project["dependencies"], *itertools.chain(*project["optional-dependencies"].values())]
    assert all(">=" in each for each in ranges), "a dependency with no lowest version"
    pip("install", f"git+{source.as_uri()}", *(each.replace(">=", "==", 1) for each in ranges))
    shutil.rmtree(source)
    check_the_agent(call, tmp_path)
    check_the_extras(call, tmp_path)
