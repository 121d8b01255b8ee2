"""One call of a public reader, in a process of its own. It prints its seconds, and its memory at the start.

python -m benchmarks.frame.reader_client BOOTSTRAP NAME CALL [EVENTS]
"""

import json
import sys
import time

import psutil

from cutwater.consumers import follow, follow_arrow, snapshot


def follow_to_event(name: str, bootstrap: str, events: int) -> int:
    """Follow from commit 0 until a commit covers so many events. Prints when that was."""
    rows = 0
    for update in follow_arrow(name, bootstrap, after=0):
        rows += len(update.removed) + len(update.added)
        if json.loads(update.position)["commits"][0]["totals"]["events"] == events and not update.partial:
            break
    print("ended at", time.time())
    return rows


def main(bootstrap: str, name: str, call: str, events: str = "0") -> None:
    calls = {
        "snapshot": lambda: len(snapshot(name, bootstrap).src),
        "follow": lambda: len(next(follow(name, bootstrap)).added),
        "follow_arrow": lambda: len(next(follow_arrow(name, bootstrap)).added),
        "history": lambda: follow_to_event(name, bootstrap, int(events)),
    }
    start_bytes, started = psutil.Process().memory_info().rss, time.perf_counter()
    print("rows", calls[call](), "seconds", time.perf_counter() - started, "start bytes", start_bytes)


if __name__ == "__main__":
    main(*sys.argv[1:])
