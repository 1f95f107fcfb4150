"""Reductions of problems with one structure, with one C call per phase.

Everything here works on flat float64 value arrays with a leading batch axis, and
returns warnings rather than issuing them.
"""

import collections
import dataclasses
from collections.abc import Container
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _library as C
from . import _recycle
from ._arrays import Array, address, items, leading
from ._call import DEFAULTS, Options, call
from ._errors import Certificate, SolverError, warn
from ._pattern import Pattern
from ._report import INFO, Report, SolveInfo, read_report
from ._structure import Data, Structure

_FIRST_INFO = np.array([(INFO.itemsize, 0, 0, 0, 0, 0)], INFO)
_SOLVES_KEPT = 32
_DERIVATIVES = {"jvp": "dopt_jvp_batch", "vjp": "dopt_vjp_batch", "value": "dopt_private_value_gradient_batch"}


class Solution(NamedTuple):
    """The solutions of a batch. The rows of failed items are NaN."""

    x: Array
    y: Array
    s: Array
    value: Array


class Derivatives(NamedTuple):
    """The result of a JVP or a VJP, with one row per right-hand side."""

    parts: tuple[Any, ...]  # (x, y, s) or (A, b, c, P): arrays, or None where not wanted
    info: NDArray[Any]  # fields: warnings, residual, inconsistent
    message: str  # explains the first warning, if there is one

    def warn(self) -> None:
        """Issue the DerivativeWarning, if there is one."""
        if self.message:
            warn(self.message)


class Batch:
    """The reductions of `count` problems. An item that failed has zero derivatives."""

    def __init__(self, structure: Structure, count: int | None) -> None:
        """Start with no item reduced. A count of None is one item, which messages do not number."""
        self.structure = structure
        self.numbered, self.count = count is not None, 1 if count is None else count
        self.lib = C.library()
        self.handles = np.zeros(self.count, np.uint64)
        self._address = address(self.handles)  # the finaliser may outlive this module's names
        self.errors: dict[int, Exception] = {}
        self.warnings: dict[int, str] = {}  # about the points
        self.source = ["given"] * self.count
        self.stopped: set[int] = set()  # by the user's limit on an outside solver
        self.unmatched: Exception | None = None  # why the library refused the warm start
        self._solution: Solution | None = None
        # The kind, the items and the outcomes of the latest calls for derivatives.
        self._solves: collections.deque[tuple[str, Any, NDArray[Any]]] = collections.deque(maxlen=_SOLVES_KEPT)
        self._borrowed: list[Any] = []
        self._open = [True]

    @classmethod
    def reduce(
        cls,
        structure: Structure,
        data: Data,
        x: Array,
        y: Array | None,
        s: Array | None = None,
        options: Options = DEFAULTS,
        *,
        keep_going: bool = False,
    ) -> "Batch":
        """Reduce given solutions. Unless keep_going is set, raise the first item's error."""
        data = structure.check(data)
        batch = cls(structure, leading({**data._asdict(), "x": x, "y": y, "s": s}))
        batch.fill(data, x, y, s, options)
        if not keep_going:
            batch.raise_first()
        return batch

    def fill(self, data: Data, x: Array, y: Array | None, s: Array | None, options: Options) -> None:
        """Reduce every item of a new batch, from checked data."""
        count, structure = self.count, self.structure
        point = items(x, "x", count, structure.n), items(y, "y", count, structure.m), items(s, "s", count, structure.m)
        before = count, structure.problem(data), address(point[0]), address(point[1]), address(point[2])
        self._create(self.lib.dopt_reduce_batch, before, data, options)

    def fill_nonlinear(self, data: Data, z: Array, y: Array | None, options: Options) -> None:
        """Reduce the one item of a new batch, which is a nonlinear program.

        Its data are the Jacobian, the constraints, the gradient or None, and the Hessian.
        """
        before = self.structure.nlp(data.P, data.A, data.b, data.c), address(z), address(y)
        function, out = self.lib.dopt_reduce_nlp, self._address
        status, text = call(self.lib, self.structure.work, options, lambda packed: function(*before, packed, out))
        if status < 0:
            self.errors[0] = C.exception(status, text)
        elif status:
            self.warnings[0] = text

    def solve(self, data: Data, options: Options) -> None:
        """Solve every item of a new batch by dOPT's own solver, from checked data."""
        self._create(self.lib.dopt_solve_batch, (self.count, self.structure.problem(data)), data, options)
        self.source = ["dopt"] * self.count

    def check(self, data: Data, options: Options, x: Array | None = None, y: Array | None = None) -> None:
        """Give errors to the items of a new batch whose data are invalid, or whose rays are certificates."""
        before = self.count, self.structure.problem(data), address(x), address(y)
        self._create(self.lib.dopt_private_check_batch, before, data, options)

    def resolve(self, previous: NDArray[np.uint64], data: Data, options: Options) -> None:
        """Re-solve every item of a new batch from a previous handle, with checked data."""
        before = self.count, address(previous), self.structure.problem(data)
        self._create(self.lib.dopt_resolve_batch, before, data, options)
        self.source = ["resolve"] * self.count

    def _create(self, function: Any, before: tuple[Any, ...], data: Data, options: Options) -> None:
        if options.borrow:
            self._borrowed.append(data)
        statuses = np.zeros(self.count, np.int32)

        def create(packed: bytes) -> int:
            status: int = function(*before, packed, self._address, address(statuses))
            if status:  # the messages belong to this thread
                self._explain(status, statuses)
            return status

        call(self.lib, self.count * self.structure.work, options, create)

    def _explain(self, status: int, statuses: NDArray[np.int32]) -> None:
        if self.lib.dopt_private_was_refused():
            raise C.exception(status, C.message(self.lib))
        (flagged,) = np.nonzero(statuses)
        for i, code in zip(flagged.tolist(), statuses[flagged].tolist(), strict=True):
            text = C.item_message(self.lib, i)
            if code == C.WARNING:
                self.warnings[i] = text
            elif code == C.ERROR_INFEASIBLE:
                self.errors[i] = SolverError(text, "infeasible", Certificate(None, self._rays(i)[1]))
            elif code == C.ERROR_UNBOUNDED:
                self.errors[i] = SolverError(text, "unbounded", Certificate(self._rays(i)[0], None))
            else:
                self.errors[i] = C.exception(code, text)

    def _rays(self, index: int) -> tuple[Array, Array]:
        x, y = np.empty(self.structure.n), np.empty(self.structure.m)
        C.check(self.lib, self.lib.dopt_get_certificate(index, address(x), address(y)))
        return x, y

    def adopt(self, index: int, other: "Batch", place: int) -> None:
        """Swap an item for one of another batch, or for its error. That batch then frees the old one."""
        self.handles[index], other.handles[place] = other.handles[place], self.handles[index]
        self.source[index] = other.source[place]
        self.errors.pop(index, None)
        self.warnings.pop(index, None)
        if place in other.errors:
            self.errors[index] = other.errors[place]
        if place in other.warnings:
            self.warnings[index] = other.warnings[place]
        if other._borrowed and not any(held is other._borrowed for held in self._borrowed):
            self._borrowed.append(other._borrowed)

    def _about(self, index: int, text: object) -> str:
        return f"item {index}: {text}" if self.numbered else str(text)

    def raise_first(self) -> None:
        """If an item failed, close the batch and raise an error that names the item."""
        if self.errors:
            self.close()
            index = min(self.errors)
            error = self.errors[index]
            vars(error)["_item"] = index  # for the layers, which explain it in their own terms
            if self.numbered:
                error.args = (self._about(index, error),)
            raise error

    def warn(self) -> None:
        """Issue one DerivativeWarning if any of the points has a warning."""
        if self.warnings:
            index = min(self.warnings)
            warn(self._about(index, self.warnings[index]))

    @property
    def solution(self) -> Solution:
        """The solutions, polished if that was asked for. They are read once."""
        if self._solution is None:
            m, n, count = self.structure.m, self.structure.n, self.count
            found = Solution(np.empty((count, n)), np.empty((count, m)), np.empty((count, m)), np.empty(count))
            if len(self.errors) < count:
                C.check(self.lib, self.lib.dopt_get_solution_batch(self._address, count, *map(address, found)))
            if self.errors:
                for part in found:
                    part[list(self.errors)] = np.nan
            self._solution = found
        return self._solution

    def jvp(
        self,
        dA: Array | None = None,
        db: Array | None = None,
        dc: Array | None = None,
        dP: Array | None = None,
        *,
        want: Container[str] = "xys",
        index: Any = None,
        patterns: tuple[Pattern | None, Pattern | None] | None = None,
    ) -> Derivatives:
        """Return the changes of (x, y, s).

        Right-hand side k belongs to the item index[k], by default k. dA and dP lie
        on the patterns of the structure, unless others are given.
        """
        structure, count = self.structure, self.count if index is None else len(index)
        m, n = structure.m, structure.n
        on_A, on_P = patterns or (None, None)
        on_A, on_P = on_A or structure.A, on_P or structure.P or Pattern((n, n))
        dA, dP = items(dA, "dA", count, on_A.size), items(dP, "dP", count, on_P.size)
        db, dc = items(db, "db", count, m), items(dc, "dc", count, n)
        inputs = _matrix(on_A, dA), address(db), address(dc), _matrix(on_P, dP)
        return self._differentiate("jvp", index, inputs, (n, m, m), want)

    def vjp(
        self,
        dx: Array | None = None,
        dy: Array | None = None,
        ds: Array | None = None,
        *,
        want: Container[str],
        index: Any = None,
    ) -> Derivatives:
        """Return the gradients in the values of (A, b, c, P), item by item as in `jvp`."""
        structure, count = self.structure, self.count if index is None else len(index)
        m = structure.m
        dx, dy, ds = items(dx, "dx", count, structure.n), items(dy, "dy", count, m), items(ds, "ds", count, m)
        inputs = address(dx), address(dy), address(ds)
        return self._differentiate("vjp", index, inputs, structure.sizes, want)

    def _differentiate(
        self,
        kind: str,
        index: Any,
        inputs: tuple[Any, ...],
        sizes: tuple[int, ...],
        want: Container[str],
    ) -> Derivatives:
        function, names = getattr(self.lib, _DERIVATIVES[kind]), "xys" if kind == "jvp" else "AbcP"
        handles = self.handles if index is None else self.handles[index]
        count = len(handles)
        info = _FIRST_INFO.repeat(count)
        idle = count == 0 or bool(self.errors) and not handles.any()
        new: Any = np.zeros if idle else _recycle.empty
        parts = tuple([new((count, size)) if name in want else None for name, size in zip(names, sizes, strict=True)])
        if idle:
            return Derivatives(parts, info, "")
        before = address(handles), count, *inputs, *map(address, parts)
        work, alone = count * self.structure.work, count == 1 and not self.numbered
        status, text = call(self.lib, work, DEFAULTS, lambda packed: function(*before, packed, address(info)), alone)
        if status < 0:
            raise C.exception(status, text)
        if kind != "value":
            self._solves.append((kind, None if index is None else np.asarray(index), info))
        return Derivatives(parts, info, text)

    def value_gradient(self, want: Container[str]) -> Derivatives:
        """Return the gradients of the optimal values in (A, b, c, P)."""
        return self._differentiate("value", None, (), self.structure.sizes, want)

    def report(self, index: int) -> Report:
        """Describe an item that did not fail."""
        solves = [
            SolveInfo.read(kind, entry)
            for kind, owners, info in self._solves.copy()
            for entry in (info[index : index + 1] if owners is None else info[owners == index])[-_SOLVES_KEPT:]
        ]
        handle, cones = int(self.handles[index]), self.structure.cones
        report = read_report(self.lib, handle, cones, self.source[index], tuple(solves[-_SOLVES_KEPT:]))
        if index in self.stopped and index in self.warnings and "rough" not in report.warnings:
            return dataclasses.replace(report, warnings=("rough", *report.warnings))  # another solver was stopped
        return report

    @property
    def usable(self) -> bool:
        """Whether the batch is open and belongs to this process."""
        return bool(self._open) and self.lib is C.library()

    def close(self) -> None:
        """Free the reductions, after any calls that are using them."""
        try:
            self._open.pop()  # atomic, so that one thread alone goes on
        except (IndexError, AttributeError):
            return
        self.lib.dopt_free_batch(self._address, self.count)
        self._borrowed = []

    __del__ = close

    def __reduce__(self) -> Any:
        raise TypeError("a reduction cannot be pickled or copied; keep the problem and its solution, and reduce again")


def _matrix(pattern: Pattern, values: Array | None) -> bytes | None:
    return None if values is None else C.MATRIX.pack(*pattern.fields(values))
