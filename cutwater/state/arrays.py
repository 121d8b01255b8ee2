"""Arrays that grow with the graph, and two allocators within them: slots of one row, and blocks of a pool."""

import contextlib
import ctypes
import mmap
from typing import Any, NamedTuple

import numpy as np

from cutwater.cores import on_all_cores, ranges
from cutwater.jit import Array, inline, kernel, prefetch

NO_SLOT = -1
AHEAD = 16
"""How many rows ahead a kernel prefetches: enough to keep a core's queue of cache misses full."""

_MARKS_AHEAD = 128  # how many pool entries ahead `compact` prefetches
_HUGE_PAGE = 2 << 20
_COPY_STEP = 4 << 20


def zeros(rows: int, dtype: Any, width: int | None = None) -> Array:
    """A zeroed, page-aligned array, whose rows take memory only once they are written."""
    shape = (rows,) if width is None else (rows, width)
    size = rows * (width or 1) * np.dtype(dtype).itemsize
    memory = mmap.mmap(-1, max(size, 1), flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    if size >= _HUGE_PAGE and hasattr(mmap, "MADV_HUGEPAGE"):
        with contextlib.suppress(OSError):  # Linux can be built without huge pages
            memory.madvise(mmap.MADV_HUGEPAGE)
    return np.ndarray(shape, dtype, memory)


def prefaulted(rows: int, dtype: Any, used: int) -> Array:
    """An array from `zeros` whose first `used` rows are already backed by memory pages.

    Page faults take most of a large copy's time, so a background thread takes them while commits go on.
    """
    array = zeros(rows, dtype)
    array[:used].view(np.uint8)[:: mmap.PAGESIZE] = 0
    return array


def grown(array: Array, rows: int, used: int | None = None) -> Array:
    """Return an array from `zeros` if it has `rows` rows, or else a longer copy of its first `used` rows.

    The old array's pages are released as it is copied, so that growth never holds the data twice.
    """
    if rows <= len(array):
        return array
    longer = zeros(max(rows, len(array) * 3 // 2), array.dtype, *array.shape[1:])
    size = array[:used].nbytes
    if size > _COPY_STEP:
        _release_freed_memory()
    old, new = array.base, longer.base
    for start in range(0, size, _COPY_STEP):
        end = min(start + _COPY_STEP, size)
        memoryview(new)[start:end] = memoryview(old)[start:end]
        old.madvise(mmap.MADV_DONTNEED, start, end - start)
    return longer


def copied(array: Array, used: int | None = None) -> Array:
    """An array from `zeros` with a copy of the first `used` rows, made on all cores."""
    copy = zeros(len(array), array.dtype, *array.shape[1:])
    old, new = (each[:used].view(np.uint8).reshape(-1) for each in (array, copy))
    on_all_cores(lambda own: np.copyto(new[own], old[own]), ranges(len(old), len(old) // 32))
    return copy


def _release_freed_memory() -> None:
    """Make glibc return freed memory to the system. It would keep it where `zeros` cannot use it."""
    with contextlib.suppress(AttributeError):  # other C libraries have no such call
        ctypes.CDLL(None).malloc_trim(0)


def union(*arrays: Array) -> Array:
    """The arrays' distinct values, sorted. `np.unique` and `np.union1d` hash first, which is far slower."""
    numbers = np.sort(np.concatenate(arrays, axis=None))
    return np.delete(numbers, np.flatnonzero(numbers[1:] == numbers[:-1]))


_TOP, _FREED = range(2)


class Slots(NamedTuple):
    """Allocates the rows of a table, reusing freed rows first. A row's index is called its slot."""

    freed: Array  # int32: a stack of the freed slots
    tally: Array  # int64[2]: `top`, and the number of freed slots

    @property
    def top(self) -> int:
        """The high-water mark: no slot from this one up was ever used."""
        return int(self.tally[_TOP])

    @property
    def taken(self) -> int:
        return self.top - int(self.tally[_FREED])

    def top_after(self, more: int) -> int:
        return max(self.top, self.taken + more)

    def reserve(self, rows: int) -> "Slots":
        return self._replace(freed=grown(self.freed, rows, int(self.tally[_FREED])))


def slots_from(in_use: Array) -> Slots:
    """The allocator of a table whose taken rows are marked in `in_use`."""
    vacant = np.flatnonzero(~in_use)[::-1]
    freed = zeros(len(in_use), np.int32)
    freed[: len(vacant)] = vacant
    return Slots(freed, np.array([len(in_use), len(vacant)], np.int64))


@inline
def take_slot(slots: Slots) -> int:
    if slots.tally[_FREED]:
        slots.tally[_FREED] -= 1
        return slots.freed[slots.tally[_FREED]]
    slots.tally[_TOP] += 1
    return slots.tally[_TOP] - 1


@inline
def free_slot(slots: Slots, slot: int) -> None:
    slots.freed[slots.tally[_FREED]] = slot
    slots.tally[_FREED] += 1


@inline
def slots_top(slots: Slots) -> int:
    return slots.tally[_TOP]


@kernel
def compact(pool: Array, starts: Array, sizes: Array, rooms: Array, top: int) -> int:
    """Slide the blocks below `top` together, and return where the pool's free space then begins.

    A block that outgrows its room moves to the end of the pool and leaves a hole. `starts` and `rooms` are
    updated in place; a block keeps at most a quarter of its size as spare room.

    The pool must have no negative entry. So a block's first entry can make way for a negative mark that names
    the block, and one pass then finds the blocks in their order, with no sort and no more memory.
    """
    for block in range(len(starts)):
        rooms[block] = min(rooms[block], sizes[block] + (sizes[block] + 3) // 4)
        prefetch(pool, starts[min(block + AHEAD, len(starts) - 1)])
        if sizes[block]:
            start = starts[block]
            starts[block], pool[start] = pool[start], ~block
    at = used = ahead = 0
    while at < top:
        while ahead < min(at + _MARKS_AHEAD, top):
            prefetch(starts, max(~pool[ahead], 0))
            prefetch(sizes, max(~pool[ahead], 0))
            ahead += 1
        block = ~pool[at]
        if block < 0:
            at += 1
            continue
        size, pool[at] = sizes[block], starts[block]
        for i in range(size):
            pool[np.uint64(used + i)] = pool[np.uint64(at + i)]
        starts[block] = used
        at, used = at + rooms[block], used + rooms[block]
        ahead = max(ahead, at)
    return used
