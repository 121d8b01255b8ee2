import os
import subprocess
import sys

import pytest

from tests.streams.graphs import ROOT, command

_UNCALLED = """
import gc, importlib, pkgutil
import cutwater
from numba.core.dispatcher import Dispatcher
from cutwater.warm_up.steps import STEPS

for step in STEPS.values():
    step()
for module in pkgutil.walk_packages(cutwater.__path__, "cutwater."):
    importlib.import_module(module.name)
dispatchers = [each for each in gc.get_objects() if isinstance(each, Dispatcher)]
kernels = [each for each in dispatchers if each.targetoptions.get("nogil")]
uncalled = [f"{each.__module__}.{each.__name__}" for each in kernels if not each.signatures]
assert len(kernels) > 100 and not uncalled, uncalled
"""


@pytest.mark.long
@pytest.mark.timeout(1200)
def test_it_compiles_every_kernel(tmp_path):
    subprocess.run(command("warm-up"), cwd=ROOT, check=True)
    done = subprocess.run([sys.executable, "-c", _UNCALLED], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0 and "Compiling" not in done.stderr, done.stderr[-2_000:]


@pytest.mark.long
def test_a_first_run_on_a_graph_with_no_choices_compiles_no_search(tmp_path):
    (tmp_path / "edges").write_text("1 2\n2 3\n3 1\n")
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    one_core = {min(os.sched_getaffinity(0))}
    how = {"cwd": ROOT, "env": os.environ | cache, "preexec_fn": lambda: os.sched_setaffinity(0, one_core)}
    subprocess.run(command("partition", tmp_path / "edges"), check=True, **how)
    compiled = {path.name.partition(".")[0] for path in tmp_path.rglob("*.nbi")}
    assert "staging" in compiled and not {"search", "model", "regions"} & compiled
