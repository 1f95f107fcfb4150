"""The exceptions and the warnings of the package."""

import sys
import warnings
from types import FrameType
from typing import Any, NamedTuple

_SKIPPED = ("dopt", "torch", "jax")


class InputError(ValueError):
    """An argument is malformed, or the point given does not solve the problem."""

    __module__ = "dopt"


class Certificate(NamedTuple):
    """A ray that proves that a problem has no solution. The other one is None."""

    x: Any  # unbounded: Px = 0, cᵀx < 0 and −Ax ∈ K
    y: Any  # infeasible: Aᵀy = 0, bᵀy < 0 and y ∈ K*


class SolverError(RuntimeError):
    """The forward solver found no solution.

    `status` is "infeasible", "unbounded" or "failed". With the first two comes a
    `certificate` that dOPT has checked: its `y` or its `x` is the ray that proves it.
    """

    __module__ = "dopt"

    def __init__(self, message: str, status: str = "failed", certificate: Certificate | None = None) -> None:
        super().__init__(message)
        self.status, self.certificate = status, certificate


class NoCentralPoint(SolverError):
    """The problem has a solution, but the smoothed one has none."""


class DerivativeWarning(UserWarning):
    """A derivative does not exist, differs from side to side, or may be inaccurate."""

    __module__ = "dopt"


class ZeroGradientWarning(UserWarning):
    """A layer's derivative is exact, but it is zero wherever it exists, so nothing can be learnt from it."""

    __module__ = "dopt"


def warn(message: str, category: type[Warning] = DerivativeWarning) -> None:
    """Issue a warning, at the first caller outside the package and the frameworks."""
    warnings.warn(message, category, stacklevel=_caller()[1])


def is_wanted_each_time(message: str) -> bool:
    """Say whether the filter that applies to this DerivativeWarning raises it, ignores it or always shows it."""
    frame, _ = _caller()
    # From Python 3.14 on, a context may have filters of its own.
    filters = getattr(warnings, "_get_filters", lambda: warnings.filters)()
    for action, text, category, module, line in filters:
        applies = _matches(text, message) and _matches(module, frame.f_globals.get("__name__", ""))
        if applies and issubclass(DerivativeWarning, category) and line in (0, frame.f_lineno):
            return action not in ("default", "module", "once")
    return False


def _matches(pattern: Any, text: str) -> bool:
    return pattern is None or (pattern == text if isinstance(pattern, str) else bool(pattern.match(text)))


def _caller() -> tuple[FrameType, int]:
    """Return the first frame outside the package and the frameworks, and its level above this function's caller."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _SKIPPED:
        frame, level = frame.f_back, level + 1
    return frame, level
