import os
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
from cutwater.jit import draw, kernel, scramble, without_lowest_bit

@kernel
def wrapped(state):
    return draw(state), draw(state), scramble(-1), without_lowest_bit(-(2**63))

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
    wanted = [*map(splitmix64_finalizer, [*states, 2**64 - 1]), 0]
    assert ([int(word) % 2**64 for word in words.split()], bool(caught)) == (wanted, bool(traps))


CALLEES = """
import numpy as np
from numba.core.event import install_recorder
from cutwater.jit import kernel, subroutine

@subroutine
def digits(number):
    count = 0
    while number:
        number, count = number // 10, count + 1
    return count

@kernel
def summed(short, long):
    return digits(short[0]) + digits(long[0]) + digits(100)

with install_recorder("numba:compile") as events:
    total = summed(np.array([32_767], np.int16), np.array([2**62]))
print(total, sum(each.is_start and each.data["dispatcher"].py_func is digits for _, each in events.buffer))
"""


def test_a_callee_is_compiled_once_for_all_integers_and_is_cached_within_its_kernel(tmp_path):
    (tmp_path / "program.py").write_text(CALLEES)
    environment, command = os.environ | {"PYTHONPATH": str(ROOT)}, [sys.executable, tmp_path / "program.py"]
    runs = [subprocess.check_output(command, env=environment, text=True).split() for _ in range(2)]
    assert runs == [["27", "1"], ["27", "0"]]


@pytest.mark.long
def test_a_command_says_once_that_it_compiles_and_the_next_does_not(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    words = command("generate", "-n", 5, "-o", tmp_path / "out")
    runs = [
        subprocess.run(words, cwd=ROOT, env=environment, capture_output=True, text=True) for _ in range(2)
    ]
    assert [(run.returncode, run.stderr.count("Compiling kernels")) for run in runs] == [(0, 1), (0, 0)]
