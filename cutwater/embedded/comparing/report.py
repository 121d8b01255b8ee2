"""The runs as a table for people, and their course as CSV."""

import csv
import io
from collections.abc import Sequence

import numpy as np

from cutwater.embedded.comparing.runs import CommitMeasures, Run

_COLUMNS = {
    "Algorithm": "{algorithm}",
    "RF": "{rf:.3f}",
    "Cut": "{edge_cut:.1%}",
    "Edge imbalance": "{imbalance:.3f}",
    "Vertex imbalance": "{vertex_imbalance:.3f}",
    "Moves": "{moves:,}",
    "Seconds": "{seconds:.2f}",
}
_OF_VERTICES = "Cut", "Vertex imbalance"


def headline(runs: Sequence[Run]) -> str:
    line = "{events:,} events leave {edges:,} edges and {vertices:,} vertices on {k:,} parts"
    return line.format(**runs[0].summary)


def table_of(runs: Sequence[Run]) -> list[list[str]]:
    """A row of names, and a row for each run. Only an algorithm that places vertices has a cut."""
    has_cuts = any("edge_cut" in run.summary for run in runs)
    names = [name for name in _COLUMNS if has_cuts or name not in _OF_VERTICES]
    return [names, *([_cell(name, run) for name in names] for run in runs)]


def text_of(runs: Sequence[Run]) -> str:
    rows = table_of(runs)
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ("  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows)
    return "\n".join([headline(runs), *lines])


def csv_of(runs: Sequence[Run]) -> str:
    """It holds no text of the user's, so a spreadsheet finds no formula in it."""
    out = csv.writer(text := io.StringIO(), lineterminator="\n")
    out.writerow(["algorithm", *CommitMeasures._fields])
    for run in runs:
        for point in run.course:
            cells = point._asdict() | {"seconds": round(point.seconds, 6)}
            if point.time is not None:
                cells["time"] = iso_time(point.time)
            out.writerow([run.job.settings.algorithm, *cells.values()])
    return text.getvalue()


def iso_time(seconds: float) -> str:
    return f"{np.datetime64(int(np.clip(1000 * seconds, -1e18, 1e18)), 'ms')}Z".replace(".000Z", "Z")


def _cell(name: str, run: Run) -> str:
    return (
        "-"
        if name in _OF_VERTICES and "edge_cut" not in run.summary
        else _COLUMNS[name].format(**run.summary)
    )
