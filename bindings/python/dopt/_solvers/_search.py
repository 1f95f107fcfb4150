"""Asks the library which outside solver to run on which item. capi/private.h describes the exchange."""

import ctypes
import struct
from typing import NamedTuple

import numpy as np

from .. import _library as C
from .._errors import InputError, NoCentralPoint

DEFAULT, OWN, CLARABEL, SCS, OTHER, FUNCTION = range(6)  # DOPT_SOLVER_*
_CHOSEN, _WAITING, _DECIDED = range(3)  # DOPT_STAGE_*

_SEARCH = struct.Struct("iIiiiiqiiiid")
_FIELDS = ("status", "warnings", "stopped", "ruled_out", "stage", "has_point")
_STANDING = np.dtype([(name, np.int32) for name in _FIELDS])


class Step(NamedTuple):
    """An entry of the library's list, with the items that it is for. A setting of 0 is the solver's default."""

    solver: int
    balanced: bool
    tolerance: float
    max_iterations: int
    items: list[int]


class Search:
    """Where each item of a batch stands. All start as solved by the library, until `record` says otherwise."""

    def __init__(self, count: int, asked: int, *, tuned: bool, polish: bool, coarse: bool, block: int) -> None:
        self.standings = np.zeros(count, _STANDING)
        self._fields = asked, 1 << CLARABEL | 1 << SCS, tuned, polish, coarse, 0, block, 0, 0, 0, 0, 0.0

    def record(self, item: int, error: Exception | None, rough: bool = False, stopped: bool = False) -> None:
        """Note what came of an item's latest attempt."""
        standing = self.standings[item]
        standing["status"] = 0 if error is None else status_of(error)
        standing["warnings"], standing["stopped"] = rough * C.WARN_ROUGH, stopped

    def rule_out(self, item: int, solver: int) -> None:
        """Keep a solver from getting an item again."""
        self.standings["ruled_out"][item] |= 1 << solver

    def allows(self, item: int, solver: int) -> bool:
        """Say whether a solver may still get an item."""
        return not self.standings["ruled_out"][item] & 1 << solver

    def advance(self) -> Step | None:
        """Return the next attempt, if one is left."""
        lib, buffer = C.library(), ctypes.create_string_buffer(_SEARCH.pack(*self._fields), _SEARCH.size)
        C.check(lib, lib.dopt_private_next_attempt(buffer, len(self.standings), self.standings.ctypes.data))
        self._fields = _SEARCH.unpack(buffer)
        *_, solver, balanced, max_iterations, _, tolerance = self._fields
        chosen = np.flatnonzero(self.standings["stage"] == _CHOSEN).tolist()
        return Step(solver, bool(balanced), tolerance, max_iterations, chosen) if solver else None

    def lost(self) -> list[int]:
        """Return the items that have failed for good."""
        standings = self.standings
        found = (standings["stage"] == _DECIDED) & (standings["status"] < 0)
        return [int(i) for i in np.flatnonzero(found)]

    def narrow(self) -> list[int]:
        """Keep only the items that are not decided, which are numbered anew, and return their old numbers."""
        (kept,) = np.nonzero(self.standings["stage"] != _DECIDED)
        self.standings = self.standings[kept]
        return [int(i) for i in kept]


def status_of(error: Exception) -> int:
    """Return the library's status for an error."""
    if isinstance(error, InputError):
        return C.ERROR_INPUT
    if isinstance(error, NoCentralPoint):
        return C.ERROR_NO_CENTRAL_POINT
    if isinstance(error, MemoryError):
        return C.ERROR_MEMORY
    proofs = {"infeasible": C.ERROR_INFEASIBLE, "unbounded": C.ERROR_UNBOUNDED}
    return proofs.get(getattr(error, "status", ""), C.ERROR_NOT_CONVERGED)
