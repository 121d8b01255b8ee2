"""Runs a program in a process of its own, and measures its wall time, processor time and peak memory."""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import click

ROOT = Path(__file__).parents[2]

# A child's peak memory starts at its parent's, so a bare interpreter stands between the program and us.
_METER = """
import os, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
with open(sys.argv[1], "w") as file:
    print(time.perf_counter() - started, usage.ru_maxrss, usage.ru_utime + usage.ru_stime, file=file)
sys.exit(os.waitstatus_to_exitcode(status))
"""
_BYTES_PER_UNIT = 1 if sys.platform == "darwin" else 1024


class Run(NamedTuple):
    seconds: float
    peak_bytes: int
    output: str
    log: str
    cpu_seconds: float

    def figure(self, label: str) -> float:
        """The number that the program printed after these words, the last time it did."""
        found = re.findall(re.escape(label) + r"[^\w\n]*(\d[\d.]*(?:e[-+]?\d+)?)", self.output + self.log)
        if not found:
            raise click.ClickException(f"The program printed no {label!r}. It ended with: {self.log[-500:]}")
        return float(found[-1])

    @property
    def summary(self) -> dict[str, Any]:
        """What a command printed with `--json`."""
        return json.loads(self.output)


def measure(*command: object, folder: Path = ROOT) -> Run:
    """Run a command in a folder. If it fails, so does the benchmark."""
    words = list(map(str, command))
    with tempfile.NamedTemporaryFile("r") as reading:
        done = subprocess.run(
            [sys.executable, "-S", "-c", _METER, reading.name, *words],
            cwd=folder,
            capture_output=True,
            text=True,
            errors="replace",
        )
        if done.returncode:
            raise click.ClickException(f"`{' '.join(words)}` failed: {done.stderr[-1000:]}")
        seconds, peak, cpu_seconds = reading.read().split()
    return Run(float(seconds), int(peak) * _BYTES_PER_UNIT, done.stdout, done.stderr, float(cpu_seconds))


def cutwater(*words: object) -> Run:
    """Run the `cutwater` command of this checkout."""
    return measure(sys.executable, "-m", "cutwater", *words)


def require(is_right: bool, fault: str) -> None:
    """Fail the table on a wrong result. A slow one is never a fault."""
    if not is_right:
        raise click.ClickException(fault)
