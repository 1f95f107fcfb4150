"""A case of the hunt, the derivatives that are asked of it, and the form of its answer."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Data = dict[str, Array]  # some of "A", "b", "c" and "P"

SOLVED, INFEASIBLE, UNBOUNDED, NOT_ATTAINED = "solved", "infeasible", "unbounded", "not attained"


class Undecided(Exception):
    """The oracle cannot prove an answer."""


@dataclasses.dataclass(frozen=True)
class Units:
    """The caller's x is the natural x over `columns`. The rows and the objective are multiplied by their factors."""

    rows: Array
    columns: Array
    objective: float = 1.0

    def factors(self) -> Data:
        """Return what each entry of the natural data is multiplied by."""
        return {
            "A": np.outer(self.rows, self.columns),
            "b": self.rows,
            "c": self.objective * self.columns,
            "P": self.objective * np.outer(self.columns, self.columns),
        }


@dataclasses.dataclass(frozen=True)
class Case:
    """minimize ½xᵀPx + cᵀx subject to Ax + s = b, s in the cones, as it is meant and in its natural units.

    In natural units, the entries of x and the changes of b and c that matter are of order 1. The arrays are dense and
    count as exact. They hold floats, or fractions where a float cannot hold a relation such as a repeated row.
    dOPT gets them in `units`, rounded to `types`, which is float64 for the data that it does not name.

    Curved cones may have a `start`, which is an approximate (x, y). If such a problem has no solution, `status` says
    why, and `has_ray` whether a certificate exists. LPs and QPs need none of the three.
    """

    A: Array
    b: Array
    c: Array
    cones: dict[str, Any]
    P: Array | None = None
    units: Units | None = None
    types: dict[str, type] = dataclasses.field(default_factory=dict)
    start: tuple[Array, Array] | None = None
    status: str | None = None
    has_ray: bool = True

    @property
    def polyhedral(self) -> bool:
        """Whether this is an LP or a QP."""
        return set(self.cones) <= {"z", "l"}

    @property
    def scale(self) -> Units:
        """The caller's units, which are the natural ones by default."""
        return self.units or Units(np.ones(len(self.b)), np.ones(len(self.c)))

    def data(self) -> Data:
        """Return the exact arrays by name."""
        return {name: np.asarray(getattr(self, name)) for name in "AbcP" if getattr(self, name) is not None}

    def floats(self) -> Data:
        """Return the arrays in float64, in natural units."""
        return {name: value.astype(float) for name, value in self.data().items()}

    def given(self) -> Data:
        """Return the arrays that dOPT gets."""
        factors = self.scale.factors()
        return {name: (v * factors[name]).astype(self.types.get(name, float)) for name, v in self.floats().items()}


@dataclasses.dataclass(frozen=True)
class Probe:
    """The direction of a JVP and the seed of a VJP, in natural units. The VJP is in the data that move."""

    direction: Data
    seed: Array


@dataclasses.dataclass(frozen=True)
class Answer:
    """What an oracle proves about a case and its probe, rounded to float64 at the end.

    `sides` has the JVP from each side on which x moves continuously, so two equal ones are a derivative. `gradient` is
    there if the solution is regular: unique, with unique multipliers, and strictly complementary.
    """

    status: str
    x: Array | None = None
    y: Array | None = None
    active: Array | None = None
    unique: bool = True
    sides: tuple[Array, ...] = ()
    gradient: Data | None = None
    has_ray: bool = True
