"""Reads the `solver_args` of code that was written for diffcp, whose default solver is SCS."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from dopt._errors import InputError
from dopt._lpgd import MODES

# These steer the derivative, diffcp's threads, or the canonicalisation.
_IGNORED = ("mode", "derivative_kwargs", "n_jobs_forward", "n_jobs_backward", "use_quad_obj")

# What other solvers call SCS's `eps` and `max_iters`.
_RENAMED: dict[str, dict[str, tuple[str, ...]]] = {
    "DOPT": {"eps": ()},  # it always solves to rounding
    "CLARABEL": {"eps": ("tol_gap_abs", "tol_gap_rel", "tol_feas"), "max_iters": ("max_iter",)},
    "ECOS": {"eps": ("abstol", "reltol", "feastol")},
    "CVXOPT": {"eps": ("abstol", "reltol", "feastol")},
    "OSQP": {"eps": ("eps_abs", "eps_rel"), "max_iters": ("max_iter",)},
    "HIGHS": {
        "eps": ("primal_feasibility_tolerance", "dual_feasibility_tolerance"),
        "max_iters": ("simplex_iteration_limit", "ipm_iteration_limit", "qp_iteration_limit"),
    },
}


def checked(solver_args: Mapping[str, Any] | None, name: str = "solver_args") -> dict[str, Any]:
    if solver_args is not None and not isinstance(solver_args, Mapping):
        raise InputError(f"{name} must be a dictionary, not {type(solver_args).__name__}")
    return dict(solver_args or {})


def translate(solver: Any, solver_args: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The solver that is meant, and its own options."""
    if callable(solver):
        return solver, dict(solver_args)
    if solver_args.get("mode") not in (None, *MODES):
        raise InputError(f"solver_args has mode={solver_args['mode']!r}, but it must be one of {', '.join(MODES)}")
    args = {key: value for key, value in solver_args.items() if key not in _IGNORED}
    solver = args.pop("solve_method", None) or solver
    if not isinstance(solver, str):
        return solver, args
    if solver.upper() == "DIFFCP":
        return None, args
    if solver.upper() in _RENAMED:
        args.pop("acceleration_lookback", None)
        for old, names in _RENAMED[solver.upper()].items():
            if old in args:
                args = dict.fromkeys(names, args.pop(old)) | args
    return solver, args
