"""`cutwater warm-up`: compile every kernel ahead."""

import click

from cutwater.cli.terminal.progress import progress_or_lines
from cutwater.warm_up.compiling import compile_all


@click.command("warm-up")
def warm_up() -> None:
    """Compile every kernel for this machine, so that no later command has to.

    The cache is beside Cutwater's own files, or in NUMBA_CACHE_DIR.
    """
    compile_all(progress_or_lines)
