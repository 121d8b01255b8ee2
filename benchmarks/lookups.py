"""What the web side costs: the agent's rate with --no-web, and with the page open and lookups coming in.

    python -m benchmarks.lookups [-g FILE | --events 6000000] [-a ALGO] [--rounds 5] [--write]

Both runs of a round take the same backlog with --live, and which goes first alternates. Rates are read from
the commit records' times, over the last three quarters of the events. The lookups keep their schedule however
slow the answers are. Chromium, the client, the broker and the agent share this machine, at one priority.
"""

import re
import resource
import statistics
import time
from contextlib import suppress
from typing import NamedTuple

import click
import psutil
from playwright.sync_api import Browser, Page

from benchmarks.frame.browser import chromium
from benchmarks.frame.graphs import GraphFile, batches_of, graphs_option
from benchmarks.frame.kafka import Agent, Graph, bootstrap_option, new_graphs
from benchmarks.frame.lookup_client import look_up
from benchmarks.frame.options import algorithm_option, write_option
from benchmarks.frame.report import Report
from cutwater.kafka.reader import Reader
from cutwater.producers.generator import social_stream
from cutwater.schemas.records.commits import decode_commit
from cutwater.streams.reset import apply_reset, plan_reset

_LOOKUPS_PER_SECOND = 100
_LEAST_RATIO = 0.9
_HEADER = (
    "Of the rounds",
    "No web, events/s",
    "Watched",
    "Ratio",
    "Agent's CPU, ratio",
    "Chromium, cores",
    "Client, cores",
    "Lookup, median ms",
    "p99",
)


class _Watching(NamedTuple):
    since: float
    waits: list[float]
    browser_cores: float
    client_cores: float


class _Run(NamedTuple):
    rate: float
    cpu_seconds: float
    watching: _Watching | None


@click.command(help=__doc__)
@graphs_option(several=False)
@algorithm_option
@click.option("--events", default=6_000_000, show_default=True)
@click.option("--rounds", default=5, show_default=True)
@bootstrap_option
@write_option
def main(
    graph: GraphFile | None, algorithm: str, events: int, rounds: int, bootstrap: str | None, write: bool
) -> None:
    rows = []
    with new_graphs(bootstrap) as new_graph, chromium() as browser:
        filled = new_graph()
        filled.send(batches_of(graph.edges()) if graph else social_stream(events))
        for number in range(rounds):
            order = (None, browser) if number % 2 else (browser, None)
            runs = {viewer: _run(filled, algorithm, viewer) for viewer in order}
            rows.append(_figures(runs[None], runs[browser]))
    medians = [statistics.median(column) for column in zip(*rows, strict=True)]
    report = Report(write)
    named = [
        (pick.__name__.title(), list(map(pick, zip(*rows, strict=True))))
        for pick in (min, statistics.median, max)
    ]
    report.table(f"lookups {algorithm}", _HEADER, [[name, *_spelled(row)] for name, row in named])
    report.hold(f"the median ratio is over {_LEAST_RATIO}", medians[2] > _LEAST_RATIO)
    report.finish()


def _figures(alone: _Run, watched: _Run) -> list[float]:
    _, waits, *cores = watched.watching
    ratios = watched.rate / alone.rate, watched.cpu_seconds / alone.cpu_seconds
    percentiles = statistics.quantiles(waits, n=100)
    return [alone.rate, watched.rate, *ratios, *cores, 1000 * percentiles[49], 1000 * percentiles[98]]


def _spelled(figures: list[float]) -> list[str]:
    return [f"{figure:,.0f}" if figure >= 10 else f"{figure:.2f}" for figure in figures]


def _run(graph: Graph, algorithm: str, browser: Browser | None) -> _Run:
    cpu_before = _cpu_of_ended_children()
    page = browser and browser.new_page()
    web = ("--web-port", 0) if page else ("--no-web",)
    with graph.running("-a", algorithm, "--live", "--until-idle", *web) as agent:
        watching = page and _watch(agent, page)
        if agent.process.wait():
            agent.require_alive()
    cpu_seconds = _cpu_of_ended_children() - cpu_before
    start, rate = _rate(graph)
    if watching and watching.since > start:
        raise click.ClickException("The timing began before the page was open. Give more events.")
    apply_reset(plan_reset(graph.cluster, graph.topics, graph.state))
    return _Run(rate, cpu_seconds, watching)


def _watch(agent: Agent, page: Page) -> _Watching:
    """Open the page, and look vertices up until the agent ends."""
    agent.await_line("The page is at")
    [url] = re.findall(r"http://\S+", agent.log)
    with page:
        page.goto(url)
        page.get_by_text("edges drawn").wait_for()
        since, browser, client = time.time(), _cpu_of_browser(), time.process_time()
        waits = look_up(url, _LOOKUPS_PER_SECOND, lambda: agent.process.poll() is None)
        seconds, client = time.time() - since, time.process_time() - client
        return _Watching(since, waits, (_cpu_of_browser() - browser) / seconds, client / seconds)


def _cpu_of_ended_children() -> float:
    """Which the browser and the broker are not."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _cpu_of_browser() -> float:
    """With that of Playwright's driver, whose child it is."""
    [driver] = (child for child in psutil.Process().children() if child.name().startswith("node"))
    seconds = 0.0
    for process in driver, *driver.children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            seconds += sum(process.cpu_times()[:4])  # its own, and that of its children that have ended
    return seconds


def _rate(graph: Graph) -> tuple[float, float]:
    """When the timing began, and the events a second from then on."""
    topic = graph.topics.commits
    with Reader.open(graph.cluster, graph.topics) as reader:
        records = [
            record for chunk in reader.read_range(topic, 0, *reader.watermarks(topic, 0)) for record in chunk
        ]
    marks = [
        (decode_commit(each.value(), topic).totals.events, each.timestamp()[1] / 1000) for each in records
    ]
    events, end = marks[-1]
    before, start = next(mark for mark in marks if mark[0] >= events / 4)
    return start, (events - before) / (end - start)


if __name__ == "__main__":
    main()
