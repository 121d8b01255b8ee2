"""The programs that some tests need, and that `make test` cannot set up."""

import shutil
from pathlib import Path

from tests.browser import find_chromium

PACKAGES = {
    "chromium": "chromium",
    "curl": "curl",
    "git": "git",
    "mvn": "maven",
    "postgres": "postgresql",
    "javac": "default-jdk-headless",
    "promtool": "prometheus",
}
"""Debian's package for each."""


def find(name):
    """A program's path, or None. Debian keeps PostgreSQL's out of PATH."""
    if name == "chromium":
        return find_chromium()
    return shutil.which(name) or max(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), default=None)


def missing(names):
    """The end of a sentence on those that are not installed, or None if all are."""
    absent = [name for name in names if not find(name)]
    if not absent:
        return None
    return f"needs {', '.join(absent)} on PATH. On Debian: apt install {' '.join(map(PACKAGES.get, absent))}"
