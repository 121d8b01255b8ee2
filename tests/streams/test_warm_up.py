import subprocess
import sys

import pytest

_SCRIPT = """
import gc, sys
from numba.core.dispatcher import Dispatcher
from cutwater.partitioners.engine import Engine
from cutwater.embedded.run import feed
from cutwater.partitioners.registry import resolve
from cutwater.producers.generator import social_stream
from cutwater.schemas.settings import Request
from cutwater.streams.warm_up import warm_up

def loaded():
    kernels = (each for each in gc.get_objects() if isinstance(each, Dispatcher))
    return {(each.__name__, signature) for each in kernels for signature in each.signatures}

batches = list(social_stream(30_000, edges=15_000, drift=0.5, seed=1))
warm_up(settings := resolve(Request(k=int(sys.argv[2]), algorithm=sys.argv[1])))
before, engine = loaded(), Engine(settings)
feed(engine, batches, 2_000, live=True)
while engine.improve():
    engine.discard_changes()
assert engine.totals.moves and loaded() == before, [name for name, _ in loaded() - before]
"""


@pytest.mark.parametrize(("algorithm", "k"), [("cg-dgp-plus", 8), ("cg-dgp-plus", 100), ("edge-cut", 8)])
def test_after_the_warm_up_no_plan_waits_for_a_kernel(algorithm, k):
    done = subprocess.run([sys.executable, "-c", _SCRIPT, algorithm, str(k)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
