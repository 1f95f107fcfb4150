"""Separates a matrix into its pattern and its values, and puts them back together."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from . import _recycle
from ._arrays import Array, address, doubles, real
from ._errors import InputError

_ROW_MAJOR, _COL_MAJOR, _CSC = range(3)

# What SciPy's constructors leave in an object, less the arrays.
_BLANK = {key: value for key, value in vars(sp.csc_array((1, 1))).items() if not key.startswith("_has_")}


def compressed(kind: Any, shape: tuple[int, int], data: Any, indices: Any, indptr: Any) -> Any:
    """Return a CSC or CSR matrix over valid arrays, without SciPy's checks (30 µs)."""
    if "_shape" not in _BLANK:
        return kind((data, indices, indptr), shape=shape)
    matrix = kind.__new__(kind)
    vars(matrix).update(_BLANK, _shape=shape, data=data, indices=indices, indptr=indptr)
    return matrix


class Pattern:
    """Where each of a matrix's `size` values goes. This one is dense."""

    def __init__(self, shape: tuple[int, int], column_major: bool = False) -> None:
        self.shape = shape
        self.size = shape[0] * shape[1]
        self.column_major = column_major

    def fields(self, values: Array) -> tuple[int, ...]:
        """Return those of a dopt_matrix."""
        return _COL_MAJOR if self.column_major else _ROW_MAJOR, 0, 0, 0, address(values), 0, 0

    def restore(self, values: NDArray[Any]) -> Any:
        """Return values laid out as the matrix that the pattern came from, one per leading index."""
        if self.column_major:
            return values.reshape(values.shape[:-1] + self.shape[::-1]).swapaxes(-1, -2)
        return values.reshape(values.shape[:-1] + self.shape)

    def entries(self) -> tuple[Any, Any]:
        """Return the row and the column of each value."""
        rows, columns = (index.ravel("F" if self.column_major else "C") for index in np.indices(self.shape))
        return rows, columns

    def symmetric_weights(self) -> Array:
        """Return the factor of xᵢxⱼ in ½xᵀPx for each value of a P. An entry of a triangle is its mirror image too."""
        rows, columns = self.entries()
        triangle = (rows <= columns).all() or (rows >= columns).all()
        return np.where(triangle & (rows != columns), 1.0, 0.5)

    def csc(self, values: Array) -> Any:
        """Return a canonical csc_matrix without zeros, which shares nothing with the values."""
        transposed = self.restore(values).T
        columns, rows = np.nonzero(transposed)
        indptr = np.searchsorted(columns, np.arange(self.shape[1] + 1))
        return compressed(sp.csc_matrix, self.shape, transposed[columns, rows], rows, indptr)

    def symmetric(self, values: Array) -> Any:
        """Return, like `csc`, the whole symmetric matrix that the values of a P stand for."""
        square = values.reshape(self.shape)
        return self.csc(((square + square.T) / 2).reshape(-1))


class SparsePattern(Pattern):
    """A CSC pattern. Its rows may be unsorted or repeated."""

    def __init__(self, shape: tuple[int, int], indptr: Any, indices: Any, name: str = "the matrix") -> None:
        self.shape = shape
        self.indptr, self.indices = _checked(name, shape[1], shape[0], indptr, indices)
        self.size = len(self.indices)
        self.kind: Any = sp.csc_array

    def fields(self, values: Array) -> tuple[int, ...]:
        """Return those of a dopt_matrix."""
        return _CSC, self.indices.itemsize, 0, 0, address(values), address(self.indptr), address(self.indices)

    def restore(self, values: NDArray[Any]) -> Any:
        """Return values laid out as the matrix that the pattern came from, or a list of such."""
        return self._matrix(values) if values.ndim == 1 else [self._matrix(item) for item in values]

    def entries(self) -> tuple[Any, Any]:
        """Return the row and the column of each value."""
        return self.indices, np.repeat(np.arange(self.shape[1]), np.diff(self.indptr))

    def _matrix(self, values: NDArray[Any]) -> Any:
        # SciPy sorts indices in place, so no two matrices may share them.
        indices = _recycle.copy(self.indices, self.indices.dtype)
        return compressed(self.kind, self.shape, values, indices, self.indptr.copy())

    def csc(self, values: Array) -> Any:
        """Return a canonical csc_matrix without zeros, which shares nothing with the values."""
        matrix = compressed(sp.csc_matrix, self.shape, values.copy(), self.indices.copy(), self.indptr.copy())
        matrix.sum_duplicates()
        if not matrix.data.all():  # a solver would factor stored zeros like any other entry
            matrix.eliminate_zeros()
        return matrix

    def symmetric(self, values: Array) -> Any:
        """Return, like `csc`, the whole symmetric matrix that the values of a P stand for."""
        side = self.indices - np.repeat(np.arange(self.shape[1]), np.diff(self.indptr))
        if not side.any():
            return self.csc(values)
        triangle = side.min() >= 0 or side.max() <= 0
        half = self.csc(np.where(side == 0, values / 2, values) if triangle else values / 2)
        whole = half + half.T
        whole.sum_duplicates()
        return whole


class _Converted(SparsePattern):
    """The pattern of a matrix that was not in canonical CSC form."""

    def __init__(self, name: str, matrix: Any, stored: Any, canonical: Any) -> None:
        super().__init__(matrix.shape, canonical.indptr, canonical.indices, name)
        self.original, self.format = type(matrix), matrix.format
        self.blocksize = getattr(matrix, "blocksize", None)
        # Unless entries repeat, gradients keep the order in which they were stored.
        self.stored = stored if stored.nnz == self.size else None
        self.order = canonical.data

    def _matrix(self, values: NDArray[Any]) -> Any:
        if self.stored is None:
            matrix = super()._matrix(values)
        else:
            matrix = self.stored.copy()
            matrix.data = np.empty_like(values)
            matrix.data[self.order] = values
        if type(matrix) is self.original:
            return matrix
        return self.original(matrix.tobsr(self.blocksize) if self.format == "bsr" else matrix)


def _checked(name: str, major: int, minor: int, indptr: Any, indices: Any) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return private copies of compressed indices. SciPy would crash on wrong ones."""
    indptr, indices = np.asarray(indptr), np.asarray(indices)
    if (
        indptr.shape != (major + 1,)
        or indptr.dtype.kind not in "iu"
        or indices.ndim != 1
        or indptr[0] != 0
        or indptr[-1] > len(indices)
        or (indptr[1:] < indptr[:-1]).any()
    ):
        raise InputError(f"{name}.indptr must be {major + 1} integers that rise from 0 to the number of entries")
    indices = indices[: indptr[-1]]
    _check_range(name, indices, minor)
    dtype = np.int32 if max(minor, len(indices)) < 2**31 else np.int64
    return indptr.astype(dtype), _recycle.copy(indices, dtype)


def _check_range(name: str, indices: NDArray[Any], limit: int) -> None:
    if indices.dtype == np.int32 and limit < 2**31 and indices.view(np.uint32).max(initial=0) < limit:
        return  # in one pass, since a negative index reads as a huge one
    if indices.size and (indices.dtype.kind not in "iu" or indices.min() < 0 or indices.max() >= limit):
        raise InputError(
            f"{name} has indices from {indices.min()} to {indices.max()}, but needs integers from 0 to {limit - 1}"
        )


def split(matrix: Any, name: str, shape: tuple[int, int] | None = None) -> tuple[Pattern, Array]:
    """Return a matrix's pattern and its flat float64 values, which may share its memory."""
    sparse = type(matrix) is not np.ndarray and sp.issparse(matrix)
    if not sparse:
        matrix = real(matrix, name)
    if matrix.ndim != 2 or shape is not None and matrix.shape != shape:
        wanted = "be a matrix" if shape is None else f"have shape {shape}"
        raise InputError(f"{name} has shape {matrix.shape}, but must {wanted}")
    if sparse:
        return _split_sparse(matrix, name)
    flags = matrix.flags
    if flags.f_contiguous and not flags.c_contiguous:
        return Pattern(matrix.shape, True), doubles(matrix.T).reshape(-1)
    return Pattern(matrix.shape), doubles(matrix).reshape(-1)


def covering(shape: Any, rows: Any, columns: Any) -> tuple[SparsePattern, Any]:
    """Return the smallest pattern with these entries, and the place of each in its values."""
    height = max(shape[0], 1)
    stored, places = np.unique(np.asarray(columns, np.int64) * height + rows, return_inverse=True)
    starts = np.searchsorted(stored // height, np.arange(shape[1] + 1))
    return SparsePattern(shape, starts, stored % height), places


def on_one_pattern(matrices: Iterable[Any], name: str, shape: tuple[int, int]) -> tuple[Pattern, Array]:
    """Return the union of the patterns of several directions, "dA" or "dP", and a row of values for each."""
    pieces = [split(matrix, name, shape) for matrix in matrices]
    # A triangle of P means the whole, so it must be filled in before patterns are mixed.
    whole = [(pattern.symmetric if name == "dP" else pattern.csc)(values).tocoo() for pattern, values in pieces]
    rows, columns, values = map(np.concatenate, zip(*((m.row, m.col, m.data) for m in whole), strict=True))
    union, places = covering(shape, rows, columns)
    stacked = np.zeros((len(whole), union.size))
    stacked[np.repeat(np.arange(len(whole)), [m.nnz for m in whole]), places] = values
    return union, stacked


def _values(data: Any, name: str, count: int) -> Array:
    array = real(data, name)
    if array.ndim != 1 or len(array) < count:
        raise InputError(f"{name}.data has shape {array.shape}, but {name} has {count} indices")
    return doubles(array[:count])


def _split_sparse(matrix: Any, name: str) -> tuple[Pattern, Array]:
    shape = matrix.shape
    if matrix.format == "csc":
        pattern = SparsePattern(shape, matrix.indptr, matrix.indices, name)
        values = _values(matrix.data, name, pattern.size)
        stored = compressed(type(matrix), shape, values, pattern.indices, pattern.indptr)
        if stored.has_canonical_format:
            pattern.kind = type(matrix)
            return pattern, values
    elif matrix.format == "csr":
        indptr, indices = _checked(name, shape[0], shape[1], matrix.indptr, matrix.indices)
        stored = compressed(type(matrix), shape, _values(matrix.data, name, len(indices)), indices, indptr)
    else:
        stored = _coordinates(matrix, name)

    values = stored.data
    stored.data = np.arange(len(values))
    canonical = stored.tocsc(copy=True)
    canonical.sum_duplicates()
    if canonical.nnz == len(values):
        return _Converted(name, matrix, stored, canonical), values[canonical.data]
    stored.data = values
    canonical = stored.tocsc(copy=True)
    canonical.sum_duplicates()
    return _Converted(name, matrix, stored, canonical), doubles(canonical.data)


def _coordinates(matrix: Any, name: str) -> Any:
    """Return a private COO copy that keeps stored zeros and repeats."""
    height, width = matrix.shape
    if matrix.format == "dia":  # whose own conversions drop zeros
        columns = np.broadcast_to(np.arange(matrix.data.shape[1]), matrix.data.shape)
        rows = columns - matrix.offsets[:, None]
        inside = (rows >= 0) & (rows < height) & (columns < width)
        data, rows, columns = matrix.data[inside], rows[inside], columns[inside]
    else:
        try:
            entries = matrix.tocoo(copy=False)
        except ValueError as error:
            raise InputError(f"{name} is not a valid sparse matrix: {error}") from None
        data, rows, columns = entries.data, entries.row, entries.col
    _check_range(name, rows, height)
    _check_range(name, columns, width)
    if rows.shape != columns.shape:
        raise InputError(f"{name} has {rows.size} row indices, but {columns.size} column indices")
    return sp.coo_array((_values(data, name, len(rows)), (rows.copy(), columns.copy())), shape=matrix.shape)
