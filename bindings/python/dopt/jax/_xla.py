"""Calls the library from a compiled computation, through XLA's foreign function interface.

No Python runs on the way. Only if an item fails or warns does the library's handler call `_listen`,
which warns, tries the outside solvers, or gives XLA the message of an error.
"""

from __future__ import annotations

import ctypes
import itertools
import threading
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from dopt import _library as C
from dopt._layers.call import Call
from dopt._layers.engine import Notes
from dopt._layers.native import RUN, Frame
from dopt._layers.operations import Operation
from dopt._layers.plan import KINDS, Plan
from dopt._layers.program import Shape
from dopt._layers.run import STATUSES, judge

_lock = threading.Lock()
_targets: dict[int, str | None] = {}  # by the address of a library's handler, of which a forked process has its own
_sites: weakref.WeakValueDictionary[int, Site] = weakref.WeakValueDictionary()
_numbers = itertools.count(1)


class Site:
    """One call in a computation. The executable keeps it alive, and so the layer."""

    def __init__(self, call: Call, operation: Operation, shapes: Sequence[Any]) -> None:
        self.call, self.core, self.plan = call, call.engine.core, Plan(operation, shapes)
        self.number = next(_numbers)
        _sites[self.number] = self

    def solve(self, types: Sequence[Any], smoothing: Any, inputs: Sequence[Any]) -> list[Any]:
        """The states, the statuses and the outputs, which have these types."""
        amount = jnp.zeros_like(smoothing) if self.call.request.straight_through else smoothing
        states, statuses, *outputs = self._invoke(types, self.call.flags, amount, *self.plan.widen(jnp, inputs))
        return [states, jnp.asarray(STATUSES)[statuses], *outputs]

    def differentiate(self, type_of: Callable[[Shape], Any], smoothing: Any, arrays: Sequence[Any]) -> list[Any]:
        """The results of a derivative, whose types follow from their shapes. `arrays` are as the plan has them."""
        plan, inputs = self.plan, self.plan.lengths[0]
        if not plan.rows:
            return plan.sum([jnp.zeros_like(smoothing, shape=shape) for shape in plan.shapes])
        *others, states = plan.widen(jnp, arrays)
        types = list(map(type_of, plan.shapes))
        return plan.sum(self._invoke(types, 0, smoothing, *others[:inputs], states, *others[inputs:]))

    def _invoke(self, types: Sequence[Any], flags: int, *arrays: Any) -> list[Any]:
        plan = self.plan
        fields = self.core.handle.number, plan.kind, flags, plan.count, plan.rows, plan.repeat, self.number
        attributes = {
            "plan": np.array([*fields, *plan.lengths, *plan.forms], np.int64),
            "options": np.frombuffer(self.call.options.pack(0), np.uint8),
        }
        if self.call.precisions is not None:
            attributes["precisions"] = self.call.precisions
        return list(jax.ffi.ffi_call(target(self.core.lib) or "", types)(*arrays, **attributes))

    def conclude(self, frame: Frame) -> None:
        call, plan = self.call, self.plan
        if plan.kind != KINDS["solve"]:
            judge(call, frame, plan)
            return
        inputs, states = frame.arguments(call.program)
        notes = call.engine.notes = Notes(states.item(RUN) if plan.count else 0, plan.count, compiled=True)
        call.conclude(self.core, frame, plan, notes, inputs, states)


def target(lib: ctypes.CDLL) -> str | None:
    """The name under which XLA knows the library's handler, or None if it refuses that version of its interface."""
    at = ctypes.cast(lib.dopt_private_xla_handler, ctypes.c_void_p).value or 0
    with _lock:
        if at not in _targets:
            name = f"dopt_layer_{len(_targets)}"
            lib.dopt_private_xla_listen(ctypes.cast(_listen, ctypes.c_void_p))
            jax.devices("cpu")  # or else JAX would put the registration off, and a refusal would break its start
            try:
                jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(lib.dopt_private_xla_handler), platform="cpu")
                _targets[at] = name
            except RuntimeError:
                _targets[at] = None
        return _targets[at]


@ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_int64, ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)  # type: ignore[untyped-decorator,unused-ignore]
def _listen(number: int, status: int, call: int, message: int, room: int) -> int:
    """A dopt_private_listener."""
    try:
        site = _sites[number]
        site.conclude(Frame(call, None, status, C.message(site.core.lib)))
    except BaseException as error:  # nothing may escape into C
        text = f"{type(error).__name__}: {error}".encode()[: room - 1].decode(errors="ignore").encode() + b"\0"
        ctypes.memmove(message, text, len(text))
        return 1
    return 0
