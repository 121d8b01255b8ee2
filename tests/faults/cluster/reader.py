"""Follows a graph, and prints each update's commit, edge count, checksum, and each source's newest mark.

python -m tests.faults.cluster.reader NAME BOOTSTRAP
"""

import faulthandler
import json
import signal
import sys
import zlib

from cutwater.consumers import follow

MARKS = "replay-", "did:plc:source-"
"""Each source sends edges from an id of its own with a rising number, which shows how far it has come."""


def main(name, bootstrap):
    edges, checksum, marks = set(), 0, dict.fromkeys(MARKS, -1)
    for update in follow(name, bootstrap):
        for edge in update.removed:
            edges.remove(edge)
            checksum -= _weight(edge)
        for edge in update.added:
            edges.add(edge)
            checksum += _weight(edge)
            for mark in filter(edge.src.startswith, MARKS):
                marks[mark] = max(marks[mark], int(edge.src.removeprefix(mark)))
        print(update.commit, len(edges), checksum, *marks.values(), flush=True)


def _weight(edge):
    """The CRC-32 of the edge's key."""
    key = {"src": edge.src, "dst": edge.dst} | ({"label": edge.label} if edge.label else {})
    return zlib.crc32(json.dumps(key, separators=(",", ":"), ensure_ascii=False).encode())


if __name__ == "__main__":
    faulthandler.register(signal.SIGUSR1)
    main(*sys.argv[1:])
