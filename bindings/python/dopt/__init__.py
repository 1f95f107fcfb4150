"""Derivatives of the solutions of convex conic programs,

    minimize ½xᵀPx + cᵀx   subject to   Ax + s = b,  s ∈ K.

`reduce` takes a solution from any solver and `solve` finds one. Both return a
`Reduction`, which gives JVPs and VJPs. The layers are in `dopt.torch` and `dopt.jax`.
"""

import importlib
from types import ModuleType

from ._entry import reduce, reduce_nlp, solve
from ._errors import DerivativeWarning, InputError, SolverError, ZeroGradientWarning
from ._files import load, save
from ._reduction import Gradient, Point, ReducedQP, Reduction
from ._report import Report
from ._threads import set_threads

__version__ = "0.1.0"

__all__ = [
    "DerivativeWarning",
    "Gradient",
    "InputError",
    "Point",
    "ReducedQP",
    "Reduction",
    "Report",
    "SolverError",
    "ZeroGradientWarning",
    "load",
    "reduce",
    "reduce_nlp",
    "save",
    "set_threads",
    "solve",
]


def __getattr__(name: str) -> ModuleType:
    """Import an integration on first use, since each loads a large framework."""
    if name in ("torch", "jax", "cvxpy", "diffcp", "qpth"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
