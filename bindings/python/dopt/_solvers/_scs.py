"""Calls SCS."""

from typing import Any

import numpy as np

from .._errors import InputError, SolverError
from .._structure import Data, Structure
from .._versions import require
from ._items import Answer, ItemSolver, Start, gave_up, matrices, no_solution
from ._rewrite import rewritings
from ._room import need, room_for

_LACKS = ("r", "pnd")
# Below this much work (see Structure.work), SCS's own factorisation beats MKL's, its default.
_SMALL = 50_000


def prepare(args: dict[str, Any], structure: Structure, data: Data) -> ItemSolver:
    """Return a function that solves an item of the data. `eps` sets both of SCS's tolerances."""
    import scs

    if any(run.key == "cs" for run in structure.cones.runs):
        require("scs")
    settings = {"verbose": False} | args
    if structure.work < _SMALL and hasattr(scs, "LinearSolver"):
        settings.setdefault("linear_solver", "qdldl")
    if "eps" in settings:
        eps = settings.pop("eps")
        settings = {"eps_abs": eps, "eps_rel": eps} | settings
    convert, rewriting_for = matrices(structure, data, upper=True), rewritings(structure, _LACKS)

    def solve(item: Data, start: Start | None) -> Answer:
        original, P = convert(item)
        rewriting = rewriting_for(item.b)
        A, b, c, P = rewriting.problem(original, item.b, item.c, P)
        try:
            with room_for("SCS", need(A, P)):  # it allocates as it sets up
                solver = scs.SCS({"A": A, "b": b, "c": c, "P": P}, rewriting.cones.dictionary(), **settings)
        except (TypeError, ValueError) as error:
            if "allocation" in str(error):  # SCS's word for any failure to set up or factor
                raise SolverError(gave_up("SCS", "it could not factor the problem")) from None
            raise InputError(f"solver_args is {args!r}, which SCS refuses: {error}") from None
        if (
            start is not None
            and rewriting.M is None
            and all(part is not None and np.isfinite(part).all() for part in start)
        ):
            found = solver.solve(True, *start)
        else:
            found = solver.solve(False)
        code, status = found["info"]["status_val"], found["info"]["status"]
        if code == scs.SIGINT:  # SCS takes the signal for itself
            raise KeyboardInterrupt
        if code in (scs.INFEASIBLE, scs.UNBOUNDED):
            claim = "infeasible" if code == scs.INFEASIBLE else "unbounded"
            raise no_solution("SCS", claim, status, rewriting.rays(claim, found["x"], found["y"]))
        if code not in (scs.SOLVED, scs.SOLVED_INACCURATE):
            raise SolverError(gave_up("SCS", status))
        point = rewriting.point(original, item.b, found["x"], found["y"], found["s"])
        return Answer.checked("scs", *point, stopped=code == scs.SOLVED_INACCURATE)

    return solve
