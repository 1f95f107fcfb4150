"""Between the arrays that a user sees and the real inputs and outputs of a program.

The steps here are taken with the framework's own functions (`xp`), so it differentiates them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

from dopt._errors import InputError
from dopt._layers.formula import Dialect, Formula
from dopt._layers.program import Program, Shape


class Argument(NamedTuple):
    """An array that the user passes."""

    name: str
    shape: Shape
    complex: bool = False


class Source(NamedTuple):
    """Where an input of the program comes from: an argument, or this function of it.

    The formula's results are numbered on from the arguments.
    """

    argument: int
    function: Literal["log", "real", "imag"] | None = None


class Result(NamedTuple):
    """An array that the user gets, by the outputs that hold its parts."""

    real: int | None  # None stands for the optimal value
    imag: int | None = None
    exp: bool = False
    negate: bool = False
    whole: Any = False  # whether it is an integer, or nested tuples that say which of its entries are


class Interface(NamedTuple):
    """The arguments and results of the layer around a program."""

    arguments: tuple[Argument, ...]
    sources: tuple[Source, ...]
    results: tuple[Result, ...]
    formula: Formula = Formula()

    @property
    def is_exponential(self) -> bool:
        """Whether a result is the exponential of an output, which must then keep its digits."""
        return any(result.exp for result in self.results)

    @property
    def has_value(self) -> bool:
        """Whether the optimal value is among the results."""
        return any(result.real is None for result in self.results)

    def relaxing(self, program: Program, rows: Any) -> tuple[Interface, Program]:
        """The layer that shifts these rows of its program, and returns the length of the shift last."""
        return self._replace(results=(*self.results, Result(len(program.outputs)))), program.relaxing(rows)

    def check_count(self, values: Sequence[Any]) -> None:
        if len(values) != len(self.arguments):
            names = ", ".join(argument.name for argument in self.arguments)
            raise InputError(f"the layer takes {len(self.arguments)} values ({names}), but got {len(values)}")

    def check(self, values: Sequence[Any], is_complex: Callable[[Any], bool]) -> None:
        """Each value has its argument's shape, after any batch axes. Those broadcast."""
        sizes: dict[int, tuple[Any, str, Shape]] = {}  # of each batch axis from the last, with a value that has it
        for value, (name, shape, may_be_complex) in zip(values, self.arguments, strict=True):
            extra = value.ndim - len(shape)
            if extra < 0 or tuple(value.shape[extra:]) != shape:
                raise InputError(
                    f"Invalid parameter {'dimensionality' if extra < 0 else 'shape'}: {name} has shape "
                    f"{tuple(value.shape)}; give it the shape {shape}, after any axes for a batch"
                )
            lead = tuple(value.shape[:extra])
            for axis in range(-extra, 0):
                if lead[axis] != 1 and sizes.setdefault(axis, (lead[axis], name, lead))[0] != lead[axis]:
                    _, other, others = sizes[axis]
                    raise InputError(
                        f"Inconsistent batch sizes: {other} has {_items(others)} items and {name} has {_items(lead)}, "
                        "which do not broadcast; leave the batch axis off a value that all items share"
                    )
            if is_complex(value) and not may_be_complex:
                raise InputError(f"{name} is real, but its value is complex; pass the real part")

    def derived(self, dialect: Dialect, values: Sequence[Any], precision: Sequence[float]) -> list[Any]:
        """The results of the formula."""
        steps = self.formula.evaluate(dialect, values, precision)
        return [steps[k] for k in self.formula.results]

    def inputs(self, dialect: Dialect, values: Sequence[Any]) -> list[Any]:
        """The program's inputs, from the arguments and then the derived values."""
        xp, widen, _ = dialect
        inputs = []
        for index, function in self.sources:
            value = values[index]
            if function == "log":
                value = xp.log(widen(value))
            elif function is not None:
                value = getattr(xp, function)(value + 0j)
            inputs.append(value)
        return inputs

    def outputs(self, xp: Any, outputs: Sequence[Any], value: Callable[[], Any]) -> list[Any]:
        """The layer's results, from the program's outputs and its optimal value."""
        results = []
        for real, imag, exp, negate, whole in self.results:
            result = value() if real is None else outputs[real]
            if imag is not None:
                result = result + 1j * outputs[imag]
            if whole:
                # The second term keeps the solve in the backward pass, where it may say why the gradient is zero.
                rounded = xp.round(result) + (0.0 * result + 0.0)
                result = rounded if whole is True else xp.where(xp.asarray(whole), rounded, result)
            if negate:
                result = -result
            results.append(xp.exp(result) if exp else result)
        return results


def _items(lead: Shape) -> str:
    return " by ".join(map(str, lead))


def numeric(value: Any, name: str) -> Any:
    """A number, list, NumPy array or SciPy sparse matrix as a dense NumPy array."""
    try:
        array = np.array(value.toarray() if sp.issparse(value) else value, order="C")
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from error
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must be an array of numbers, not {type(value).__name__}")
    return array
