"""The description of a reduction."""

import ctypes
import functools
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _library as C
from ._arrays import address
from ._cones import Cones

# dopt_solve_info
INFO = np.dtype(
    [("size", "u4"), ("warnings", "u4"), ("residual", "f8"), ("inconsistent", "f8"), ("error", "f8"), ("status", "i4")],
    align=True,
)

_CONES_SHOWN = 8


class Activity(NamedTuple):
    """The directions of one cone. The weakly active ones are among the other three kinds."""

    key: str  # in the dictionary of cones, or "box"
    rows: range
    pinned: int
    curved: int
    free: int
    weakly_active: int


class _Outcome(NamedTuple):
    kind: str  # "jvp" or "vjp"
    warnings: tuple[str, ...]
    residual: float  # relative, of the part of the system that has a solution
    inconsistent: float  # the relative size of the part that has none


class SolveInfo(_Outcome):
    """The outcome of one JVP or VJP. It unpacks into the four fields above; `error` is read by name."""

    error: float = math.nan
    """An estimate of the derivative's relative error."""

    @classmethod
    def read(cls, kind: str, info: Any) -> "SolveInfo":
        """Convert an entry of an array of INFO."""
        _, bits, residual, inconsistent, error, _ = info.tolist()
        solve = cls(kind, warning_names(bits), residual, inconsistent)
        solve.error = error
        return solve

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, error={self.error!r})"


def warning_names(bits: int) -> tuple[str, ...]:
    """Name the DOPT_WARN_ bits."""
    return tuple(name for i, name in enumerate(C.WARNINGS) if bits >> i & 1)


@dataclass(frozen=True)
class Report:
    """What a reduction found. Print it, or test its fields."""

    kkt_residual: float
    """Of the point, relative and free of the data's scale."""
    pinned: int
    curved: int
    weakly_active: int
    """The number of directions in which both s and y vanish."""
    primal_unique: bool | None
    dual_unique: bool | None
    method: str
    backend: str
    newton_steps: int
    """Taken by polishing or by a re-solve."""
    source: str
    """Where the point came from: "given", "resolve", or the solver's name, such as "dopt"."""
    warnings: tuple[str, ...]
    """Those of the point."""
    solves: tuple[SolveInfo, ...]
    """The latest JVPs and VJPs, oldest first."""
    _stopped: bool  # whether the caller's limit stopped dOPT's own solver
    _cones: Cones = field(compare=False)
    _activity: NDArray[np.int64] = field(compare=False)
    iterations: int = 0
    """Taken by dOPT's own solver."""

    @property
    def resolved(self) -> bool:
        """Whether a re-solve from the warm start found the point."""
        return self.source == "resolve"

    @functools.cached_property
    def cones(self) -> tuple[Activity, ...]:
        """The activity of each cone, in the order of their rows."""
        pairs = zip(self._cones, self._activity.tolist(), strict=True)
        return tuple(Activity(run.key, range(row, row + run.rows), *counts) for (run, row), counts in pairs)

    def __repr__(self) -> str:
        answer = {True: "yes", False: "no", None: "not known yet"}
        lines = [
            ("source", self.source),
            ("KKT residual", f"{self.kkt_residual:.1e} after {self.newton_steps} Newton steps"),
            ("directions", f"{self.pinned} pinned, {self.curved} curved, {self._activity[:, 2].sum()} free"),
            ("weakly active", str(self.weakly_active)),
            ("x unique", answer[self.primal_unique]),
            ("y unique", answer[self.dual_unique]),
            ("method", self.method),
            ("back end", self.backend),
        ]
        for (run, row), counts in zip(self._cones, self._activity[:_CONES_SHOWN], strict=False):
            counted = "{} pinned, {} curved, {} free, {} weakly active".format(*counts)
            lines.append((f"cone {run.key}", f"rows {row}:{row + run.rows}: {counted}"))
        if self._cones.count > _CONES_SHOWN:
            lines.append(("", f"and {self._cones.count - _CONES_SHOWN} more in .cones"))
        if self.warnings:
            lines.append(("warnings", ", ".join(self.warnings)))
        for solve in self.solves[-1:]:
            lines.append((f"last {solve.kind}", ", ".join((f"residual {solve.residual:.1e}", *solve.warnings))))
        return "\n".join(f"{name:<14} {text}" for name, text in lines)


def read_report(lib: Any, handle: int, cones: Cones, source: str, solves: tuple[SolveInfo, ...]) -> Report:
    """Ask the library for a handle's report."""
    buffer, activity = blank_report(cones)
    C.check(lib, lib.dopt_get_report(handle, buffer, address(activity)))
    return unpack_report(buffer, activity, cones, source, solves)


def blank_report(cones: Cones) -> tuple[Any, NDArray[np.int64]]:
    """Return a dopt_report and an array of activities, for the library to fill."""
    buffer = ctypes.create_string_buffer(C.REPORT.size)
    ctypes.c_uint32.from_buffer(buffer).value = C.REPORT.size
    return buffer, np.empty((cones.count, 4), np.int64)


def unpack_report(
    buffer: Any, activity: NDArray[np.int64], cones: Cones, source: str, solves: tuple[SolveInfo, ...]
) -> Report:
    """Convert what the library has filled."""
    _, bits, residual, pinned, curved, weak, primal, dual, method, steps, *rest = C.REPORT.unpack(buffer)
    resolved, backend, _, stopped, iterations = rest
    return Report(
        kkt_residual=residual,
        pinned=pinned,
        curved=curved,
        weakly_active=weak,
        primal_unique=None if primal < 0 else bool(primal),
        dual_unique=None if dual < 0 else bool(dual),
        method=C.METHODS[method],
        backend=backend.rstrip(b"\0").decode(errors="replace"),
        newton_steps=steps,
        source="resolve" if resolved else source,
        warnings=warning_names(bits),
        solves=solves,
        _stopped=bool(stopped),
        _cones=cones,
        _activity=activity,
        iterations=iterations,
    )
