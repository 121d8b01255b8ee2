"""The programs that some tests need, and that `make test` cannot set up."""

import shutil

from benchmarks.frame.browser import find_chromium

PACKAGES = {
    "chromium": "chromium",
    "curl": "curl",
    "git": "git",
    "javac": "default-jdk-headless",
    "promtool": "prometheus",
}
"""Debian's package for each."""


def missing(names):
    """The end of a sentence on those that are not installed, or None if all are."""
    absent = [name for name in names if not (find_chromium() if name == "chromium" else shutil.which(name))]
    if not absent:
        return None
    return f"needs {', '.join(absent)} on PATH. On Debian: apt install {' '.join(map(PACKAGES.get, absent))}"
