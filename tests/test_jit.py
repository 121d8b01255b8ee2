import os
import shutil
import subprocess
import sys

import pytest

from tests.streams.graphs import ROOT, command

PROGRAM = """
import numpy as np
from cutwater.jit import inline, kernel

@inline
def item(array, index):
    return array[index]

@kernel
def past_the_end(array):
    return item(array, len(array))

try:
    past_the_end(np.zeros(4)[:2])
except IndexError:
    print("caught")
print("compiled" * len(past_the_end.stats.cache_misses))
"""


def test_processes_compile_a_kernel_once_between_them_and_bounds_checks_reach_inlined_code(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "PYTHONPATH": str(ROOT)}
    command = sys.executable, tmp_path / "program.py"
    both = [subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) for _ in range(2)]
    assert sorted(each.communicate()[0].split() for each in both) == [["caught"], ["caught", "compiled"]]


WRAPPING = """
import numpy as np
from cutwater.jit import draw, kernel, scramble

@kernel
def wrapped(state):
    return draw(state), draw(state), scramble(-1)

@kernel
def doubled(word):
    return word + word

print(*wrapped(np.array([1234567])))
try:
    doubled(2**62)
except OverflowError:
    print("caught")
"""


def splitmix64_finalizer(word):
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        word = (word ^ word >> shift) * factor % 2**64
    return word ^ word >> 31


@pytest.mark.parametrize("traps", ["1", ""])
def test_hashes_wrap_around_and_the_tests_trap_any_other_signed_overflow(tmp_path, traps):
    (tmp_path / "program.py").write_text(WRAPPING)
    environment = os.environ | {"CUTWATER_TEST_OVERFLOW": traps, "PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, tmp_path / "program.py"], env=environment, capture_output=True)
    words, *caught = done.stdout.splitlines()
    states = [(1234567 + step * 0x9E3779B97F4A7C15) % 2**64 for step in (1, 2)]
    wanted = [*map(splitmix64_finalizer, [*states, 2**64 - 1])]
    assert ([int(word) % 2**64 for word in words.split()], bool(caught)) == (wanted, bool(traps))


@pytest.mark.long
def test_a_command_says_once_that_it_compiles_and_the_next_does_not(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    words = command("generate", "-n", 5, "-o", tmp_path / "out")
    runs = [
        subprocess.run(words, cwd=ROOT, env=environment, capture_output=True, text=True) for _ in range(2)
    ]
    assert [(run.returncode, run.stderr.count("Compiling kernels")) for run in runs] == [(0, 1), (0, 0)]


CALLEE = """
from typing import NamedTuple
from cutwater.jit import inline

class Before(NamedTuple):
    number: int

GIVEN = Before(1)

@inline
def answer(given):
    return given.number
"""
CALLER = """
import numba
from cutwater.between import GIVEN, answer
from cutwater.jit import kernel

@kernel
def ours(given):
    return answer(given)

@numba.njit(cache=True)
def theirs():
    return 0

print(ours(GIVEN), len(ours.stats.cache_misses), theirs(), len(theirs.stats.cache_misses))
"""


def test_an_edited_callee_has_its_kernel_compiled_again_and_other_cached_functions_left_alone(tmp_path):
    (package := tmp_path / "cutwater").mkdir()
    for source in (ROOT / "cutwater").glob("jit*.py"):
        shutil.copy(source, package)
    for name, text in ("__init__", ""), ("between", "from cutwater.callee import *"), ("caller", CALLER):
        (package / f"{name}.py").write_text(text)

    def run(callee):
        (package / "callee.py").write_text(callee)
        return subprocess.check_output([sys.executable, "-Bm", "cutwater.caller"], cwd=tmp_path, text=True)

    assert [run(CALLEE), run(CALLEE)] == ["1 1 0 1\n", "1 0 0 0\n"]
    assert run(CALLEE.replace("given.number", "given.number + 1")) == "2 1 0 0\n"
    assert run(CALLEE.replace("Before", "After")) == "1 1 0 0\n"  # the cache names a class that is gone
