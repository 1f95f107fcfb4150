"""Turns what users pass into contiguous float64 arrays."""

import ctypes
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ._errors import InputError
from ._library import check_memory

Array = NDArray[np.float64]

FLOAT64 = np.dtype(np.float64)
FLOAT32 = np.dtype(np.float32)

# An array with fewer entries is allocated without asking whether it fits.
MANY_ENTRIES = 1 << 22

_word_at = ctypes.c_size_t.from_address
_HEADER = object.__basicsize__


def _address_from_header(array: NDArray[Any] | None) -> int:
    # NumPy's C interface puts the data pointer right after the object's header.
    # Reading it there is 15 times faster than array.ctypes.data.
    return 0 if array is None else _word_at(id(array) + _HEADER).value


def _address_from_ctypes(array: NDArray[Any] | None) -> int:
    return 0 if array is None else array.ctypes.data


def _header_is_known() -> bool:
    probe = np.empty(1)
    return hasattr(ctypes, "pythonapi") and _address_from_header(probe) == probe.ctypes.data


# The address of an array's first entry, or 0 for None. The caller keeps the array alive.
address = _address_from_header if _header_is_known() else _address_from_ctypes


def conforms(value: Any) -> bool:
    """Say whether C can read a value as it is."""
    return (
        type(value) is np.ndarray and value.dtype is FLOAT64 and (flags := value.flags).c_contiguous and flags.aligned
    )


def real(value: Any, name: str) -> NDArray[Any]:
    """Return a value as an array of real numbers, in its own dtype and strides."""
    if type(value) is np.ndarray and value.dtype is FLOAT64:
        return value
    if value is None:
        raise InputError(f"{name} is None, but must be an array")
    try:
        array = np.asarray(value.toarray() if sp.issparse(value) else value)
        if array.dtype.kind == "O":
            array = array.astype(np.float64)
    except (TypeError, ValueError, RuntimeError, OverflowError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None
    if array.dtype.kind not in "fiub":
        raise InputError(f"{name} has dtype {array.dtype}, but must hold real numbers")
    return array


def doubles(array: NDArray[Any]) -> Array:
    """Return an array in a form that conforms, copying it only if need be."""
    if conforms(array):
        return array
    if array.size >= MANY_ENTRIES:
        check_memory(f"copying an array of shape {array.shape} to float64", 8.0 * array.size)
    return np.require(array, FLOAT64, ["C", "A", "E"])


def precision(*values: Any) -> tuple[float, ...]:
    """Return the relative rounding of each value's type, which is 0 for float64 and for integers."""
    return tuple([_rounding(value) for value in values])


def _rounding(value: Any) -> float:
    dtype = getattr(value, "dtype", None)
    if dtype is not None and not isinstance(dtype, np.dtype):  # a tensor
        dtype = np.asarray(value).dtype
    return (
        float(np.finfo(dtype).eps) / 2
        if dtype is not None and dtype.kind in "fc" and np.finfo(dtype).bits < 64
        else 0.0
    )


def vector(value: Any, name: str, length: int) -> Array:
    """Return a vector, which may be given as a row, a column or a scalar."""
    if conforms(value) and value.shape == (length,):
        return value  # type: ignore[no-any-return]
    array = real(value, name)
    if array.size != length or array.ndim > 2 or array.ndim == 2 and 1 not in array.shape:
        raise InputError(f"{name} has shape {array.shape}, but the shape of the problem calls for ({length},)")
    return doubles(array.reshape(length))


def vectors(value: Any, name: str, length: int) -> Array | None:
    """Return None, a vector, or a stack of vectors along a leading axis."""
    if value is None:
        return None
    array = real(value, name)
    return doubles(array) if array.ndim == 2 and array.shape[1] == length else vector(array, name, length)


def leading(arrays: dict[str, Array | None]) -> int | None:
    """Return the length of the leading axis of the 2-d arrays, or None if there are none."""
    count = first = None
    for name, array in arrays.items():
        if array is not None and array.ndim == 2:
            if count is None:
                count, first = len(array), name
            elif len(array) != count:
                raise InputError(f"{first} has {count} items on its leading axis, but {name} has {len(array)}")
    return count


def items(value: Array | None, name: str, count: int, length: int) -> Array | None:
    """Return count vectors end to end, repeating one that is given for all."""
    if value is None:
        return None
    if not conforms(value):
        value = doubles(real(value, name))
    if value.shape == (length,):
        return value if count == 1 else np.tile(value, (count, 1))
    if value.shape != (count, length):
        raise InputError(f"{name} has shape {value.shape}, but must have shape ({length},) or ({count}, {length})")
    return value
