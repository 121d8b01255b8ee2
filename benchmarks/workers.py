"""What a running graph costs: its workers' memory and processor time, a restart, and a resize."""

import functools
import itertools
import time
from collections.abc import Iterable
from pathlib import Path

from benchmarks.frame.bench import Bench
from benchmarks.frame.graphs import inserts
from benchmarks.frame.kafka import Agent, Graph
from benchmarks.frame.pages import Table, megabytes
from benchmarks.frame.process import Run, require
from cutwater import partition
from cutwater.producers import Producer
from cutwater.schemas.records.commit_set import CommitSet

_SHARDS, _EDGES = 4, 4_000_000
_REBUILDING = "Rebuilding the state"
_new_ids = map("new-{}".format, itertools.count())


def workers(bench: Bench) -> Table:
    columns = []
    for count in 1, _SHARDS:
        graph, edges, runs = _stored(bench, count)
        floor = min(run.peak_bytes for run in bench.new_graph().run_together(count))
        figures = {
            "RF": graph.committed(edges).rf,
            "Peak memory of a worker, MB": megabytes(max(run.peak_bytes for run in runs)),
            "The same with no edges, MB": megabytes(floor),
            "Memory above that, bytes an edge": round(sum(run.peak_bytes - floor for run in runs) / edges),
            "State folders, bytes an edge": round(_size(graph.state.rglob("*")) / edges),
            "Kafka, bytes an edge": round(_size(bench.log_files(graph)) / edges) or "",
            "Processor, µs an edge": f"{1e6 * sum(run.cpu_seconds for run in runs) / edges:.1f}",
        }
        columns.append(figures.values())
    return [(f"{edges:,} edges", "One worker", "Four workers"), *zip(figures, *columns, strict=True)]


def _size(paths: Iterable[Path]) -> int:
    return sum(path.stat().st_size for path in paths if path.is_file())


@functools.cache
def _stored(bench: Bench, workers: int) -> tuple[Graph, int, list[Run]]:
    """Have so many workers partition a large backlog. Returns the graph, its edges, and their processes."""
    graph, edges = bench.new_graph(), bench.graphs("actor")[0].shuffled[:_EDGES]
    graph.replay(inserts(edges), "--undirected")
    return graph, len(edges), graph.run_together(workers, "--undirected")


def restart(bench: Bench) -> Table:
    """Time each way back, until the commit of an event that was waiting."""
    (graph, edges, _), seconds = _stored(bench, 1), {}
    spare = bench.folder / "standby"
    for way, state in ("Restart from the state folder", graph.state), ("Rebuild from the topics", spare):
        count, start = _send_one(graph), time.perf_counter()
        with graph.running(state=state) as agent:
            graph.await_events(count, agent)
            seconds[way] = time.perf_counter() - start
            require((_REBUILDING in agent.log) == (state == spare), f"That was no {way.lower()}: {agent.log}")
            _stop(agent)
    with graph.running() as owner:
        owner.await_line("Resumed at")
        with graph.running(state=spare) as standby:
            standby.await_line("Standing by")
            graph.await_events(count := _send_one(graph), owner)
            owner.process.kill()
            start = time.perf_counter()
            _insert(graph)
            graph.await_events(count + 1, standby)
            seconds["Takeover by a standby, after SIGKILL"] = time.perf_counter() - start
            require(_REBUILDING not in standby.log, "The standby rebuilt its state.")
    return [(f"{edges:,} edges", "Seconds"), *((way, f"{each:.1f}") for way, each in seconds.items())]


def _send_one(graph: Graph) -> int:
    """Send an event to a graph that has committed all the others, and return how many it then has."""
    count = graph.newest().totals.events + 1
    _insert(graph)
    return count


def _insert(graph: Graph) -> None:
    with Producer(graph.name, graph.bootstrap) as producer:
        producer.insert(next(_new_ids), 0)


def _stop(agent: Agent) -> None:
    """Stop an agent cleanly, so that the next one does not wait for its session to end."""
    agent.process.terminate()
    agent.process.wait()


def resize(bench: Bench) -> Table:
    edges, rows = bench.graphs("enron")[0].shuffled, []
    fresh = {k: partition(edges, k, undirected=True).rf for k in (8, 12)}
    for title, flags, steps in (
        ("One shard", (), (12, 8)),
        ("Four shards", ("--shards", _SHARDS), (12, 8)),
        ("`hdrf`", ("-a", "hdrf"), (None,)),
    ):
        graph = bench.new_graph()
        graph.replay(inserts(edges), "--undirected")
        with graph.running("--undirected", *flags) as agent:
            graph.await_events(len(edges), agent)
            for k in steps:
                before = graph.newest()
                run = graph.command("resize", "-k", k) if k else graph.command("rebalance")
                after = graph.newest()
                rows.append((*_moved(title, before, after), fresh[after.settings.k], f"{run.seconds:.0f}"))
            _stop(agent)
        graph.command("verify")
    return [("Change", "Moves an edge", "The fewest", "RF before", "RF after", "Fresh RF", "Seconds"), *rows]


def _moved(title: str, before: CommitSet, after: CommitSet) -> tuple[object, ...]:
    """The first cells of a row. The fewest moves are of the edges over the new cap, or on parts that go."""
    k, edges, loads = after.settings.k, after.edges, before.loads
    fewest = sum(max(load - after.settings.cap(edges), 0) for load in loads[:k]) + sum(loads[k:])
    moves = after.totals.moves - before.totals.moves
    step = "rebalanced" if k == len(loads) else f"{len(loads)} → {k} parts"
    return f"{title}, {step}", f"{moves / edges:.2f}", f"{fewest / edges:.2f}", before.rf, after.rf
