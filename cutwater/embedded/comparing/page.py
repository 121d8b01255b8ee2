"""The runs as one HTML page, with no script and nothing to fetch."""

from collections.abc import Callable, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from cutwater.embedded.comparing.plot import Axis, Line, number_axis, plot, short, time_axis
from cutwater.embedded.comparing.report import headline, table_of
from cutwater.embedded.comparing.runs import Run
from cutwater.embedded.run import Job
from cutwater.graph_io import EventFile, ReadOptions
from cutwater.schemas.escapes import printable

_STYLE_SHEETS = "streams/web/static/theme.css", "embedded/comparing/page.css"
_COLOURS = 8
_CALENDAR = 1e8, 1e11
"""Times outside the years 1973 to 5138 are most likely counters, and no dates."""
_UNITS = {"d": 86_400, "h": 3_600, "min": 60}
_PAGE = """\
<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{name}: algorithms compared</title>
<style>
{style}</style>
<header><h1>{name}</h1><p>{headline}. {terms}.</p></header>
<main>
<section class="summary"><table>{table}</table></section>
<ul class="legend">{legend}</ul>
<div class="plots">{plots}</div>
</main>
<footer><p>Lower is better in each column. Only an algorithm that places vertices has a cut.
The plots run along {across}.</p><p>{description}</p></footer>
</html>
"""


class Measure(NamedTuple):
    field: str
    title: str
    meaning: str
    floor: float = 0
    spell: Callable[[float], str] = short


_MEASURES = (
    Measure("rf", "Replication factor", "Parts that hold a vertex, in the mean", 1),
    Measure("edge_cut", "Cut", "Edges with their ends on two parts", spell=lambda share: f"{100 * share:g}%"),
    Measure("imbalance", "Edge imbalance", "Most edges on a part, over the mean", 1),
    Measure("moves", "Moves", "Published edges that changed their part, so far"),
    Measure("seconds", "Seconds", "Time in the algorithm, so far"),
)
_SIZE = Measure("edges", "Edges", "The size of the graph")


def page_of(runs: Sequence[Run], events: EventFile, options: ReadOptions) -> str:
    start, end = (runs[0].course[at].time or 0.0 for at in (0, -1))
    is_dated = _CALENDAR[0] < start < end < _CALENDAR[1]
    across = time_axis(start, end) if is_dated else number_axis(0, runs[0].summary["events"], short, True)
    field = "time" if is_dated else "events"
    plots = [_figure(each, _lines(runs, field, each), across) for each in _MEASURES]
    [size] = _lines(runs[:1], field, _SIZE)
    plots.append(_figure(_SIZE, [size._replace(name="edges", style="size")], across))
    names, *rows = table_of(runs)
    table = "<tr>" + "".join(f'<th scope="col">{name}</th>' for name in names) + "</tr>"
    for at, (_, *cells) in enumerate(rows):
        table += (
            f'<tr><th scope="row">{_key(runs, at)}</th>{"".join(f"<td>{each}</td>" for each in cells)}</tr>'
        )
    return _PAGE.format(
        name=_text(Path(events.name).name),
        style="".join(files("cutwater").joinpath(each).read_text("utf-8") for each in _STYLE_SHEETS),
        headline=headline(runs),
        terms=_text(_terms(runs[0].job, options)),
        table=table,
        legend="".join(f"<li>{_key(runs, at)}</li>" for at in range(len(runs))),
        plots="".join(plots),
        across="the times of the events, in UTC" if is_dated else "the count of events",
        description=_text(events.description.replace(events.name, Path(events.name).name, 1)),
    )


def _text(text: str) -> str:
    return escape(printable(text))


def _terms(job: Job, options: ReadOptions) -> str:
    settings = job.settings
    terms = ["Undirected" if settings.undirected else "Directed", f"commits of {job.batch_size:,} events"]
    if window := options.window:
        unit, size = next(((unit, size) for unit, size in _UNITS.items() if window % size == 0), ("s", 1))
        terms.append(f"a window of {window / size:g} {unit}")
    if options.until:
        terms.append(f"until {options.until}")
    return ", ".join([*terms, f"ε = {settings.epsilon:g}"])


def _style(at: int) -> str:
    return f"colour-{at % _COLOURS}" + " dashed" * (at >= _COLOURS)


def _key(runs: Sequence[Run], at: int) -> str:
    return f'<span class="key {_style(at)}"></span>{runs[at].job.settings.algorithm}'


def _lines(runs: Sequence[Run], across: str, measure: Measure) -> list[Line]:
    """Of the commits at one time, the last is shown. An empty graph has no ratios, and leaves no point."""
    lines = []
    for at, run in enumerate(runs):
        points = {getattr(each, across): getattr(each, measure.field) for each in run.course}
        if kept := [(x, y) for x, y in points.items() if y is not None and y >= measure.floor]:
            lines.append(Line(run.job.settings.algorithm, _style(at), kept))
    return lines


def _figure(measure: Measure, lines: Sequence[Line], across: Axis) -> str:
    if not lines:
        return ""
    up = number_axis(measure.floor, max(y for line in lines for _, y in line.points), measure.spell)
    caption = f"<figcaption><h2>{measure.title}</h2><p>{measure.meaning}</p></figcaption>"
    return f"<figure>{caption}{plot(measure.title, lines, across, up)}</figure>"
