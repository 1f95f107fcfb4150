"""Calls SCS."""

from typing import Any

import numpy as np

from .._errors import InputError, SolverError
from .._structure import Data, Structure
from .._versions import require
from ._child import isolated
from ._items import Answer, ItemSolver, Start, gave_up, matrices, no_solution
from ._rewrite import rewritings

_LACKS = ("r", "pnd")
# Below this much work (see Structure.work), SCS's own factorisation beats MKL's, its default.
_SMALL = 50_000
# SCS's status codes. Only the process that solves imports it, since that maps a BLAS of its own.
_SOLVED, _SOLVED_INACCURATE, _UNBOUNDED, _INFEASIBLE, _SIGINT = 1, 2, -1, -2, -5


def prepare(args: dict[str, Any], structure: Structure, data: Data) -> ItemSolver:
    """Return a function that solves an item of the data. `eps` sets both of SCS's tolerances."""
    if any(run.key == "cs" for run in structure.cones.runs):
        require("scs")
    settings = {"verbose": False} | args
    if "eps" in settings:
        eps = settings.pop("eps")
        settings = {"eps_abs": eps, "eps_rel": eps} | settings
    convert, rewriting_for = matrices(structure, data, upper=True), rewritings(structure, _LACKS)

    def solve(item: Data, start: Start | None) -> Answer:
        original, P = convert(item)
        rewriting = rewriting_for(item.b)
        A, b, c, P = rewriting.problem(original, item.b, item.c, P)
        is_usable = start is not None and all(part is not None and np.isfinite(part).all() for part in start)
        problem = {"A": A, "b": b, "c": c, "P": P}, rewriting.cones.dictionary()
        start = start if is_usable and rewriting.M is None else None
        found = isolated("SCS", len(b) + len(c), _run, problem, settings, args, start, structure.work < _SMALL)
        code, status = found["info"]["status_val"], found["info"]["status"]
        if code == _SIGINT:  # SCS takes the signal for itself
            raise KeyboardInterrupt
        if code in (_INFEASIBLE, _UNBOUNDED):
            claim = "infeasible" if code == _INFEASIBLE else "unbounded"
            raise no_solution("SCS", claim, status, rewriting.rays(claim, found["x"], found["y"]))
        if code not in (_SOLVED, _SOLVED_INACCURATE):
            raise SolverError(gave_up("SCS", status))
        point = rewriting.point(original, item.b, found["x"], found["y"], found["s"])
        return Answer.checked("scs", *point, stopped=code == _SOLVED_INACCURATE)

    return solve


def _run(
    problem: tuple[Any, Any], settings: dict[str, Any], given: dict[str, Any], start: Start | None, is_small: bool
) -> Any:
    """Return SCS's result. `given` has the settings as the user wrote them."""
    import scs

    if is_small and hasattr(scs, "LinearSolver"):
        settings = {"linear_solver": "qdldl"} | settings
    try:
        solver = scs.SCS(*problem, **settings)
    except (TypeError, ValueError) as error:
        if "allocation" in str(error):  # SCS's word for any failure to set up or factor
            raise SolverError(gave_up("SCS", "it could not factor the problem, or had no memory to")) from None
        raise InputError(f"solver_args is {given!r}, which SCS refuses: {error}") from None
    return solver.solve(False) if start is None else solver.solve(True, *start)
