"""The linear operations that differentiate a solve, and how they transpose and batch.

Every array is `lead + shape`: `shape` is that of one problem's input or output, and the
leading axes broadcast as in NumPy. So `vmap`, at any depth, only adds a leading axis.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

from dopt._layers.program import Program, Shape

Kind = Literal["solve", "jvp", "vjp", "gradient", "hessian"]

SECOND_DERIVATIVE = (
    "dOPT has first derivatives of the solution, and first and second derivatives of the "
    "optimal value; this asks for more. Make the optimal value an output of the layer and "
    "differentiate that, or take differences of gradients"
)

_TRANSPOSE: dict[Kind, Kind] = {"jvp": "vjp", "vjp": "jvp", "hessian": "hessian"}


class Operation(NamedTuple):
    """A map from operands to results, at a solution.

    "jvp" takes inputs to outputs, "vjp" outputs to inputs, and "hessian" (the optimal value's)
    inputs to inputs. "gradient" (also the value's) has no operands. `given` and `wanted` number
    the operands and the results, and each result is summed down to its entry of `leads`.
    "solve" has neither operands nor leads: its results are outputs, for each item of the inputs.
    """

    program: Program
    kind: Kind
    given: tuple[int, ...]
    wanted: tuple[int, ...]
    leads: tuple[Shape, ...]

    @property
    def operand_shapes(self) -> list[Shape]:
        shapes = self.program.results if self.kind == "vjp" else self.program.inputs
        return [shapes[k] for k in self.given]

    @property
    def result_shapes(self) -> list[Shape]:
        shapes = self.program.results if self.kind in ("solve", "jvp") else self.program.inputs
        return [shapes[k] for k in self.wanted]

    def restricted(self, operands: Sequence[int]) -> Operation:
        """The operation on the operands at these positions alone."""
        return self._replace(given=tuple(self.given[i] for i in operands))

    def transposed(self, results: Sequence[int], operands: Sequence[int], leads: Sequence[Shape]) -> Operation:
        """From seeds for the results at these positions, to the operands, whose leads are given."""
        return Operation(
            self.program,
            _TRANSPOSE[self.kind],
            tuple(self.wanted[i] for i in results),
            tuple(self.given[i] for i in operands),
            tuple(leads[i] for i in operands),
        )

    def mapped(self, size: int, rank: int) -> Operation:
        """The operation with one more leading axis, in front of `rank` others."""
        leads = tuple((size, *(1,) * (rank - len(lead)), *lead) for lead in self.leads)
        return self._replace(leads=leads)

    def unpadded(self, results: Sequence[Any]) -> list[Any]:
        """The results of `mapped`, without the axes that it padded them with."""
        return [
            result.reshape((result.shape[0], *lead, *shape))
            for result, lead, shape in zip(results, self.leads, self.result_shapes, strict=True)
        ]


def align(
    move: Callable[[Any, int, int], Any],
    arrays: Sequence[Any],
    axes: Sequence[int | None],
    shapes: Sequence[Shape],
    leads: Sequence[Shape] = (),
) -> tuple[list[Any], int]:
    """Puts the mapped axes where they broadcast together, in front of every other.

    `move` is the framework's moveaxis. Returns the arrays, and the number of leading axes that follow the mapped one.
    """
    ranks = [
        array.ndim - len(shape) - (axis is not None) for array, axis, shape in zip(arrays, axes, shapes, strict=True)
    ]
    rank = max([*ranks, *map(len, leads)])
    return [
        array if axis is None else move(array, axis, 0)[(slice(None),) + (None,) * (rank - r)]
        for array, axis, r in zip(arrays, axes, ranks, strict=True)
    ], rank


def present(values: Sequence[Any]) -> tuple[int, ...]:
    """The positions of the values that are not None."""
    return tuple([i for i, value in enumerate(values) if value is not None])


def spread(values: Sequence[Any], positions: Sequence[int], length: int) -> list[Any]:
    """A list with these values at these positions, and None elsewhere."""
    full = [None] * length
    for position, value in zip(positions, values, strict=True):
        full[position] = value
    return full
