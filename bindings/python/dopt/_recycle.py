"""Large arrays on memory that the last turn of a loop has dropped.

Touching fresh pages costs more than computing a large gradient. So once a size has been
asked for again, its memory is kept when its last view goes, for as long as it stays in use.
"""

import collections
import math
import weakref
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import MANY_ENTRIES
from ._library import check_memory

_WORTH_KEEPING = 1 << 18  # bytes

# The latest requests, each with its size and room for the memory that it took.
_recent: collections.deque[tuple[int, list[NDArray[np.uint8]]]] = collections.deque(maxlen=8)


def empty(shape: tuple[int, ...], dtype: Any = np.float64) -> NDArray[Any]:
    """Return what np.empty does."""
    count = math.prod(shape)
    if 8 * count < _WORTH_KEEPING:
        return np.empty(shape, dtype)
    size = count * np.dtype(dtype).itemsize
    earlier = [room for asked, room in _recent.copy() if asked == size]
    room: list[NDArray[np.uint8]] = []
    _recent.append((size, room))
    if count >= MANY_ENTRIES and not any(earlier):
        check_memory(f"an array of shape {shape}", size)
    if not earlier:
        return np.empty(shape, dtype)
    memory = _take(earlier, size)
    owner = np.frombuffer(memory.data, dtype)  # every view of the result keeps this alive
    weakref.finalize(owner, room.append, memory).atexit = False
    return owner.reshape(shape)


def _take(rooms: list[list[NDArray[np.uint8]]], size: int) -> NDArray[np.uint8]:
    for room in rooms:
        try:
            return room.pop()  # atomic, so that no two threads get the same
        except IndexError:
            continue
    return np.empty(size, np.uint8)


def copy(array: NDArray[Any], dtype: Any) -> NDArray[Any]:
    """Return a copy of a vector, in the given type."""
    if 8 * array.size < _WORTH_KEEPING:
        return array.astype(dtype)
    result = empty(array.shape, dtype)
    result[:] = array
    return result
