"""A solved batch of a program, and its derivatives."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dopt import _library as C
from dopt._arrays import Array
from dopt._batch import Batch
from dopt._errors import warn
from dopt._layers import envelope, scopes
from dopt._layers.operations import Operation, flatten, lead_of, sum_to
from dopt._layers.program import Program, Shape
from dopt._lpgd import Differences
from dopt._structure import Scope

# The columns of a state, which has a row for each item. Its x, y and s follow.
SERIAL, ITEM, STATUS, VALUE = range(4)

_STATUS = {"infeasible": -1, "unbounded": -2, "failed": -3, "invalid": -4}
_ROUGH_STATUS = 1

# The library's warnings that are about a derivative, rather than about the point.
_OF_A_DERIVATIVE = sum(1 << C.WARNINGS.index(name) for name in ("no_derivative", "kink", "inaccurate"))

Blocks = dict[Any, Array]

_serials = itertools.count(1)


def state_size(program: Program) -> int:
    return VALUE + 1 + program.structure.n + 2 * program.structure.m


def point_of(program: Program, state: Array) -> list[Array]:
    """The x, y and s in a state."""
    n, m = program.structure.n, program.structure.m
    return [np.ascontiguousarray(part) for part in np.split(state[:, VALUE + 1 :], [n, n + m], 1)]


class Run:
    """The reductions of one call. They are freed with it."""

    def __init__(self, program: Program, batch: Batch, differences: Differences | None = None) -> None:
        self.program, self.batch, self.serial = program, batch, next(_serials)
        self.differences = differences  # stands in for the solution's derivatives

    def results(self, lead: Shape, offset: Array) -> tuple[Array, list[Array]]:
        """The state and the outputs. `offset` is the objective's constant."""
        program, batch = self.program, self.batch
        state = np.empty((batch.count, state_size(program)))
        x, y, s, value = batch.solution
        np.concatenate([x, y, s], axis=1, out=state[:, VALUE + 1 :])
        state[:, SERIAL], state[:, ITEM], state[:, STATUS] = self.serial, np.arange(batch.count), 0
        state[:, VALUE] = value + offset
        state[list(batch.warnings), STATUS] = _ROUGH_STATUS
        if batch.errors:
            failed, names = list(batch.errors), batch.status
            state[failed, VALUE:] = 0
            state[failed, STATUS] = [_STATUS[names[item]] for item in failed]
        point = dict(zip("xys", point_of(program, state), strict=True))
        blocks = program.readout.apply(point, range(len(program.outputs)))
        outputs = [
            np.broadcast_to(block, (batch.count, block.shape[1])).copy().reshape(lead + shape)
            for block, shape in zip(blocks, program.outputs, strict=True)
        ]
        return state.reshape((*lead, state.shape[1])), outputs

    def evaluate(self, operation: Operation, state: Array, operands: Sequence[Any]) -> list[Array]:
        """The operation's results. It warns about what can affect them, and nothing else."""
        program, shapes = self.program, operation.operand_shapes
        leads = {state.shape[:-1], *operation.leads, *map(lead_of, operands, shapes)}
        lead = np.broadcast_shapes(*leads)
        items = np.broadcast_to(state[..., ITEM], lead).ravel().astype(np.intp)
        given = dict(zip(operation.given, flatten(operands, shapes, lead), strict=True))
        last = program.readout if operation.kind == "jvp" else program.data.adjoint
        blocks: Blocks = {}
        if len(items):
            compute = {
                "jvp": self._jvp,
                "vjp": self._vjp,
                "gradient": self._gradient,
                "hessian": self._hessian,
            }[operation.kind]
            blocks = compute(items, given, operation.wanted)

        # Summing over the items comes first, so that a shared input is mapped to only once.
        results: list[Any] = [None] * len(operation.wanted)
        result_shapes = operation.result_shapes
        for own in set(operation.leads):
            places = [i for i, other in enumerate(operation.leads) if other == own]
            wanted = tuple(operation.wanted[i] for i in places)
            needed = [key for key in last.adjoint.reach(wanted) if key in blocks]
            summed = {key: sum_to(blocks[key], lead, own) for key in needed}
            count = math.prod(own)
            for i, block in zip(places, last.apply(summed, wanted), strict=True):
                whole = block if len(block) == count else block.repeat(count, axis=0)
                results[i] = whole.reshape(own + result_shapes[i])
        return results

    # Each of these returns a row for each of `items`, in the conic problem's own terms.

    def _jvp(self, items: Any, tangents: Blocks, outputs: tuple[int, ...]) -> Blocks:
        parts, scope = self.program.readout.adjoint.reach(outputs), scopes.of_outputs(self.program, outputs)
        return self._solve("jvp", items, self._directions(tangents), parts, scope)

    def _vjp(self, items: Any, seeds: Blocks, inputs: tuple[int, ...]) -> Blocks:
        parts, scope = self.program.data.reach(inputs), scopes.of_inputs(self.program, inputs)
        return self._solve("vjp", items, self._seeds(seeds), parts, scope)

    def _gradient(self, items: Any, _: Blocks, inputs: tuple[int, ...]) -> Blocks:
        parts, scope = self.program.data.reach(inputs), scopes.of_value(self.program, inputs)
        found = self.batch.value_gradient(parts, index=items, scope=scope)
        self._warn(items, found.info["warnings"])
        return _named("AbcP", found.parts) | {"d": (self.batch.handles[items] != 0)[:, None] * 1.0}

    def _hessian(self, items: Any, tangents: Blocks, inputs: Sequence[int]) -> Blocks:
        changes = self._solve("jvp", items, self._directions(tangents), "xy")
        x, y = (np.nan_to_num(part[items]) for part in self.batch.solution[:2])
        parts = self.program.data.reach(inputs)
        return envelope.change(self.program.structure, parts, x, y, changes["x"], changes["y"])

    def _directions(self, tangents: Blocks) -> Blocks:
        data = self.program.data
        return {name: data.apply(tangents, (name,))[0] for name in data.reach(tangents)}

    def _seeds(self, seeds: Blocks) -> Blocks:
        adjoint = self.program.readout.adjoint
        return {name: adjoint.apply(seeds, (name,))[0] for name in adjoint.reach(seeds)}

    def _solve(self, kind: str, items: Any, given: Blocks, want: Any, scope: Scope | None = None) -> Blocks:
        """One JVP or VJP for each item."""
        names, results = ("AbcP", "xys") if kind == "jvp" else ("xys", "AbcP")
        sides = [given.get(name) for name in names]
        # An overflow upstream must reach the optimiser as NaN, as it does through other layers.
        spoilt = np.zeros(len(items), bool)
        for i, side in enumerate(sides):
            if side is not None:
                finite = np.isfinite(side)
                if not finite.all():
                    spoilt |= ~finite.all(axis=1)
                    side = np.where(finite, side, 0.0)
                sides[i] = side[0] if len(side) == 1 else side
        found = getattr(self.differences or self.batch, kind)(*sides, want=want, index=items, scope=scope)
        blocks = _named(results, found.parts)
        if spoilt.any():
            for block in blocks.values():
                block[spoilt & (self.batch.handles[items] != 0)] = np.nan
        self._warn(items, found.info["warnings"])
        return blocks

    def _warn(self, items: Any, flags: Any) -> None:
        flags = flags & _OF_A_DERIVATIVE
        (flagged,) = np.nonzero(flags)
        if len(flagged):
            first, others = flagged[0], len(set(items[flagged].tolist())) - 1
            text = C.warning_text(int(flags[first]))
            where = f"item {items[first]}{' and others' if others else ''}: "
            warn(where + text if self.batch.numbered else text)


def _named(names: str, parts: Sequence[Array | None]) -> Blocks:
    return {name: part for name, part in zip(names, parts, strict=True) if part is not None}
