"""Makes one public Python call in a process of its own, and prints its seconds and its memory at the start.

python -m benchmarks.frame.calls snapshot|follow|follow_arrow NAME BOOTSTRAP
python -m benchmarks.frame.calls partition PAIRS K
"""

import sys
import time

import numpy as np
import psutil


def read(call: str, name: str, bootstrap: str) -> None:
    from cutwater import consumers

    reader = getattr(consumers, call)
    start_bytes, started = psutil.Process().memory_info().rss, time.perf_counter()
    rows = reader(name, bootstrap).src if call == "snapshot" else next(reader(name, bootstrap)).added
    print("edges", len(rows), "seconds", time.perf_counter() - started, "start bytes", start_bytes)


def partition(pairs: str, k: str) -> None:
    import cutwater

    result = cutwater.partition(np.fromfile(pairs, "<u4").reshape(-1, 2), int(k), undirected=True)
    print("edges", result.measures["edges"], "rf", result.rf)


if __name__ == "__main__":
    if sys.argv[1] == "partition":
        partition(*sys.argv[2:])
    else:
        read(*sys.argv[1:])
