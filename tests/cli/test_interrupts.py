"""Ctrl-C gives no traceback, wherever in the start-up it lands."""

import os
import subprocess
import sys

import pytest

from tests.streams.graphs import ROOT

PROGRAM = """
import os, runpy, signal, sys

moment, sys.argv[1:] = sys.argv[1], sys.argv[2:]

def interrupt(event, details):
    global moment
    if event == "import" and details[0] == moment:
        moment = None
        os.kill(os.getpid(), signal.SIGINT)

sys.addaudithook(interrupt)
runpy.run_module("cutwater", run_name="__main__")
"""


@pytest.mark.parametrize(
    "module",
    ["click", "cutwater.cli.commands.demo", "numpy.linalg", "llvmlite.binding", "numba.cpython.numbers"],
)
def test_ctrl_c_while_a_module_loads_ends_the_command_with_one_word(tmp_path, module):
    (tmp_path / "edges.txt").write_text("1 2\n")
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, module, "partition", tmp_path / "edges.txt"],
        cwd=ROOT,
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr.splitlines()[-1]) == (1, "Aborted!"), done.stderr
    assert "Traceback" not in done.stderr


def test_an_interrupt_that_python_drops_is_raised_again():
    program = """
import os, signal, time
from cutwater.cli.terminal.interrupts import quiet_interrupts

class Dropping:
    def __del__(self):
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(60)

with quiet_interrupts():
    Dropping()
    for _ in range(6000):
        time.sleep(0.01)
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (1, "\nAborted!\n")
