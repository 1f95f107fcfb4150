"""Functions of a layer's arguments, as a list of steps that PyTorch, JAX and NumPy can all take.

The framework that evaluates a formula also differentiates it. Every array is `lead + shape`, and a step acts on
`shape` alone, so batches broadcast as they do everywhere else.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dopt._layers.program import Shape, lead_of

_DOUBLE_ROUNDING = 2.0**-53


class Step(NamedTuple):
    """A function of earlier steps' values. One that has no rule of its own here is the framework's of that name."""

    function: str
    operands: tuple[int, ...]
    shape: Shape
    data: Any = None  # an argument's number, a constant's value, or the flat positions to take


class Dialect(NamedTuple):
    """A framework's array functions."""

    xp: Any
    widen: Callable[[Any], Any]  # to the most precise real type
    special: Mapping[str, Callable[..., Any]]
    """constant, detach, sort, ndtr, inv, cholesky and eigvals. The last three give NaN where they fail."""


class Formula(NamedTuple):
    """The values that a layer derives from its arguments."""

    steps: tuple[Step, ...] = ()
    results: tuple[int, ...] = ()
    names: tuple[str, ...] = ()  # of the results, in CVXPY's words

    @property
    def arguments(self) -> set[int]:
        """The numbers of the arguments that it reads."""
        return {step.data for step in self.steps if step.function.endswith("argument")}

    def precision(self, arguments: Sequence[float]) -> list[float]:
        """The relative rounding of each result, which is that of the coarsest argument that it depends on."""
        found: list[float] = []
        for function, operands, _, data in self.steps:
            own = arguments[data] if function.endswith("argument") else 0.0
            found.append(max([own, *(found[k] for k in operands)]))
        return [found[k] for k in self.results]

    def evaluate(self, dialect: Dialect, arguments: Sequence[Any], precision: Sequence[float]) -> list[Any]:
        """The value of every step. `precision` has the relative rounding of each argument."""
        xp, special = dialect.xp, dialect.special
        values: list[Any] = []
        for function, operands, shape, data in self.steps:
            given = [values[k] for k in operands]
            if function == "argument":
                value = dialect.widen(arguments[data])
            elif function == "complex argument":
                value = arguments[data] + 0j
                value = dialect.widen(xp.real(value)) + 1j * dialect.widen(xp.imag(value))
            elif function == "constant":
                value = special["constant"](data)
            elif function in ("reshape", "take"):
                own = self.steps[operands[0]].shape
                value = given[0].reshape(lead_of(given[0], own) + (shape if data is None else (math.prod(own),)))
                value = value if data is None else value[..., special["constant"](data)]
            elif function == "rounding":
                value = special["constant"](np.array(max([_DOUBLE_ROUNDING, *(precision[k] for k in self.arguments)])))
            elif function in _RULES:
                value = _RULES[function](xp, *given)
            else:
                value = (special.get(function) or getattr(xp, function))(*given)
            values.append(value)
        return values


_RULES: dict[str, Callable[..., Any]] = {
    "sum": lambda xp, x: x.sum(-1),
    "transpose": lambda xp, x: xp.swapaxes(x, -1, -2),
    "complex": lambda xp, x: x + 0j,
    "svdvals": lambda xp, x: xp.linalg.svdvals(x),
    "eigvalsh": lambda xp, x: xp.linalg.eigvalsh(x),
}


class Term:
    """A step of a formula that is being written, with NumPy's operators."""

    __array_ufunc__ = None

    def __init__(self, steps: list[Step], step: Step, is_complex: bool = False) -> None:
        self.steps, self.number, self.shape, self.is_complex = steps, len(steps), step.shape, is_complex
        steps.append(step)

    def constant(self, value: Any) -> Term:
        """The value as a term of the same formula."""
        if isinstance(value, Term):
            return value
        array = np.array(value)
        array = array if array.dtype == bool else array.astype(np.result_type(array, np.float64))
        return Term(self.steps, Step("constant", (), array.shape, array), np.iscomplexobj(array))

    def then(self, function: str, *others: Term, shape: Shape | None = None, data: Any = None) -> Term:
        """A function of this term and of others. Unless it is given, its shape is this term's."""
        terms = (self, *others)
        is_complex = any(term.is_complex for term in terms) and function not in _REAL or function in _COMPLEX
        step = Step(function, tuple(term.number for term in terms), self.shape if shape is None else shape, data)
        return Term(self.steps, step, is_complex)

    def each(self, function: str, *others: Any) -> Term:
        """A function of entries, whose operands broadcast."""
        terms = [self, *map(self.constant, others)]
        shape = np.broadcast_shapes(*(term.shape for term in terms))
        first, *rest = (term.padded(len(shape)) for term in terms)
        return first.then(function, *rest, shape=shape)

    def padded(self, rank: int) -> Term:
        """The term with so many axes, so that its batch axes line up with others'. A constant has none."""
        is_constant = self.steps[self.number].function == "constant"
        return self if is_constant else self.reshape((1,) * (rank - len(self.shape)) + self.shape)

    def reshape(self, shape: Shape) -> Term:
        return self if shape == self.shape else self.then("reshape", shape=shape)

    @property
    def positions(self) -> Any:
        """The flat position of each entry. Rearranged as by NumPy, they say what to `take`."""
        return np.arange(math.prod(self.shape)).reshape(self.shape)

    def take(self, positions: Any) -> Term:
        positions = np.array(positions, np.int64)
        if np.array_equal(positions.ravel(), self.positions.ravel()):
            return self.reshape(positions.shape)
        if len(self.shape) == 2 and np.array_equal(positions, self.positions.T):
            return self.T
        return self.then("take", shape=(positions.size,), data=positions.ravel()).reshape(positions.shape)

    def __getitem__(self, key: Any) -> Term:
        return self.take(self.positions[key])

    @property
    def T(self) -> Term:
        return self.then("transpose", shape=(*self.shape[:-2], self.shape[-1], self.shape[-2]))

    @property
    def H(self) -> Term:
        return self.conj().T

    def conj(self) -> Term:
        return self.then("conj") if self.is_complex else self

    @property
    def real(self) -> Term:
        return self.then("real") if self.is_complex else self

    def sum(self) -> Term:
        """Over the last axis."""
        return self.then("sum", shape=self.shape[:-1])

    def __matmul__(self, other: Term) -> Term:
        left = self.reshape((1, *self.shape)) if len(self.shape) == 1 else self
        right = other.reshape((*other.shape, 1)) if len(other.shape) == 1 else other
        stack, rank = np.broadcast_shapes(left.shape[:-2], right.shape[:-2]), max(len(left.shape), len(right.shape))
        if left.is_complex != right.is_complex:
            left, right = left.then("complex"), right.then("complex")
        product = left.padded(rank).then("matmul", right.padded(rank), shape=(*stack, left.shape[-2], right.shape[-1]))
        return product.reshape(stack + self.shape[-2:-1] + other.shape[1:][-1:])

    def __neg__(self) -> Term:
        return self.then("negative")

    def __abs__(self) -> Term:
        return self.then("abs")

    def __add__(self, other: Any) -> Term:
        return self.each("add", other)

    def __sub__(self, other: Any) -> Term:
        return self.each("subtract", other)

    def __mul__(self, other: Any) -> Term:
        return self.each("multiply", other)

    def __truediv__(self, other: Any) -> Term:
        return self.each("divide", other)

    def __rtruediv__(self, other: Any) -> Term:
        return self.constant(other) / self

    def __pow__(self, other: Any) -> Term:
        return self.each("pow", other)

    def __gt__(self, other: Any) -> Term:
        return self.each("greater", other)


_REAL, _COMPLEX = ("real", "imag", "abs", "svdvals", "eigvalsh"), ("complex", "eigvals")
