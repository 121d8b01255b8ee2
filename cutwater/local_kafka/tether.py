"""Child processes that cannot outlive this one, even when it is killed with SIGKILL."""

import os
import signal
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

# Only this process can write to the watcher's input, so the read ends when this process does.
_WATCHER = ("/bin/sh", "-c", "read -r _; kill -s KILL 0")


@contextmanager
def tethered(
    command: Sequence[str | Path], folder: Path, log: Path, environment: Mapping[str, str] | None = None
) -> Iterator[subprocess.Popen[bytes]]:
    """Run a command in `folder`, adding its output to `log`, and kill it and its children on leaving.

    The command joins the process group of a watcher, which kills the group if this process dies first.
    Being in another group also hides the terminal's Ctrl-C from it, so a client can finish before it stops.
    """
    with (
        subprocess.Popen(_WATCHER, stdin=subprocess.PIPE, process_group=0) as watcher,
        log.open("ab") as output,
    ):
        child = subprocess.Popen(
            command,
            cwd=folder,
            env={**os.environ, **(environment or {})},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            process_group=watcher.pid,
        )
        try:
            yield child
        finally:
            # The watcher is not reaped yet, so the group's number cannot have gone to another process.
            with suppress(ProcessLookupError):
                os.killpg(watcher.pid, signal.SIGKILL)
            child.wait()
