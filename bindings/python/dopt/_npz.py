"""Reads the arrays of an .npz file without trusting its sizes, and writes one atomically."""

import contextlib
import math
import os
import secrets
import shutil
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.lib import format as npy

from ._arrays import Array
from ._errors import InputError

_MOST_EXPANSION = 1032  # of deflate


@contextlib.contextmanager
def _readable(name: str) -> Iterator[None]:
    """Turn the many errors that zipfile, zlib and NumPy raise on damage into one."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{name} is truncated, damaged or not from numpy.savez ({error})") from None


class Archive:
    """An open .npz file, whose arrays are read on request and as float64."""

    def __init__(self, file: Any) -> None:
        with _readable("it"):
            self._zip = zipfile.ZipFile(file)
        self.members: dict[str, zipfile.ZipInfo] = {}
        length = os.fstat(file.fileno()).st_size
        for member in self._zip.infolist():
            key = member.filename.removesuffix(".npy")
            if self.members.setdefault(key, member) is not member:
                raise InputError(f"it holds {key!r} twice; save it again")
            if member.file_size > _MOST_EXPANSION * min(member.compress_size + 1, length):
                raise InputError(f"{key!r} claims {member.file_size} bytes, more than the file can hold")

    def shape(self, key: str) -> tuple[int, ...]:
        """Return the shape of an array, having held its header against its length."""
        if key not in self.members:
            raise InputError(f"the key {key} is missing")
        with _readable(key), self._zip.open(self.members[key]) as stream:
            major, _ = npy.read_magic(stream)
            shape, _, dtype = (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(stream)
            room = self.members[key].file_size - stream.tell()
        if dtype.kind == "O":
            raise InputError(
                f"{key} holds Python objects; leave out what is None, "
                "and give a sparse matrix as its CSC arrays, or use dopt.save"
            )
        if dtype.kind not in "iub" and dtype.str[1:] not in ("f4", "f8"):
            raise InputError(f"{key} has the type {dtype.str!r}, but must hold integers, float32 or float64")
        if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize != room:
            raise InputError(f"{key} claims the shape {shape}, but has {room} bytes; the file is damaged")
        return tuple(shape)

    def values(self, key: str) -> Array:
        """Return an array in the shape and order in which it is stored."""
        self.shape(key)
        with _readable(key), self._zip.open(self.members[key]) as stream:
            return np.asarray(npy.read_array(stream, allow_pickle=False), np.float64)

    def length(self, key: str) -> int:
        """Return that of a vector, which may be a scalar, a row or a column."""
        size = math.prod(shape := self.shape(key))
        if size > 1 and size not in shape:
            raise InputError(f"{key} has the shape {shape}, but must be a vector")
        return size

    def vector(self, key: str, length: int | None = None, reason: str = "") -> Array:
        """Return a vector, which must have the length, if one is given."""
        if length not in (None, size := self.length(key)):
            raise InputError(f"{key} has {size} entries, but must have {length}, {reason}")
        return self.values(key).reshape(size)

    def whole(self, key: str, most: int = 2**31 - 1, length: int | None = None, reason: str = "") -> Any:
        """Return a vector of whole numbers from 0 to most."""
        values = self.vector(key, length, reason)
        for i in np.flatnonzero((values != np.floor(values)) | (values < 0) | (values > most))[:1]:
            raise InputError(f"{key}[{i}] is {values[i]:g}, but must be a whole number from 0 to {most}")
        return values.astype(np.int64)

    def count(self, key: str) -> int:
        """Return a whole number that stands alone."""
        return int(self.whole(key, length=1, reason="as it is one number")[0])


def write(path: str, arrays: Mapping[str, Any]) -> None:
    """Write a new file beside path and rename it, so that path holds its old content or all of the new."""
    target = os.path.realpath(path)
    if os.path.exists(target) and not os.path.isfile(target):
        raise InputError(f"{path} is not a regular file; name one to write")
    temporary = os.path.join(os.path.dirname(target), f".dopt-{secrets.token_hex(12)}")
    try:
        with open(temporary, "xb") as file:
            with contextlib.suppress(OSError):  # there may be no old file, or no modes
                shutil.copymode(target, temporary)
            np.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        error.filename = path
        raise
    finally:
        with contextlib.suppress(OSError):
            os.remove(temporary)
