"""The library's private interface for layers, which capi/layer.h describes."""

from __future__ import annotations

import ctypes
import functools
import math
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dopt import _library as C
from dopt._arrays import FLOAT32, FLOAT64, Array, address
from dopt._call import _LONG, Options, call
from dopt._errors import Certificate, SolverError
from dopt._layers.maps import Copy, Map
from dopt._layers.plan import KINDS, SHARED, Plan
from dopt._layers.program import BLOCKS, PARTS, Program
from dopt._report import INFO, Report, SolveInfo, blank_report, unpack_report
from dopt._structure import Data

# The header of an item's state (DOPT_STATE_*). Its x, y and s follow.
RUN, ITEM, STATUS, WARNINGS, VALUE, SMOOTHING, STEPS, RESIDUAL, PINNED, VIOLATION, HEADER = range(11)

WARM, UNSOLVED = 1, 2  # DOPT_CALL_*

_MAP = struct.Struct("qPPP")
_PROGRAM = struct.Struct("PqqPPPPqP")
_ARRAY = struct.Struct("Pii")
_GIVEN = struct.Struct("Qiiqqq8P")  # the caller's half of a dopt_private_call
_OUTCOME = struct.Struct("qqqqIIQ")  # and the library's
_OPTIONS_AT = _GIVEN.size + _OUTCOME.size
_ARRAYS_AT = _OPTIONS_AT + C.OPTIONS.size
_INFO_WORDS = INFO.itemsize // 4
_KIND_WORD = 9  # the `reserved` of a dopt_solve_info, where the library says what its latest derivative was


def state_size(program: Program) -> int:
    return HEADER + program.structure.n + 2 * program.structure.m


class Outcome(NamedTuple):
    """What a call says of its items or rows."""

    failed: int
    warned: int
    first_failed: int
    first_warned: int
    warnings: int  # of first_warned
    all_warnings: int
    run: int


class Handle:
    """Owns a layer or a run."""

    __slots__ = ("lib", "number")

    def __init__(self, lib: ctypes.CDLL, number: int) -> None:
        self.lib, self.number = lib, number

    def __del__(self) -> None:
        self.lib.dopt_private_layer_free(self.number)


class Frame:
    """A dopt_private_call that has been made, by this package or by XLA."""

    __slots__ = ("address", "memory", "run", "status", "message")

    def __init__(self, at: int, memory: Any = None, status: int = 0, message: str = "") -> None:
        self.address, self.memory, self.status, self.message = at, memory, status, message
        self.run: Handle | None = None  # XLA frees its own

    @property
    def outcome(self) -> Outcome:
        return Outcome._make(_OUTCOME.unpack(ctypes.string_at(self.address + _GIVEN.size, _OUTCOME.size)))

    def arguments(self, program: Program) -> tuple[list[Any], Array]:
        """The inputs and the states, as views of the caller's memory."""
        _, _, _, count, _, _, inputs, _, _, states, *_ = _GIVEN.unpack(ctypes.string_at(self.address, _GIVEN.size))
        arrays = _ARRAY.iter_unpack(ctypes.string_at(inputs, _ARRAY.size * len(program.inputs)))
        views = [
            _view(at, shape if shared else (count, *shape), FLOAT32 if single else FLOAT64)
            for (at, single, shared), shape in zip(arrays, program.inputs, strict=True)
        ]
        return views, _view(states, (count, state_size(program)), FLOAT64)


def _view(at: int, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
    size = math.prod(shape) * dtype.itemsize
    memory: Any = (ctypes.c_char * size).from_address(at) if size else b""
    return np.frombuffer(memory, dtype).reshape(shape)


@functools.lru_cache(256)
def _layout(arrays: int) -> tuple[struct.Struct, Any]:
    """A dopt_private_call that is followed by its options and its arrays, and a type of buffer for it."""
    whole = struct.Struct(f"{_GIVEN.format}{_OUTCOME.size}x{C.OPTIONS.size}s{_ARRAY.format * arrays}")
    return whole, ctypes.c_int64 * (whole.size // 8)


class Packer:
    """The part of a call that a plan fixes."""

    __slots__ = ("plan", "layout", "buffer", "blank", "slots", "offsets", "work")

    def __init__(self, plan: Plan, work: int) -> None:
        self.plan, self.work = plan, plan.rows * work
        self.layout, self.buffer = _layout(len(plan.forms))
        self.blank = [field for form in plan.forms for field in (0, 0, int(form == SHARED))]
        self.slots = [3 * place for place in plan.places]
        inputs, operands, _ = plan.lengths
        self.offsets = _ARRAYS_AT + _ARRAY.size * inputs, _ARRAYS_AT + _ARRAY.size * (inputs + operands)


class Core:
    """A program as this process's library holds it, with its last run."""

    def __init__(self, program: Program) -> None:
        self.lib, self.structure = C.library(), program.structure
        self.state_size = state_size(program)
        kept: list[Any] = []  # until the library has copied it

        def keep(values: Any, dtype: Any) -> int:
            kept.append(np.ascontiguousarray(values, dtype))
            return address(kept[-1])

        def maps(given: Sequence[Map | None]) -> int:
            return keep(np.frombuffer(b"".join(map(pack, given)), np.int64), np.int64)

        def pack(one: Map | None) -> bytes:
            if one is None or isinstance(one, Copy):
                return _MAP.pack(-1 if one is None else one.source, 0, 0, 0)
            matrix = one.matrix
            return _MAP.pack(
                -1, keep(matrix.indptr, np.int64), keep(matrix.indices, np.int64), keep(matrix.data, np.float64)
            )

        unread = np.zeros(1)
        problem = self.structure.problem(Data(unread, unread, unread, unread))
        packed = _PROGRAM.pack(
            ctypes.addressof(problem),
            len(program.inputs),
            len(program.results),
            *(keep(list(map(math.prod, shapes)), np.int64) for shapes in (program.inputs, program.results)),
            maps([program.data.get(name) for name in PARTS]),
            maps([*program.readout, Copy(len(BLOCKS), 1)]),
            len(program.relaxed),
            keep(program.relaxed, np.int64),
        )
        number = ctypes.c_uint64()
        C.check(self.lib, self.lib.dopt_private_layer_new(packed, ctypes.addressof(number)))
        self.handle = Handle(self.lib, number.value)

    def call(
        self,
        packer: Packer,
        flags: int,
        arrays: Sequence[Any],
        states: Array,
        info: Any,
        options: Options,
        precisions: Array | None,
    ) -> Frame:
        """Makes a call. `arrays` are the inputs, operands and results, contiguous and in float32 or float64."""
        plan, fields, memory = packer.plan, packer.blank.copy(), packer.buffer()
        for slot, array in zip(packer.slots, arrays, strict=True):
            fields[slot], fields[slot + 1] = address(array), array.itemsize == 4
        at, (operands, results), packed = ctypes.addressof(memory), packer.offsets, _packed(options)
        packer.layout.pack_into(
            memory, 0, self.handle.number, plan.kind, flags, plan.count, plan.rows, plan.repeat,
            at + _ARRAYS_AT, at + operands, at + results, address(states), 0, address(info), at + _OPTIONS_AT,
            address(precisions), packed, *fields,
        )  # fmt: skip
        frame, lib = Frame(at, memory), self.lib

        def run(own: bytes) -> int:
            if own is not packed:
                ctypes.memmove(at + _OPTIONS_AT, own, len(own))
            status: int = lib.dopt_private_layer_call(at)
            number = memory[_OPTIONS_AT // 8 - 1]
            if number:
                frame.run = Handle(lib, number)
            return status

        if packer.work < _LONG:
            frame.status = run(packed)
            frame.message = C.message(lib) if frame.status else ""
        else:
            frame.status, frame.message = call(lib, packer.work, options, run)
            ctypes.memmove(at + _OPTIONS_AT, packed, len(packed))  # the flag that could cancel it is gone
        return frame

    def adopt(self, frame: Frame, items: Any, handles: NDArray[np.uint64], statuses: NDArray[np.int32]) -> None:
        """Puts reductions, or failures where a handle is 0, in the place of these items of a solve."""
        items = np.ascontiguousarray(items, np.int64)
        frame.status = self.lib.dopt_private_layer_adopt(
            frame.address, len(items), address(items), address(handles), address(statuses)
        )
        frame.message = C.message(self.lib) if frame.status else ""

    def last(self) -> tuple[Handle, Array]:
        """The last run, which may be 0, and its states."""
        lib, number, count = self.lib, ctypes.c_uint64(), ctypes.c_int64()
        C.check(lib, lib.dopt_private_layer_last(self.handle.number, ctypes.addressof(number)))
        run = Handle(lib, number.value)
        if not run.number:
            return run, np.empty((0, self.state_size))
        C.check(lib, lib.dopt_private_layer_states(run.number, ctypes.addressof(count), 0))
        states = np.empty((count.value, self.state_size))
        C.check(lib, lib.dopt_private_layer_states(run.number, ctypes.addressof(count), address(states)))
        return run, states

    def error(self, run: int, item: int) -> Exception:
        """Why an item of a run failed."""
        status = self.lib.dopt_private_layer_item(run, item, 0, 0, 0)
        text = C.message(self.lib)
        if status not in (C.ERROR_INFEASIBLE, C.ERROR_UNBOUNDED):
            return C.exception(status, text)
        x, y = np.empty(self.structure.n), np.empty(self.structure.m)
        C.check(self.lib, self.lib.dopt_get_certificate(0, address(x), address(y)))
        if status == C.ERROR_INFEASIBLE:
            return SolverError(text, "infeasible", Certificate(None, y))
        return SolverError(text, "unbounded", Certificate(x, None))

    def report(self, run: int, item: int, source: str, solves: tuple[SolveInfo, ...] | None) -> Report:
        """Describes an item that did not fail. If `solves` is None, the library's own latest one stands for them."""
        buffer, activity = blank_report(self.structure.cones)
        latest = new_info(1)
        C.check(self.lib, self.lib.dopt_private_layer_item(run, item, buffer, address(activity), address(latest)))
        if solves is None:
            kind, entry = "vjp" if latest[_KIND_WORD] == KINDS["vjp"] else "jvp", latest.view(INFO)[0]
            solves = () if np.isnan(entry["residual"]) else (SolveInfo.read(kind, entry),)
        return unpack_report(buffer, activity, self.structure.cones, source, solves)


def new_info(rows: int) -> NDArray[np.uint32]:
    """Room for so many dopt_solve_info, to be viewed as INFO."""
    info = np.empty(rows * _INFO_WORDS, np.uint32)
    info[0] = INFO.itemsize
    return info


@functools.lru_cache(64)
def _packed(options: Options) -> bytes:
    return options.pack(0)
