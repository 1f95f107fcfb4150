"""A solved batch of a program, and its derivatives."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dopt import _library as C
from dopt import _recycle
from dopt._arrays import FLOAT32, FLOAT64, Array
from dopt._layers import lpgd
from dopt._layers.call import Call
from dopt._layers.engine import Notes
from dopt._layers.native import RUN, STATUS, Frame, Handle, new_info
from dopt._layers.operations import Operation
from dopt._layers.plan import Plan
from dopt._layers.program import Shape, lead_of
from dopt._lpgd import Differences
from dopt._report import INFO

# The library's warnings that are about a derivative, rather than about the point.
_OF_A_DERIVATIVE = sum(1 << C.WARNINGS.index(name) for name in ("no_derivative", "kink", "inaccurate"))
_NO_CENTRAL_POINT = 1 << 31  # a kind of warning that only the layers have

_SHOWN = {C.WARNING: 1, C.ERROR_INFEASIBLE: -1, C.ERROR_UNBOUNDED: -2, C.ERROR_INPUT: -4, C.ERROR_NOT_SOLUTION: -4}
_STATUS_SPAN = 32
STATUSES = np.full(_STATUS_SPAN, -3, np.int32)
"""What `return_status` shows for each status of the library. The negative ones count from the end."""
STATUSES[[0, *_SHOWN]] = [0, *_SHOWN.values()]

_ONE = np.ones(())
_FEW_ENTRIES = 1 << 15  # NumPy copies fewer at once, and the memory of more is worth recycling


def readable(array: Any, copy: bool = False) -> Any:
    """An array as the library reads it: contiguous and aligned, in float32 or else float64."""
    dtype, flags = FLOAT32 if array.dtype is FLOAT32 else FLOAT64, array.flags
    if not copy and array.dtype is dtype and flags.c_contiguous and flags.aligned and type(array) is np.ndarray:
        return array
    if array.size < _FEW_ENTRIES:
        return np.array(array, dtype, order="C")
    result = _recycle.empty(array.shape, dtype)
    result[...] = array
    return result


class Run:
    """The inputs and the states of a solve, which are all that a derivative needs.

    The factorisations are used while `handle` holds them, or while the run is the layer's last. After
    that, the library factors again. The leading axes of the inputs and the states broadcast.
    """

    __slots__ = ("call", "smoothing", "inputs", "states", "notes", "handle", "_differences")

    def __init__(
        self,
        call: Call,
        smoothing: float,
        inputs: list[Any],
        states: Array,
        notes: Notes | None,
        handle: Handle | None = None,
    ) -> None:
        self.call, self.smoothing, self.inputs, self.states = call, smoothing, inputs, states
        self.notes, self.handle = notes, handle
        self._differences: list[Differences | None] = []

    @classmethod
    def solve(cls, call: Call, inputs: Sequence[Any], smoothing: float, *, copy: bool = False) -> tuple[Run, list[Any]]:
        """Returns the run and the program's outputs. With `copy`, the run outlasts changes to the inputs."""
        engine = call.engine
        core, packer = engine.core, engine.packer(call.operation, tuple([array.shape for array in inputs]))
        plan = packer.plan
        arrays = plan.widen(np, [readable(array, copy) for array in inputs])
        states = _recycle.empty((*plan.lead, core.state_size))
        outputs = [_recycle.empty(shape, call.dtype) for shape in plan.shapes]
        options = call.options_at(0.0 if call.request.straight_through else smoothing)

        outside = None if call.in_core or not plan.count else call.solve_outside(arrays, plan.count, options)
        frame = core.call(packer, call.flags, arrays + outputs, states, None, options, call.precisions)
        notes = engine.notes = Notes(states.item(RUN) if plan.count else 0, plan.count)
        if frame.status:
            call.conclude(core, frame, plan, notes, arrays, states.reshape(plan.count, core.state_size), outside)
        run = cls(call, smoothing, arrays, states, notes, frame.run)
        if call.lpgd is not None:
            run.differences()  # which checks their steps
        return run, outputs

    @classmethod
    def recalled(cls, call: Call, smoothing: float, inputs: Sequence[Any], states: Any) -> Run:
        """The run of arrays that a compiler has kept."""
        states = readable(states)
        return cls(call, smoothing, list(map(readable, inputs)), states, call.engine.notes_on(states))

    def arranged(self, lead: Shape) -> Run:
        """The run of a solve with its items, in the same order, on these leading axes."""
        if lead == self.states.shape[:-1]:
            return self
        inputs = [
            array.reshape(shape if math.prod(lead_of(array, shape)) == 1 else lead + shape)
            for array, shape in zip(self.inputs, self.call.program.inputs, strict=True)
        ]
        states = self.states.reshape(lead + self.states.shape[-1:])
        return Run(self.call, self.smoothing, inputs, states, self.notes, self.handle)

    def statuses(self) -> Any:
        """The items' statuses, as `return_status` shows them."""
        return np.asarray(STATUSES[self.states[..., STATUS].astype(np.intp)])

    def differences(self) -> Differences | None:
        """What stands in for the solution's derivatives, if `solver_args` ask for one of diffcp's LPGD modes."""
        if not self._differences:
            self._differences.append(lpgd.differences_of(self.call, self.inputs, self.states))
        return self._differences[0]

    def evaluate(self, operation: Operation, operands: Sequence[Any]) -> list[Any]:
        """The operation's results. It warns about what can affect them, and nothing else."""
        call = self.call
        if call.lpgd is not None and operation.kind in ("jvp", "vjp"):
            differences = self.differences()
            if differences is not None:
                return self._difference(differences, operation, operands)
        call.check_slope(operation)
        return self.differentiate(operation, operands)

    def _difference(self, differences: Differences, operation: Operation, operands: Sequence[Any]) -> list[Any]:
        """The results of a JVP or a VJP in an LPGD mode. The optimal value keeps its exact gradient."""
        program = operation.program
        if operation.kind != "vjp" or program.value not in operation.given:
            solved = lpgd.solved_shape(program, self.inputs, self.states)
            return lpgd.evaluate(differences, solved, operation, operands, self.call.dtype)
        at = operation.given.index(program.value)
        exact = self.differentiate(operation.restricted([at]), [operands[at]])
        rest = [i for i in range(len(operands)) if i != at]
        if not rest:
            return exact
        others = self._difference(differences, operation.restricted(rest), [operands[i] for i in rest])
        return [np.asarray(one + other) for one, other in zip(exact, others, strict=True)]

    def differentiate(self, operation: Operation, operands: Sequence[Any]) -> list[Any]:
        """As `evaluate`, but always the derivative itself."""
        call, kind = self.call, operation.kind
        arrays = [*self.inputs, *([_ONE] if kind == "gradient" else map(readable, operands)), self.states]
        packer = call.engine.packer(operation, tuple([array.shape for array in arrays]))
        plan = packer.plan
        if not plan.rows:
            return plan.sum([np.zeros(shape, call.dtype) for shape in plan.shapes])
        arrays = plan.widen(np, arrays)
        states, info = arrays.pop(), new_info(plan.rows)
        results = [_recycle.empty(shape, call.dtype) for shape in plan.shapes]
        options = call.options_at(self.smoothing)
        frame = call.engine.core.call(packer, 0, arrays + results, states, info, options, call.precisions)
        if frame.status:
            judge(call, frame, plan, info)
        is_a_solve = kind != "gradient" and (kind != "vjp" or operation.given != (call.program.value,))
        if is_a_solve and self.notes is not None and self.notes.solves is not None:
            self.notes.solves.append(("vjp" if kind == "vjp" else "jvp", plan, info))
        return plan.sum(results)


def judge(call: Call, frame: Frame, plan: Plan, info: Any = None) -> None:
    """Raises the error of a derivative, or issues its warning. Without `info`, only the call's summary is known."""
    outcome = frame.outcome

    def about(item: int, others: bool, text: str) -> str:
        if not plan.solved or item < 0:
            return text
        owners = np.broadcast_to(np.arange(math.prod(plan.solved)).reshape(plan.solved), plan.lead)
        return f"{plan.label(int(owners.flat[item * plan.repeat]))}{' and others' if others else ''}: {text}"

    def warn(kinds: int, item: int = -1, others: bool = False) -> None:
        text = C.warning_text(kinds & _OF_A_DERIVATIVE)
        call.engine.repeats.warn(kinds & _OF_A_DERIVATIVE, about(item, others, text))

    if frame.status == C.ERROR_NO_CENTRAL_POINT and call.request.return_status:
        # Only the backward pass of `straight_through` can find this out, when the statuses have been returned.
        text = about(outcome.first_failed, False, f"its gradient is taken as zero, since {frame.message}")
        call.engine.repeats.warn(_NO_CENTRAL_POINT, text)
    elif frame.status < 0:
        raise C.exception(frame.status, about(outcome.first_failed if outcome.failed else -1, False, frame.message))
    if not outcome.all_warnings & _OF_A_DERIVATIVE:
        return
    unsaid = outcome.all_warnings & _OF_A_DERIVATIVE & ~call.engine.repeats.summarised  # these kinds come first
    if info is not None:
        flags = info.view(INFO)["warnings"].reshape(-1, plan.count, plan.repeat) & _OF_A_DERIVATIVE
        each = np.bitwise_or.reduce(flags, axis=(0, 2))
        (items,) = np.nonzero(each)
        first = items[np.argmax(each[items] & unsaid != 0)]
        warn(int(each[first]), first, len(items) > 1)
    elif outcome.warnings & (unsaid or _OF_A_DERIVATIVE):
        warn(outcome.warnings, outcome.first_warned, outcome.warned > plan.rows // plan.count)
    else:
        warn(outcome.all_warnings)
