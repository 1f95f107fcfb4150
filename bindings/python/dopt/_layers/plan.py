"""How arrays whose leading axes broadcast go into one call of the library.

The library takes `count` items and `rows` operands and results, of which row r belongs to the item
(r // repeat) % count. Each array has a block for every item or row, or one block for all.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dopt._layers.operations import Operation
from dopt._layers.program import Shape

ABSENT, EACH, SHARED = range(3)  # DOPT_XLA_*
KINDS = {"solve": 0, "jvp": 1, "vjp": 2, "gradient": 2, "hessian": 3}  # DOPT_CALL_*


class Plan:
    """It depends on shapes alone. The arrays of a call are its inputs, its operands, and for a derivative its states.

    The value's gradient is the VJP of the seed 1 for the value, so that seed is its one operand here.
    """

    def __init__(self, operation: Operation, shapes: Sequence[Shape]) -> None:
        program, kind = operation.program, operation.kind
        given, own_shapes = operation.given, [*program.inputs, *operation.operand_shapes]
        if kind == "gradient":
            given, own_shapes = (program.value,), [*own_shapes, ()]
        if kind != "solve":
            own_shapes.append(shapes[-1][-1:])
        leads = [shape[: len(shape) - len(own)] for shape, own in zip(shapes, own_shapes, strict=True)]
        operands = range(len(program.inputs), len(program.inputs) + len(given))

        self.kind = KINDS[kind]
        self.lead: Shape = np.broadcast_shapes(*set(leads), *set(operation.leads))
        """The leading axes of the rows."""
        self.solved: Shape = np.broadcast_shapes(*{lead for k, lead in enumerate(leads) if k not in operands})
        """Those of the items as they were solved."""
        items, self.repeat = _enclosing(self.solved, self.lead)
        self.count, self.rows = math.prod(items), math.prod(self.lead)

        inputs, results = len(program.inputs), len(program.results)
        self.lengths = (
            inputs,
            {"solve": 0, "vjp": results, "gradient": results}.get(kind, inputs),
            results if kind in ("solve", "jvp") else inputs,
        )
        """How many inputs, operands and results a call of this kind can have."""
        self.forms = [ABSENT] * sum(self.lengths)
        self.places = [*range(inputs), *(inputs + k for k in given)]
        """Where in `forms` the inputs, the operands and the results that are present stand."""
        self.widened: list[tuple[int, Shape]] = []
        """The arrays that fit neither form until they are broadcast, with their shapes after that."""
        for k, (lead, own) in enumerate(zip(leads, own_shapes, strict=True)):
            whole, is_state = self.lead if k in operands else items, k == len(self.places)
            shared = math.prod(lead) == 1 and math.prod(whole) != 1 and not is_state
            if not shared and math.prod(lead) != math.prod(whole):
                self.widened.append((k, whole + own))
            if not is_state:
                self.forms[self.places[k]] = SHARED if shared else EACH

        self.shapes: list[Shape] = []
        """Those of the results as the library writes them."""
        self.summed: list[tuple[int, Shape, Shape]] = []
        """The results that are still to be summed over some axes, with those axes and their final shapes."""
        leads = [self.lead] * len(operation.wanted) if kind == "solve" else list(operation.leads)
        for i, (k, lead, own) in enumerate(zip(operation.wanted, leads, operation.result_shapes, strict=True)):
            self.places.append(inputs + self.lengths[1] + k)
            self.forms[self.places[-1]] = SHARED if math.prod(lead) == 1 and self.rows != 1 else EACH
            if math.prod(lead) in (1, self.rows):
                self.shapes.append(lead + own)
                continue
            padded = (1,) * (len(self.lead) - len(lead)) + lead
            self.shapes.append(self.lead + own)
            self.summed.append((i, tuple(a for a, size in enumerate(self.lead) if size != padded[a]), lead + own))

    def label(self, item: int) -> str:
        """How a message names one of the items that were solved, by its flat position."""
        index = tuple(map(int, np.unravel_index(item, self.solved)))
        return f"item {index if len(index) > 1 else item}"

    def widen(self, xp: Any, arrays: Sequence[Any]) -> list[Any]:
        """The arrays, each in one of the two forms."""
        wide = list(arrays)
        for k, shape in self.widened:
            wide[k] = xp.broadcast_to(wide[k], shape).copy()
        return wide

    def sum(self, results: list[Any]) -> list[Any]:
        """The operation's results, from the library's."""
        for i, axes, shape in self.summed:
            results[i] = results[i].sum(axes).reshape(shape)
        return results


def _enclosing(solved: Shape, lead: Shape) -> tuple[Shape, int]:
    """The shortest stretch of `lead` with all the items' axes, padded with ones, and the size of what follows it."""
    axes = [a for a, size in enumerate(solved, len(lead) - len(solved)) if size != 1]
    if not axes:
        return (1,) * len(lead), 1
    first, end = axes[0], axes[-1] + 1
    return (1,) * first + lead[first:end] + (1,) * (len(lead) - end), math.prod(lead[end:])
