"""A window has the direction of the graph that it feeds, and a doubtful direction gets a warning."""

import json

import pytest

from cutwater.errors import CutwaterError
from cutwater.graph_io import ReadOptions, read_events
from cutwater.producers.replay_position import CheckedFile
from tests.streams.graphs import cutwater

RENEWED = "src,dst,time\na,b,2024-01-01\nb,a,2024-01-09\nc,d,2024-01-12\n"
SYMMETRIC = "% sym unweighted\n1 2 1 100\n2 1 1 108\n3 4 1 111\n"


@pytest.fixture
def file_of(tmp_path):
    def write(text):
        (path := tmp_path / "events.txt").write_text(text)
        return path

    return write


def edges_of(done):
    assert done.returncode == 0, done.stderr
    return sorted(tuple(line.split()[:2]) for line in done.stdout.splitlines())


def test_in_an_undirected_partition_either_direction_renews_an_edge(file_of):
    words = "partition", file_of(RENEWED), "-a", "hash", "--window", "10d", "-o", "-"
    assert edges_of(cutwater(*words, "--undirected")) == [("a", "b"), ("c", "d")]
    assert edges_of(cutwater(*words)) == [("b", "a"), ("c", "d")]


def test_an_undirected_window_over_a_real_log_keeps_each_pair_that_wrote_within_it(shared):
    path = shared / "data/streams/college-messages.txt.gz"
    done = cutwater("partition", path, "-a", "hash", "--window", "30d", "--undirected", "--json")
    assert json.loads(done.stdout)["edges"] == 360


@pytest.mark.parametrize(
    ("stored", "flags", "kept"), [(True, [], ("a", "b")), (False, ["--undirected"], ("b", "a"))]
)
def test_a_replays_window_takes_the_direction_of_the_stored_graph(graph, file_of, stored, flags, kept):
    graph.run(k=2, algorithm="hash", undirected=stored)
    said = graph.cli("replay", file_of(RENEWED), "--window", "10d", *flags).stderr
    assert ("--undirected is ignored" in said) == bool(flags)
    graph.run()
    assert edges_of(graph.cli("export", "-")) == [kept, ("c", "d")]


def test_a_file_that_says_it_is_undirected_feeds_a_directed_graph_only_with_a_warning(graph, file_of):
    path, warning = file_of(SYMMETRIC.replace("2 1 1", "2 3 1")), "says that it is undirected"
    assert warning in cutwater("partition", path, "-a", "hash").stderr
    assert warning not in cutwater("partition", path, "-a", "hash", "--undirected").stderr
    assert "Start the agent with --undirected" in graph.cli("replay", path).stderr
    graph.run(k=2, algorithm="hash")
    assert f"{warning}, but the graph is directed" in graph.cli("replay", path).stderr


def test_an_undirected_file_that_names_an_edge_both_ways_never_feeds_a_directed_graph(graph, file_of):
    words = "partition", file_of(SYMMETRIC), "-a", "hash", "-o", "-"
    assert (done := cutwater(*words)).returncode == 1 and "names edges both ways round" in done.stderr
    assert edges_of(cutwater(*words, "--undirected")) == [("1", "2"), ("3", "4")]
    assert graph.cli("replay", words[1]).returncode == 0
    with pytest.raises(CutwaterError, match="Run this with --undirected"):
        graph.run(k=2, algorithm="hash")
    assert graph.run(k=2, algorithm="hash", undirected=True).edges == 2
    file_of(SYMMETRIC.replace("sym", "asym"))
    assert len(edges_of(cutwater(*words))) == 3


@pytest.mark.parametrize(
    ("text", "window", "flag", "identity"),
    [
        (RENEWED, None, True, "eb2ad43f7d23"),
        (RENEWED, 10.0, False, "0cfeea648f81"),
        (RENEWED, 10.0, True, "8ad865ac2358"),
        (SYMMETRIC, 10.0, False, "cf6e39fe728f"),
        (SYMMETRIC, 10.0, True, "54d4ec6d9517"),
    ],
)
def test_a_replay_finds_the_place_that_release_0_1_stored(file_of, text, window, flag, identity):
    events = read_events(file_of(text), ReadOptions(window=window), undirected=flag or None)
    assert next(CheckedFile(events, flag).identities()).startswith(identity)
