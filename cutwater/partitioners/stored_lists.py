"""Each vertex's neighbours, in memory or in a temporary file, for kernels that read one list at a time."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

import numpy as np
from numba import types

from cutwater.jit import Array, inline
from cutwater.partitioners.adjacency import NO_FILE, Lists, without_loops
from cutwater.partitioners.base import Passes
from cutwater.partitioners.buckets import Buckets, ranges_of
from cutwater.state.edge_ends import append_ends

_SORTED_AT_ONCE = 1 << 20
"""How many neighbours are sorted in memory at once, unless one vertex has more."""
_pread = types.ExternalFunction("pread", types.int64(types.int32, types.uintp, types.int64, types.int64))


@contextmanager
def lists_on_disk(passes: Passes, degrees: Array) -> Iterator[Lists]:
    """Write each vertex's neighbours to a temporary file, in `neighbourhoods`' order, given `degrees`."""
    ranges = ranges_of(degrees, _SORTED_AT_ONCE, len(degrees))
    sizes = np.bincount(ranges, degrees).astype(np.int64)
    firsts = np.searchsorted(ranges, np.arange(len(sizes) + 1)).tolist()
    starts = np.append(0, np.cumsum(degrees, dtype=np.int64))
    cursors = starts[:-1] - starts[firsts[:-1]][ranges]  # each from the start of its own range
    with closing(Buckets(sizes, np.int32)) as lists:
        with closing(Buckets(sizes, np.int32, 2)) as unsorted:
            for pairs in map(without_loops, passes()):
                both_ways = np.column_stack([pairs, pairs[:, ::-1]]).reshape(-1, 2)
                unsorted.scatter(ranges[both_ways[:, 0]], both_ways)
            for at, size in enumerate(sizes):
                members = np.empty(size, np.int32)
                append_ends(cursors, members, unsorted.read(at))
                lists.write(at, members)
        del cursors
        yield Lists(starts, np.empty(degrees.max(initial=0), np.int32), lists.fileno())


@inline
def list_size(lists: Lists, vertex: int) -> int:
    return lists.starts[vertex + 1] - lists.starts[vertex]


@inline
def load_list(lists: Lists, vertex: int) -> slice:
    """Load a vertex's list, and return its slice of `members`, which is valid until the next call."""
    start, end = lists.starts[vertex], lists.starts[vertex + 1]
    if lists.file == NO_FILE:
        return slice(start, end)
    if _pread(lists.file, lists.members.ctypes.data, 4 * (end - start), 4 * start) != 4 * (end - start):
        raise OSError("a temporary file cannot be read back")
    return slice(0, end - start)
