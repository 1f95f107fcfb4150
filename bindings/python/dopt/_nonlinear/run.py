"""A solved batch of nonlinear programs, and its derivatives."""

from __future__ import annotations

import dataclasses
import itertools
from typing import Any, Literal

import numpy as np

from dopt import _library as C
from dopt._arrays import Array
from dopt._batch import Batch
from dopt._errors import InputError
from dopt._layers.program import Shape
from dopt._layers.repeats import Repeats
from dopt._report import Report

Kind = Literal["jvp", "vjp"]
TRANSPOSE: dict[Kind, Kind] = {"jvp": "vjp", "vjp": "jvp"}

SECOND_DERIVATIVE = (
    "NonlinearLayer has first derivatives of the solution, and this asks for more; take differences of gradients"
)

# The library's warnings that are about a derivative, rather than about the point.
_OF_A_DERIVATIVE = sum(1 << C.WARNINGS.index(name) for name in ("no_derivative", "kink", "inaccurate"))
_STATUSES = {"infeasible": -1, "unbounded": -2}
_serials = itertools.count(1)


class Run:
    """The items are numbered in the order of the leading axes `lead`. One that failed has the point zero."""

    def __init__(self, batch: Batch, repeats: Repeats, lead: Shape, points: Array, iterations: Any = None) -> None:
        self.batch, self.lead, self.points, self.iterations = batch, lead, points, iterations
        self.repeats = repeats
        self.serial = next(_serials) % 2**31
        self.statuses = np.zeros(batch.count, np.int32)
        self.statuses[list(batch.warnings)] = 1
        for i, error in batch.errors.items():
            points[i] = 0
            self.statuses[i] = -4 if isinstance(error, InputError) else _STATUSES.get(getattr(error, "status", ""), -3)

    def _about(self, item: int, text: object, others: bool = False) -> str:
        if not self.lead:
            return str(text)
        index = item if len(self.lead) == 1 else tuple(map(int, np.unravel_index(item, self.lead)))
        return f"item {index}{' and others' if others else ''}: {text}"

    def announce(self, keep_going: bool) -> None:
        """Raises the first item's error unless the caller wants statuses, and issues the first warning."""
        errors, warnings = self.batch.errors, self.batch.warnings
        for i in sorted(errors):
            if not keep_going or isinstance(errors[i], MemoryError):
                # The run keeps no error that is raised, which would hold the caller's frames.
                error, errors[i] = errors[i], RuntimeError()
                error.args = (self._about(i, error),)
                raise error
        if warnings:
            self.repeats.warn(C.WARN_ROUGH, self._about(*min(warnings.items())))

    def differentiate(self, kind: Kind, items: Any, operands: Any) -> Array:
        """A JVP takes a change of the Lagrangian's gradient in (z, y) to that of the point. A VJP is its transpose.

        The leading axes of the operands broadcast with the items' numbers.
        """
        size, n = operands.shape[-1], self.batch.structure.n
        lead = np.broadcast_shapes(items.shape, operands.shape[:-1])
        index = np.broadcast_to(items, lead).astype(np.intp).ravel()
        rows = np.broadcast_to(operands, (*lead, size)).reshape(len(index), size)
        in_z, in_y = (np.ascontiguousarray(part, np.float64) for part in (rows[:, :n], rows[:, n:]))
        if kind == "jvp":
            found = self.batch.jvp(db=-in_y, dc=in_z, want="xy", index=index)
            result = np.hstack(found.parts[:2])
        else:
            found = self.batch.vjp(in_z, in_y, want="bc", index=index)
            result = np.hstack([found.parts[2], -found.parts[1]])
        flags = found.info["warnings"] & _OF_A_DERIVATIVE
        if len(warned := np.unique(index[flags != 0])):
            bits = int(np.bitwise_or.reduce(flags[index == warned[0]]))
            self.repeats.warn(bits, self._about(int(warned[0]), C.warning_text(bits), len(warned) > 1))
        return result.reshape(*lead, size)

    def reports(self) -> list[Report | None]:
        return [self._report(i) if status >= 0 else None for i, status in enumerate(self.statuses.tolist())]

    def _report(self, item: int) -> Report:
        report = self.batch.report(item)
        return report if self.iterations is None else dataclasses.replace(report, iterations=int(self.iterations[item]))
