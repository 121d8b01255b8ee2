import os
import select
import subprocess
import sys

import pytest

# A child and a grandchild hold a named pipe open, so its reader sees the end only when both are gone.
PARENT = """
import pathlib, sys
from cutwater.local_kafka.tether import tethered
folder = pathlib.Path(sys.argv[1])
with tethered(["sh", "-c", "exec >pipe; sleep 60 & echo up; wait"], folder, folder / "log"):
    sys.stdin.read()
"""


@pytest.mark.parametrize("is_killed", [False, True])
def test_no_descendant_outlives_the_parent(tmp_path, is_killed):
    os.mkfifo(tmp_path / "pipe")
    with (
        subprocess.Popen([sys.executable, "-c", PARENT, tmp_path], stdin=subprocess.PIPE) as parent,
        (tmp_path / "pipe").open("rb", buffering=0) as pipe,
    ):
        assert pipe.readline() == b"up\n"
        if is_killed:
            parent.kill()
        else:
            parent.stdin.close()
        assert select.select([pipe], [], [], 20)[0]
        assert pipe.read() == b""
