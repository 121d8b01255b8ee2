"""`cutwater warm-up`: compile every kernel ahead."""

import subprocess

import click

from cutwater.cli.compiling import room_to_compile, start_helper
from cutwater.cli.terminal.progress import progress_or_lines
from cutwater.errors import CutwaterError


@click.command("warm-up")
def warm_up() -> None:
    """Compile every kernel for this machine, so that no later command has to.

    The cache is beside Cutwater's own files, or in NUMBA_CACHE_DIR.
    """
    from concurrent.futures import ThreadPoolExecutor

    from cutwater.cli.commands.warm_up_steps import STEPS

    def take(step: str) -> None:
        helper = start_helper([step], subprocess.PIPE)
        log = helper.communicate()[1].decode(errors="replace").strip()
        if helper.returncode:
            cause = log.splitlines()[-1] if log else f"it ended with status {helper.returncode}"
            raise CutwaterError(f"Compiling the kernels of {step} failed: {cause}")

    with (
        ThreadPoolExecutor(max(room_to_compile(), 1)) as threads,
        progress_or_lines("Compiling", len(STEPS), "") as report,
    ):
        for done, _ in enumerate(threads.map(take, STEPS), 1):
            report(done)
