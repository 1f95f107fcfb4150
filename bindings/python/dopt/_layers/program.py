"""A family of conic problems whose data are affine in some inputs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from dopt._arrays import Array
from dopt._layers.maps import Copy, Map
from dopt._structure import Data, Structure

Shape = tuple[int, ...]

PARTS = ("A", "b", "c", "P", "d")  # of the data, in the library's order
BLOCKS = ("x", "y", "s")  # of a solution


@dataclass(frozen=True, eq=False)
class Origins:
    """Where in a CVXPY problem the inputs and the rows come from, for the messages of `blame`."""

    declarations: tuple[tuple[int, str], ...]  # an input, and an attribute of its parameter
    constraints: tuple[str, ...]
    owners: Any  # for each row, its place in `constraints`, or −1 if CVXPY added it for an atom


@dataclass(frozen=True, eq=False)
class Program:
    """minimize ½xᵀPx + cᵀx + d subject to Ax + s = b, s ∈ K, and what to read off its solution.

    `data` has a map from the inputs to each of the PARTS that is not zero, and `readout` one from the BLOCKS
    to each output. If the inputs bring their own solution, `point` says which of them hold its blocks.
    """

    structure: Structure
    names: tuple[str, ...]
    inputs: tuple[Shape, ...]
    outputs: tuple[Shape, ...]
    data: Mapping[str, Map]
    readout: tuple[Map, ...]
    point: Mapping[str, int] = field(default_factory=dict)
    origins: Origins | None = None
    relaxed: Any = ()  # the rows that are shifted where an item is infeasible

    @property
    def value(self) -> int:
        """The number by which an operation names the optimal value, which follows the outputs."""
        return len(self.outputs)

    @cached_property
    def results(self) -> tuple[Shape, ...]:
        """The shapes of the outputs and of the optimal value."""
        return (*self.outputs, ())

    @cached_property
    def is_linear(self) -> bool:
        """Whether it is a linear program."""
        return "P" not in self.data and all(run.key in ("z", "l", "box") for run in self.structure.cones.runs)

    def relaxing(self, rows: Any) -> Program:
        """The program that shifts these rows. Its last output is the length of the shift."""
        violation = Copy(len(BLOCKS) + 1, 1)
        return replace(self, outputs=(*self.outputs, ()), readout=(*self.readout, violation), relaxed=rows)

    def is_flat(self, inputs: Iterable[int], results: Iterable[int]) -> bool:
        """Whether these inputs are only the costs of a linear program, and these results only its vertex."""
        moved = {name for k in inputs for name, part in self.data.items() if k in part.sources}
        primal = all(k != self.value and BLOCKS.index("y") not in self.readout[k].sources for k in results)
        return self.is_linear and moved - {"d"} == {"c"} and primal

    def precision(self, inputs: Sequence[float]) -> tuple[float, ...]:
        """The rounding of A, b, c and P, each of which is as exact as the coarsest input that reaches it."""
        sources = [self.data[name].sources if name in self.data and any(inputs) else () for name in Data._fields]
        return tuple([max([inputs[k] for k in part], default=0.0) for part in sources])

    def blocks(self, inputs: Sequence[Any]) -> list[Array]:
        """The inputs as float64 blocks. Each input has the whole batch's leading axes, or is shared."""
        return [
            np.asarray(array, np.float64).reshape(math.prod(lead_of(array, shape)), math.prod(shape))
            for array, shape in zip(inputs, self.inputs, strict=True)
        ]


def data_of(program: Program, blocks: Sequence[Array], count: int) -> Data:
    """The data of so many items, from blocks of the inputs. They share no memory with those."""
    parts = {name: program.data[name].apply(blocks) for name in Data._fields if name in program.data}
    if all(len(part) == 1 for part in parts.values()):
        parts["c"] = np.tile(parts["c"], (count, 1))
    return Data(**{name: np.array(part[0] if len(part) == 1 else part, order="C") for name, part in parts.items()})


def lead_of(array: Any, shape: Shape) -> Shape:
    """The axes of an array that come before one problem's `shape`."""
    return tuple(array.shape[: len(array.shape) - len(shape)])
