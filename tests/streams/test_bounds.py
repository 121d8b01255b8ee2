"""No number that a user gives, and no record on `NAME.control`, can stop a graph."""

import json
import re
import shutil
from concurrent.futures import ThreadPoolExecutor

import click
import pytest
from click.testing import CliRunner

from cutwater.cli.main import cutwater
from cutwater.errors import CutwaterError, UsageError
from cutwater.partitioners.registry import ALGORITHMS, OPTIONS, Option
from cutwater.schemas.limits import MAX_COUNT, MAX_REAL
from cutwater.schemas.records.control import Rebalance, Resize, encode_command
from cutwater.streams.control import client, coordinator
from cutwater.streams.control.client import send_command
from tests.streams import plain
from tests.streams.graphs import PATIENCE, mixed_stream

HUGE = 10**20


def refusal(*words):
    try:
        result = CliRunner().invoke(cutwater, list(map(str, words)), catch_exceptions=False)
    except UsageError as error:
        return str(error)
    assert result.exit_code == 2, result.output
    return result.output


def numeric_flags(command):
    kinds = click.types.IntParamType, click.types.FloatParamType
    return [
        max(each.opts, key=len) for each in cutwater.commands[command].params if isinstance(each.type, kinds)
    ]


@pytest.mark.parametrize("flag", sorted(set(numeric_flags("partition")) - {"--epsilon"}))
def test_each_number_among_the_settings_has_an_upper_bound(flag, tmp_path):
    (tmp_path / "edges.txt").write_text("1 2\n")
    owners = [row.name for row in ALGORITHMS.values() if OPTIONS.get(flag[2:]) in row.options]
    said = refusal("partition", tmp_path / "edges.txt", *(["-a", owners[0]] if owners else []), flag, 10**200)
    assert flag in said or "-k must" in said


def test_too_many_moves_are_refused_before_a_command_is_written():
    assert "--moves" in refusal("rebalance", "g", "-a", "hdrf", "--moves", HUGE)


def test_commands_with_numbers_out_of_range_are_refused_and_the_stream_goes_on(graph, caplog):
    graph.send(mixed_stream(200))
    graph.run(k=3, algorithm="hdrf")
    orders = [Rebalance(moves=HUGE, algorithm="hdrf"), Rebalance(moves=-1, algorithm="hdrf"), Resize(k=HUGE)]
    nested = b'{"op":"resize","k":2,"x":' + b"[" * 200_000 + b"]" * 200_000 + b"}"
    plain.send(graph.bootstrap, graph.topics.control, [*map(encode_command, orders), nested])
    graph.send(mixed_stream(200, seed=1))
    last = graph.run()
    assert (last.tasks, last.control_offset, last.input_offsets) == (0, 4, (400,))
    assert caplog.text.count("Refused the command") == 4


def test_the_largest_numbers_that_are_allowed_work(graph):
    graph.send(mixed_stream(500))
    request = {"epsilon": 1e308, "batch_size": MAX_COUNT, "options": {"migration-budget": MAX_REAL}}
    graph.run(k=3, live=True, seed=MAX_COUNT, **request)
    order = Rebalance(moves=MAX_COUNT, algorithm="hdrf")
    plain.send(graph.bootstrap, graph.topics.control, [encode_command(order)])
    assert graph.run(batch_size=MAX_COUNT).settings.algorithm == "hdrf"
    graph.check()


@pytest.mark.parametrize("keeps_folder", [True, False])
def test_a_graph_whose_budget_overflowed_under_release_0_1_runs_again(graph, monkeypatch, keeps_folder):
    graph.send(mixed_stream(200))
    with monkeypatch.context() as patch:
        patch.setattr(Option, "check", lambda *_: None)
        graph.run(k=3, live=True, options={"migration-budget": 1e308})
    assert plain.read_json(graph.bootstrap, graph.topics.commits)[-1]["totals"]["budget"] is None
    if not keeps_folder:
        shutil.rmtree(graph.state_dir)
    graph.send(mixed_stream(200, seed=1))
    assert graph.run().settings.options["migration-budget"] == MAX_REAL
    assert graph.check(capped=True)[-1]["totals"]["budget"] > 0


def test_a_graph_that_release_0_1_left_in_a_rebalance_of_too_many_moves_finishes_it(graph):
    graph.send(mixed_stream(200))
    graph.run(k=3, algorithm="hdrf")
    [records] = plain.read(graph.bootstrap, [graph.topics.commits]).values()
    last = json.loads(records[-1].value())
    task = {"kind": "rebalance", "settings": last["settings"], "moves": HUGE}
    stuck = last | {"number": last["number"] + 1, "tasks": 1, "task": task}
    plain.send(graph.bootstrap, graph.topics.commits, [json.dumps(stuck).encode()], [records[-1].key()])
    assert graph.run().task is None
    graph.check()


def test_a_command_whose_agent_has_gone_says_so_and_the_next_agent_finishes_the_task(graph, monkeypatch):
    def fail(*_, **__):
        raise RuntimeError("cut short")

    monkeypatch.setattr(client, "_STARTING_SECONDS", 2)
    graph.send(mixed_stream(200))
    with ThreadPoolExecutor(1) as thread, monkeypatch.context() as patch:
        patch.setattr(coordinator.Coordinator, "_begin", fail)
        with pytest.raises(RuntimeError, match="cut short"), graph.running(k=3, algorithm="hdrf") as agent:
            graph.await_events(200)
            command = thread.submit(send_command, graph.cluster, graph.topics, lambda _: Resize(k=4))
            agent.result(PATIENCE)
        with pytest.raises(CutwaterError, match=re.escape(f"`cutwater run {graph.name}` finishes it")):
            command.result(PATIENCE)
    assert graph.run().settings.k == 4
