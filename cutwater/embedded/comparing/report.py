"""The runs as a table for people, and their course as CSV."""

from collections.abc import Sequence

import numpy as np

from cutwater.embedded.comparing.runs import Run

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
    """A row of names, and a row for each run. Only an algorithm that places vertices has a cut."""
    columns = (
        [name, *(format(run.summary[key], form) if key in run.summary else "-" for run in runs)]
        for key, (name, form) in _COLUMNS.items()
        if any(key in run.summary for run in runs)
    )
    return list(zip(*columns, strict=True))


def csv_of(runs: Sequence[Run]) -> str:
    """A line for each commit of each run. No cell is a user's text, so none needs quotes or is a formula."""
    rows = [["algorithm", *runs[0].course[0]]]
    for run in runs:
        for point in run.course:
            cells = point | {"seconds": round(point["seconds"], 6), "time": _iso_time(point["time"])}
            rows.append([run.summary["algorithm"], *("" if x is None else str(x) for x in cells.values())])
    return "".join(",".join(row) + "\n" for row in rows)


def _iso_time(seconds: float | None) -> str | None:
    if seconds is None:
        return None
    return f"{np.datetime64(int(np.clip(1000 * seconds, -1e18, 1e18)), 'ms')}Z".replace(".000Z", "Z")
