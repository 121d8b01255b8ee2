"""Programs that their makers publish on PyPI, kept in the user's cache and out of the tests' environment."""

import subprocess
import sys

from cutwater.local_kafka.cache import cached


def installed(*pins):
    """A folder with these packages, without their dependencies."""

    def fill(folder):
        command = sys.executable, "-m", "pip", "install", "--no-deps", "--no-compile", "--target", folder
        done = subprocess.run([*command, *pins], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-1500:] + done.stderr[-1500:]

    return cached(pins[0].replace("==", "-"), fill)
