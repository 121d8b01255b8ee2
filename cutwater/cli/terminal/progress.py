"""Progress bars on standard error. Bars show only on a terminal, and leave nothing behind."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from cutwater.schemas.progress import Report


@contextmanager
def progress_or_lines(title: str, total: float | None = None, unit: str = "events") -> Iterator[Report]:
    """Show a bar on a terminal, and elsewhere print a line for each tenth of the work."""
    tenths = 0

    def report(done: float) -> None:
        nonlocal tenths
        if total and int(10 * done / total) > tenths:
            tenths = int(10 * done / total)
            print(f"{title}: {done / total:.0%}", file=sys.stderr)

    with progress(title, total, unit) as bar:
        yield bar if sys.stderr.isatty() else report


@contextmanager
def progress(title: str, total: float | None = None, unit: str = "events") -> Iterator[Report]:
    """Show one bar while the block runs. The unit is "bytes", or the plural of whatever is counted."""
    if not sys.stderr.isatty():  # rich is slow to import
        yield lambda done: None
        return

    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    amount: list[bars.ProgressColumn] = [bars.DownloadColumn(), bars.TransferSpeedColumn()]
    if unit != "bytes":
        amount = [bars.TextColumn("{task.completed:,.0f} {task.fields[unit]}", markup=False)] if unit else []
    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        *amount,
        bars.TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    ) as display:
        task = display.add_task(title, total=total, unit=unit)
        yield lambda done: display.update(task, completed=done)
