import re
import subprocess
from urllib.parse import urlsplit

import pytest

from tests.streams.graphs import PATIENCE, ROOT, command, cutwater
from tests.streams.web.agents import Client


def test_it_ends_with_the_figures_and_the_verdict(tmp_path):
    cliques = [(f"{c}-{u}", f"{c}-{v}") for c in range(40) for u in range(12) for v in range(u)]
    (tmp_path / "edges.txt").write_text("".join(f"{u} {v}\n" for u, v in cliques))
    result = cutwater("demo", tmp_path / "edges.txt", "-k", "4", "--batch-size", "500")
    assert result.returncode == 0, result.stderr
    rows = dict(line.split(maxsplit=1) for line in result.stdout.strip().splitlines())
    assert list(rows) == ["graph", "speed", "RF", "balance", "moves", "verify"]
    assert rows["graph"] == "2,640 edges and 480 vertices, on 4 parts"
    ours, hashing = map(float, re.findall(r"\d+\.\d+", rows["RF"]))
    assert 1 <= ours < hashing <= 4
    assert rows["verify"] == "passed"


def test_a_bad_line_stops_it_before_kafka_starts(tmp_path):
    (tmp_path / "edges.txt").write_text("1 2\n" * 50 + "3\n")
    result = cutwater("demo", tmp_path / "edges.txt")
    assert result.returncode == 1
    assert "line 51" in result.stderr
    assert "Kafka" not in result.stderr


@pytest.mark.long
def test_watch_prints_the_pages_address_and_keeps_the_stream_running_until_stopped():
    arguments = command("demo", "--watch", "--web-port", "0", "--rate", "500", "-a", "hdrf")
    with subprocess.Popen(arguments, cwd=ROOT, stdout=subprocess.PIPE, text=True) as demo:
        try:
            client = Client(urlsplit(demo.stdout.readline().strip()).port)
            assert "<title>Cutwater" in client.request("/")[1]
            first = client.await_records(1)
            assert client.await_records(first["events"] + 200)["edges"] > first["edges"]
            demo.terminate()
            assert demo.wait(PATIENCE) == 0
        finally:
            demo.kill()
