"""The runs as one HTML page, with no script and nothing to fetch. matplotlib draws its plots."""

import io
import re
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from pathlib import Path

import numpy as np

from cutwater.embedded.comparing.report import headline, table_of
from cutwater.embedded.comparing.runs import Run
from cutwater.errors import missing_extra
from cutwater.graph_io import EventFile, ReadOptions
from cutwater.schemas.escapes import printable

try:
    from matplotlib import dates, style, ticker
    from matplotlib.figure import Figure
except ImportError as error:
    raise missing_extra("--page", "plot", error) from None

_STYLE_SHEETS = "streams/web/static/theme.css", "embedded/comparing/page.css"
_PLOT_STYLE = {"svg.fonttype": "none", "font.size": 12, "axes.grid": True, "axes.grid.axis": "y"}
_COLOURS = 8
_FEW_POINTS = 12
"""A line with no more points marks each of them."""
_CALENDAR = 1e8, 1e11
"""Times outside the years 1973 to 5138 are most likely counters, and no dates."""
_UNITS = {"d": 86_400, "h": 3_600, "min": 60}
_PLOTS = {
    "rf": ("Replication factor", "Parts that hold a vertex, in the mean"),
    "edge_cut": ("Cut", "Edges with their ends on two parts"),
    "imbalance": ("Edge imbalance", "Most edges on a part, over the mean"),
    "moves": ("Moves", "Published edges that changed their part, so far"),
    "seconds": ("Seconds", "Time in the algorithm, so far"),
    "edges": ("Edges", "The size of the graph"),
}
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


def page_of(runs: Sequence[Run], events: EventFile, options: ReadOptions) -> str:
    start, end = (runs[0].course[at]["time"] or 0.0 for at in (0, -1))
    is_dated = _CALENDAR[0] < start < end < _CALENDAR[1]
    names, *rows = table_of(runs)
    keys = [f'<span class="key {_classes(at)}"></span>{row[0]}' for at, row in enumerate(rows)]
    table = "<tr>" + "".join(f'<th scope="col">{name}</th>' for name in names) + "</tr>"
    for key, (_, *cells) in zip(keys, rows, strict=True):
        table += f'<tr><th scope="row">{key}</th>{"".join(f"<td>{each}</td>" for each in cells)}</tr>'
    return _PAGE.format(
        name=escape(printable(Path(events.name).name)),
        style="".join(files("cutwater").joinpath(each).read_text("utf-8") for each in _STYLE_SHEETS),
        headline=headline(runs),
        terms=escape(printable(_terms(runs[0], options))),
        table=table,
        legend="".join(f"<li>{key}</li>" for key in keys),
        plots="".join(_plot(runs, measure, is_dated) for measure in _PLOTS),
        across="the times of the events, in UTC" if is_dated else "the count of events",
        description=escape(printable(events.description.replace(events.name, Path(events.name).name, 1))),
    )


def _terms(run: Run, options: ReadOptions) -> str:
    settings = run.job.settings
    terms = ["Undirected" if settings.undirected else "Directed", f"commits of {run.job.batch_size:,} events"]
    if window := options.window:
        unit, size = next(((unit, size) for unit, size in _UNITS.items() if window % size == 0), ("s", 1))
        terms.append(f"a window of {window / size:g} {unit}")
    if options.until:
        terms.append(f"until {options.until}")
    return ", ".join([*terms, f"ε = {settings.epsilon:g}"])


def _classes(run: int) -> str:
    return f"colour-{run % _COLOURS}" + " dashed" * (run >= _COLOURS)


@style.context(["default", _PLOT_STYLE])  # and not the user's own, which might need TeX or a font
def _plot(runs: Sequence[Run], measure: str, is_dated: bool) -> str:
    """Draw one measure as inline SVG, which the page's style sheet colours. It holds no user's text."""
    figure = Figure((5.6, 2.9), layout="constrained", frameon=False)
    floor = 1 if measure in ("rf", "imbalance") else 0
    axes, across = figure.subplots(subplot_kw={"frame_on": False}), "time" if is_dated else "events"
    for at, run in enumerate(runs[:1] if measure == "edges" else runs):
        # Of the commits at one time, the last is shown. An empty graph has no ratios, and leaves no point.
        last = {point[across]: point.get(measure) for point in run.course}
        if kept := {x: y for x, y in last.items() if y is not None and y >= floor}:
            xs = (1000 * np.array([*kept])).astype("datetime64[ms]") if is_dated else [*kept]
            name = "size:edges" if measure == "edges" else f"{_classes(at)}:{run.summary['algorithm']}"
            ys, marked = [*kept.values()], 1 if len(kept) <= _FEW_POINTS else [-1]
            axes.plot(xs, ys, ".-", markevery=marked, mew=0, gid=name, clip_on=False, zorder=99 - at)
    if not axes.lines:
        return ""
    axes.tick_params(length=0, pad=7)
    axes.set_ylim(bottom=floor)
    axes.locator_params("y", nbins=5, integer=measure in ("moves", "edges"))
    counts, ticks = ticker.EngFormatter(sep=""), dates.AutoDateLocator(minticks=3, maxticks=6)
    formats = {"edge_cut": ticker.PercentFormatter(1), "moves": counts, "edges": counts}
    axes.yaxis.set_major_formatter(formats.get(measure, "{x:g}"))
    axes.xaxis.set_major_locator(ticks if is_dated else ticker.MaxNLocator(5, integer=True))
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks) if is_dated else counts)
    figure.savefig(out := io.StringIO(), format="svg")
    svg = re.sub(r'<g id="(.*):(.*)">', r'<g class="line \1"><title>\2</title>', out.getvalue())
    svg = re.sub(r'(?s)^.*?<svg|<metadata>.*</metadata>|(?<=<g) id="[^"]*"', "", svg)  # ids would repeat
    title, meaning = _PLOTS[measure]
    caption = f"<figcaption><h2>{title}</h2><p>{meaning}</p></figcaption>"
    return f'<figure>{caption}<svg role="img" aria-label="{title}"{svg}</figure>'
