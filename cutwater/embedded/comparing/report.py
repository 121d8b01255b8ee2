"""The runs as a table for people, and their course as CSV."""

import csv
import io
from collections.abc import Sequence

import numpy as np

from cutwater.embedded.comparing.runs import Run

_CSV = "algorithm,commit,events,time,edges,vertices,rf,imbalance,edge_cut,vertex_imbalance,moves,seconds"
_COLUMNS = {
    "algorithm": ("Algorithm", ""),
    "rf": ("RF", ".3f"),
    "edge_cut": ("Cut", ".1%"),
    "imbalance": ("Edge imbalance", ".3f"),
    "vertex_imbalance": ("Vertex imbalance", ".3f"),
    "moves": ("Moves", ","),
    "seconds": ("Seconds", ".2f"),
}


def headline(runs: Sequence[Run]) -> str:
    line = "{events:,} events leave {edges:,} edges and {vertices:,} vertices on {k:,} parts"
    return line.format(**runs[0].summary)


def table_of(runs: Sequence[Run]) -> list[Sequence[str]]:
    """Make a row of names, and a row for each run. Only an algorithm that places vertices has a cut."""
    columns = (
        [name, *(format(run.summary[key], form) if key in run.summary else "-" for run in runs)]
        for key, (name, form) in _COLUMNS.items()
        if any(key in run.summary for run in runs)
    )
    return list(zip(*columns, strict=True))


def csv_of(runs: Sequence[Run]) -> str:
    """Write a line for each commit of each run. No cell is a user's text, so none can be a formula."""
    writer = csv.DictWriter(out := io.StringIO(), _CSV.split(","), extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    for point in (point for run in runs for point in run.course):
        writer.writerow(point | {"seconds": round(point["seconds"], 6), "time": _iso_time(point["time"])})
    return out.getvalue()


def _iso_time(seconds: float | None) -> str | None:
    if seconds is None:
        return None
    return f"{np.datetime64(int(np.clip(1000 * seconds, -1e18, 1e18)), 'ms')}Z".replace(".000Z", "Z")
