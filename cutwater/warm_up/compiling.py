"""Helper processes that compile kernels on the other cores."""

import atexit
import os
import subprocess
import sys
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from subprocess import DEVNULL

from cutwater.errors import CutwaterError
from cutwater.partitioners.registry import DEFAULT_ALGORITHM
from cutwater.schemas.progress import Progress, reported

_STEPS = "cutwater.warm_up.steps"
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
        helpers = min(_room_to_compile() - 1, len(steps))
        for first in range(helpers):
            _start_helper(steps[first::helpers], DEVNULL)

    before_compiling.append(start)


def compile_all(progress: Progress) -> None:
    """Take every step, each in a helper process, and as many at once as there is room for."""
    from concurrent.futures import ThreadPoolExecutor

    from cutwater.warm_up.steps import STEPS

    def take(step: str) -> None:
        helper = _start_helper([step], subprocess.PIPE)
        log = helper.communicate()[1].decode(errors="replace").strip()
        if helper.returncode:
            cause = log.splitlines()[-1] if log else f"it ended with status {helper.returncode}"
            raise CutwaterError(f"Compiling the kernels of {step} failed: {cause}")

    with ThreadPoolExecutor(max(_room_to_compile(), 1)) as threads:
        deque(reported(threads.map(take, STEPS), progress("Compiling", len(STEPS), ""), lambda _: 1))


def _room_to_compile() -> int:
    """Count the processes that can compile at once."""
    import psutil

    from cutwater.cores import core_count
    from cutwater.streams.memory import cgroup_limits

    spare = [each.bytes - each.used() for each in cgroup_limits(Path("/proc/self"))]
    return int(min(core_count(), min([psutil.virtual_memory().available, *spare]) // _HELPER_BYTES))


def _start_helper(steps: Sequence[str], log: int) -> "subprocess.Popen[bytes]":
    """Start a helper that ends with this process. numba replaces its files whole, so none is left torn."""
    path = os.pathsep.join(filter(None, [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]))
    command, environment = [sys.executable, "-P", "-m", _STEPS, *steps], os.environ | {"PYTHONPATH": path}
    helper = subprocess.Popen(command, env=environment, stdin=DEVNULL, stdout=DEVNULL, stderr=log)
    atexit.register(helper.wait)
    atexit.register(helper.kill)
    return helper
