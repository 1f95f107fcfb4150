"""Calls Clarabel."""

import functools
import os
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._cones import Cones
from .._errors import InputError, SolverError
from .._structure import Data, Structure
from .._threads import threads
from ._child import isolated
from ._items import Answer, ItemSolver, Start, gave_up, matrices, no_solution
from ._rewrite import rewritings

# With large entries in b or c, Clarabel's test takes an early iterate for a certificate.
_SCEPTICAL = {"tol_infeas_rel": 1e-16}
_LACKS = ("r", "box", "s", "cs", "ed", "dual p")
_USABLE = ("Solved", "AlmostSolved", "MaxIterations", "MaxTime")
# Clarabel reads sequences entry by entry, which is fastest from lists. Long ones cost memory.
_LONGEST_LIST = 1 << 22

_defaults: dict[str, Any] = {"verbose": False}
if hasattr(os, "register_at_fork"):
    # Clarabel's pool of threads does not survive a fork, and a child would wait for it for ever.
    os.register_at_fork(after_in_child=lambda: _defaults.update(max_threads=1))


def knows(names: Iterable[str]) -> bool:
    """Say whether all of these are Clarabel's settings."""
    import clarabel

    return all(isinstance(name, str) and hasattr(clarabel.DefaultSettings, name) for name in names)


def tightened(tolerance: float) -> dict[str, Any]:
    """Return the settings that ask for this accuracy."""
    return dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance) | {
        "chordal_decomposition_enable": False
    }


def prepare(args: dict[str, Any], structure: Structure, data: Data) -> ItemSolver:
    """Return a function that solves an item of the data."""
    args = {"max_threads": threads()} | _defaults | args
    convert, rewriting_for = matrices(structure, data, upper=True), rewritings(structure, _LACKS)

    def solve(item: Data, _: Start | None) -> Answer:
        original, P = convert(item)
        rewriting = rewriting_for(item.b)
        A, b, c, P = rewriting.problem(original, item.b, item.c, P)
        run = functools.partial(isolated, "Clarabel", len(b) + len(c), _run, (P, c, A, b, rewriting.cones))
        found, status = run(args)
        if found is None:
            raise SolverError(gave_up("Clarabel", status))
        if status.endswith("Infeasible"):
            claim = "infeasible" if "Primal" in status else "unbounded"
            refusal = no_solution("Clarabel", claim, status, rewriting.rays(claim, *found[:2]))
            found, status = run(_SCEPTICAL | args)
            if status != "Solved":
                raise refusal
        point = rewriting.point(original, item.b, *found)
        doubt = "" if status in _USABLE else gave_up("Clarabel", status)
        return Answer.checked("clarabel", *point, doubt, stopped=status.startswith("Max"))

    return solve


def _settings(clarabel: Any, args: dict[str, Any]) -> Any:
    settings = clarabel.DefaultSettings()
    for name, value in args.items():
        try:
            setattr(settings, name, value)
        except (AttributeError, TypeError, OverflowError) as error:
            raise InputError(f"solver_args has {name}={value!r}, which Clarabel refuses: {error}") from None
    return settings


def _run(problem: tuple[Any, ...], args: dict[str, Any]) -> tuple[Any, str]:
    """Return Clarabel's (x, y, s) and its status, or None and what it raised."""
    import clarabel

    (P, c, A, b, cones), settings = problem, _settings(clarabel, args)
    lists = _matrix(P, len(c)), c.tolist(), _matrix(A, len(c)), b.tolist(), _cone_list(clarabel, cones)
    try:
        found = clarabel.DefaultSolver(*lists, settings).solve()
    except BaseException as error:
        # A panic in Rust is no Exception, and its class cannot be imported.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        return None, str(error)
    return (np.array(found.x), np.array(found.z), np.array(found.s)), str(found.status)


def _matrix(matrix: Any, n: int) -> Any:
    if matrix is None:
        return SimpleNamespace(shape=(n, n), data=[], indices=[], indptr=[0] * (n + 1), has_canonical_format=True)
    if len(matrix.data) > _LONGEST_LIST:
        return matrix
    data, indices, indptr = matrix.data.tolist(), matrix.indices.tolist(), matrix.indptr.tolist()
    return SimpleNamespace(shape=matrix.shape, data=data, indices=indices, indptr=indptr, has_canonical_format=True)


@functools.lru_cache(16)
def _cone_list(clarabel: Any, cones: Cones) -> list[Any]:
    sized = {
        "z": clarabel.ZeroConeT,
        "l": clarabel.NonnegativeConeT,
        "q": clarabel.SecondOrderConeT,
        "s": clarabel.PSDTriangleConeT,
    }
    listed = []
    for key, dim, exponents, repeat in cones.runs:
        if key == "ep":
            cone = clarabel.ExponentialConeT()
        elif key == "p":
            cone = clarabel.PowerConeT(exponents[0])
        elif key == "pnd":
            cone = clarabel.GenPowerConeT(list(exponents), dim - len(exponents))
        else:
            cone = sized[key](dim)
        listed += [cone] * repeat
    return listed
