"""Pickles an engine with its arrays as they are laid out.

NumPy pickles each array as a plain copy. The engine needs more: two views of one array must stay so, and an
array that grows must be backed by a memory map, whose unwritten rows take no memory.
"""

import io
import mmap
import pickle
from typing import Any

import numpy as np

from cutwater.jit import Array
from cutwater.state.arrays import zeros

_BLOCK_BYTES = 1 << 16


def dumps(value: object) -> bytes:
    """Pickle a value, so that `pickle.loads` makes a copy with the same layout of arrays."""
    _Pickler(out := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(value)
    return out.getvalue()


class _Pickler(pickle.Pickler):
    def reducer_override(self, array: Any) -> Any:
        if not isinstance(array, np.ndarray):
            return NotImplemented
        if isinstance(base := array.base, mmap.mmap):
            content = np.frombuffer(base, np.uint8)
            blocks = {at: content[at : at + _BLOCK_BYTES] for at in range(0, len(content), _BLOCK_BYTES)}
            written = {at: block.tobytes() for at, block in blocks.items() if block.any()}
            return _mapped, (array.shape, array.dtype, written)
        if isinstance(base, np.ndarray) and base.flags.c_contiguous and array.size:
            offset = array.ctypes.data - base.ctypes.data
            return np.ndarray, (array.shape, array.dtype, base, offset, array.strides)
        return NotImplemented


def _mapped(shape: tuple[int, ...], dtype: Any, written: dict[int, bytes]) -> Array:
    array = zeros(shape[0], dtype, *shape[1:])
    for at, block in written.items():
        array.base[at : at + len(block)] = block
    return array
