"""A program as one layer runs it: in the library, with the last run and what Python knows of that."""

from __future__ import annotations

import collections
import math
from typing import Any

import numpy as np

from dopt import _library as C
from dopt._batch import Batch
from dopt._layers.interface import Interface
from dopt._layers.native import RUN, STATUS, Core, Packer
from dopt._layers.operations import Operation
from dopt._layers.plan import Plan
from dopt._layers.program import Program, Shape
from dopt._layers.repeats import Repeats
from dopt._report import INFO, Report, SolveInfo

_PLANS_KEPT, _SOLVES_KEPT = 64, 32


class Notes:
    """What the library does not keep of a run."""

    __slots__ = ("serial", "count", "solves", "sources", "batch")

    def __init__(self, serial: float, count: int, *, compiled: bool = False) -> None:
        self.serial, self.count = serial, count
        # The kind, the plan and the outcomes of the latest derivatives. Python does not see those that XLA runs.
        self.solves: collections.deque[tuple[str, Plan, Any]] | None = (
            None if compiled else collections.deque(maxlen=_SOLVES_KEPT)
        )
        self.sources: dict[int, str] = {}  # of the items that were solved outside
        self.batch: Batch | None = None  # if all were, as the next warm start

    def history(self, item: int) -> tuple[SolveInfo, ...] | None:
        """The outcomes of an item's latest derivatives."""
        if self.solves is None:
            return None
        found = []
        for kind, plan, info in self.solves.copy():
            entries = info.view(INFO)
            if plan.count == self.count:
                rows = entries.reshape(-1, plan.count, plan.repeat)[:, item].ravel()
            else:
                owners = np.broadcast_to(np.arange(self.count).reshape(plan.solved), plan.lead)
                rows = entries[owners.ravel() == item]
            found += [SolveInfo.read(kind, entry) for entry in rows[-_SOLVES_KEPT:]]
        return tuple(found[-_SOLVES_KEPT:])


class Engine:
    """A copy, or one in a forked process, starts without a last run."""

    def __init__(self, interface: Interface, program: Program) -> None:
        self.interface, self.program = interface, program
        self.notes: Notes | None = None  # on the last run that Python saw
        self.has_warned = False  # that the gradient is zero
        self.repeats = Repeats()
        self._core: Core | None = None
        self._packers: dict[Any, Packer] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, (self.interface, self.program)

    @property
    def core(self) -> Core:
        core = self._core
        if core is None or core.lib is not C.library():
            core = self._core = Core(self.program)
        return core

    def packer(self, operation: Operation, shapes: tuple[Shape, ...]) -> Packer:
        """How arrays of these shapes go into a call."""
        packer = self._packers.get((operation, shapes))
        if packer is None:
            if len(self._packers) >= _PLANS_KEPT:
                self._packers.clear()
            packer = self._packers[operation, shapes] = Packer(Plan(operation, shapes), self.program.structure.work)
        return packer

    def notes_on(self, states: Any) -> Notes | None:
        """The notes on the run that these states are from, if that is the last."""
        notes, count = self.notes, math.prod(states.shape[:-1])
        return notes if notes is not None and notes.count == count > 0 and notes.serial == states.item(RUN) else None

    def reports(self) -> tuple[float, list[Report | None]]:
        """The last run's serial number, which grows from run to run, and a report for each item that did not fail."""
        core = self.core
        run, states = core.last()
        notes = self.notes_on(states) or Notes(0, len(states), compiled=True)
        return states.item(RUN) if len(states) else 0, [
            core.report(run.number, i, notes.sources.get(i, "dopt"), notes.history(i)) if status >= 0 else None
            for i, status in enumerate(states[:, STATUS].tolist())
        ]
