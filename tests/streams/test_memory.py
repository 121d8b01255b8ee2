import dataclasses
import queue
import re
import subprocess
import sys

import pytest

from cutwater.errors import CutwaterError
from cutwater.streams import memory, worker
from cutwater.streams.memory import Limit, MemoryGuard, cgroup_limits
from cutwater.streams.shard import Shard
from tests.streams.graphs import ROOT, command, cutwater, mixed_stream

GIB = 1 << 30


@pytest.mark.parametrize("shards", [1, 2])
def test_a_worker_warns_then_stops_at_a_commit_and_resumes_with_nothing_lost(
    graph, monkeypatch, caplog, shards
):
    batches, apply = [], Shard.apply
    monkeypatch.setattr(Shard, "apply", lambda *given: batches.append(apply(*given)))
    monkeypatch.setattr(memory, "_MEASURE_SECONDS", -1)
    graph.send(mixed_stream(3000))
    # Each level lasts for several batches, as both shards may finish one between two measurements.
    guard = MemoryGuard([Limit("a test", 20 << 20, lambda: (1, 15, 17)[min(len(batches) // 8, 2)] << 20)])
    config = graph.config(k=2, algorithm="hdrf", batch_size=50, shards=shards)
    with pytest.raises(CutwaterError, match=r"Stopped at commit \d+.* 17 MiB in use, of the 20 MiB"):
        worker.run(dataclasses.replace(config, memory=guard))
    assert caplog.text.count("Memory is running short: 15 MiB") == 1
    assert 0 < graph.verdict().commit_set.input_offsets[0] < 3000
    graph.run()
    graph.check()


@pytest.mark.long
def test_a_growing_graph_stops_with_one_line_and_resumes_under_a_higher_limit(graph):
    assert graph.cli("generate", "-n", 3_000_000, "--edges", 3_000_000).returncode == 0
    run = (
        "run",
        graph.name,
        "-b",
        graph.bootstrap,
        "--state-dir",
        graph.state_dir,
        "--until-idle",
        "-a",
        "hdrf",
    )
    limit, said = 100, ""
    while "Stopped at commit" not in said:  # the process's own size differs from machine to machine
        stopped = cutwater(*run, "--log-level", "error", "--memory-limit", f"{limit}M")
        [said] = stopped.stderr.splitlines()
        assert stopped.returncode == 1 and "for lack of memory" in said
        limit = int(re.search(r"([\d,]+) MiB in use", said)[1].replace(",", "")) * 5 // 4 + 50
    assert cutwater(*run, "--memory-limit", "8g").returncode == 0
    verdict = graph.verdict()
    assert (verdict.commit_set.totals.events, verdict.examples, verdict.notes) == (3_000_000, {}, [])


def test_an_allocation_that_fails_is_one_line(tmp_path):
    script = (
        "import cutwater.cli.main as m, cutwater.__main__ as c; m.main = lambda: bytearray(1 << 60); c.main()"
    )
    failed = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    [line] = failed.stderr.splitlines()
    assert failed.returncode == 1 and line.startswith("cutwater: Out of memory")


@pytest.mark.parametrize(
    ("mount", "group", "limit_file", "row", "unlimited"),
    [
        ("/ {} rw - cgroup2 cgroup2 rw", "0::/pod/box", "memory.max", "anon", "max"),
        (
            "/host {} rw shared:1 - cgroup cgroup rw,memory",
            "4:memory:/host/pod/box",
            "memory.limit_in_bytes",
            "total_rss",
            2**63 - 4096,
        ),
    ],
)
def test_the_limit_is_found_on_a_cgroup_above_the_processs_own(
    tmp_path, mount, group, limit_file, row, unlimited
):
    (tmp_path / "pod/box").mkdir(parents=True)
    (tmp_path / "cgroup").write_text(f"1:cpu:/elsewhere\n{group}\n")
    (tmp_path / "mountinfo").write_text(
        f"1 0 0:1 / / rw - ext4 /dev/a rw\n2 1 0:2 {mount.format(tmp_path)}\n"
    )
    (tmp_path / "pod/box" / limit_file).write_text(f"{unlimited}\n")
    (tmp_path / "pod" / limit_file).write_text(f"{GIB}\n")
    (tmp_path / "pod/memory.stat").write_text(f"file 900\n{row} 77\n")
    assert [(limit.bytes, limit.used()) for limit in cgroup_limits(tmp_path)] == [(GIB, 77)]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_an_address_space_too_small_to_start_in_is_one_line_and_no_abort():
    words = "sh", "-c", 'ulimit -v 1200000 && exec "$@"', "sh", *command("run", "g", "-b", "127.0.0.1:1")
    failed = subprocess.run(words, cwd=ROOT, capture_output=True, text=True)
    [line] = failed.stderr.splitlines()
    assert failed.returncode == 1 and "ulimit -v allows 1,171 MiB" in line


def test_a_step_that_outgrows_the_room_is_ended_from_another_thread():
    used, ended = [10], queue.SimpleQueue()
    with MemoryGuard([Limit("a test", 100, lambda: used[0])]).last_resort(ended.put):
        used[0] = 99
        assert "Stopped at its last commit for lack of memory" in str(ended.get(timeout=60))
