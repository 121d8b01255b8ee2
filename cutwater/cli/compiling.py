"""Helper processes that compile kernels on the other cores."""

import atexit
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from subprocess import DEVNULL

from cutwater.partitioners.registry import DEFAULT_ALGORITHM

_STEPS = "cutwater.cli.commands.warm_up_steps"
_HELPER_BYTES = 600 << 20


def compile_ahead(algorithm: str, on_kafka: bool = False) -> None:
    """On the first miss in the kernel cache, start helper processes for the kernels that are needed last."""
    from cutwater.jit_cache import before_compiling

    is_needed = {
        "search": algorithm == DEFAULT_ALGORITHM,
        "records": on_kafka,
        "multilevel": algorithm in (DEFAULT_ALGORITHM, "edge-cut"),
    }
    steps = [step for step in is_needed if is_needed[step]]

    def start() -> None:
        helpers = min(room_to_compile() - 1, len(steps))
        for first in range(helpers):
            start_helper(steps[first::helpers], DEVNULL)

    before_compiling.append(start)


def room_to_compile() -> int:
    """How many processes can compile at once."""
    import psutil

    from cutwater.partitioners.cores import core_count
    from cutwater.streams.memory import cgroup_limits

    spare = [each.bytes - each.used() for each in cgroup_limits(Path("/proc/self"))]
    return int(min(core_count(), min([psutil.virtual_memory().available, *spare]) // _HELPER_BYTES))


def start_helper(steps: Sequence[str], log: int) -> "subprocess.Popen[bytes]":
    """A helper ends with this process. numba replaces its files whole, so none is left half done."""
    path = os.pathsep.join(filter(None, [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]))
    command, environment = [sys.executable, "-P", "-m", _STEPS, *steps], os.environ | {"PYTHONPATH": path}
    helper = subprocess.Popen(command, env=environment, stdin=DEVNULL, stdout=DEVNULL, stderr=log)
    atexit.register(helper.wait)
    atexit.register(helper.kill)
    return helper
