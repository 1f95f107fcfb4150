"""The backward pass of dOPT and of each peer. A peer is imported only in the process that times it."""

from __future__ import annotations

import contextlib
import functools
import math
import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from backward import backward
from cases import Case, state
from scipy import sparse
from timing import median_time, relative_error
from workloads import Array, triangle


class Measured(NamedTuple):
    """The seconds of a VJP with a random seed, and the error of the value's gradient."""

    seconds: float
    error: float
    forward: float = math.nan  # the seconds of dOPT's own solve


def _time(vjp: Callable[[Array], object], shape: tuple[int, ...]) -> float:
    seed = np.random.default_rng(1).standard_normal(shape)
    return median_time(lambda: vjp(seed))


def _conic(case: Case, vjp: Callable[[Array], Any]) -> Measured:
    """Measure a function from a seed to the gradients in A, b and c."""
    error = case.value_error(*vjp(case.problem.c)[:3])
    return Measured(_time(vjp, case.problem.c.shape), error)


def ours(case: Case) -> Measured:
    """Reduce, factor and do one VJP."""
    return _conic(case, functools.partial(backward, case.problem, case.point))._replace(forward=case.seconds)


def _diffcp(case: Case) -> Measured:
    import diffcp

    A, zeros = sparse.csc_matrix(case.problem.A), np.zeros_like(case.problem.b)
    solved = diffcp.solve_and_derivative(A, *case.problem.data[1:], warm_start=case.point, solve_method="SCS", eps=1e-9)
    return _conic(case, lambda seed: solved[-1](seed, zeros, zeros))


def _diffqcp(case: Case) -> Measured:
    import jax

    jax.config.update("jax_enable_x64", True)
    import equinox
    from diffqcp import HostQCP, QCPStructureCPU
    from jax.experimental.sparse import BCOO

    (entries, b, c, cones), zeros = case.problem.data, np.zeros_like(case.problem.b)
    entries = sparse.coo_matrix(entries)
    A, P = BCOO.from_scipy_sparse(entries), BCOO.from_scipy_sparse(sparse.coo_matrix((c.size, c.size)))
    program = HostQCP(P, A, *map(jax.numpy.asarray, (c, b, *case.point)), QCPStructureCPU(P, A, cones))
    compiled = equinox.filter_jit(lambda program, seed, zeros: program.vjp(seed, zeros, zeros))

    def vjp(seed: Array) -> Any:
        return jax.block_until_ready(compiled(program, seed, zeros))

    _, dA, dc, db = vjp(c)
    dA = sparse.coo_matrix((np.asarray(dA.data), tuple(np.asarray(dA.indices).T)), entries.shape)
    return Measured(_time(vjp, c.shape), case.value_error(dA, np.asarray(db), np.asarray(dc)))


def _moreau(case: Case) -> Measured:
    import moreau

    A, b, c, cones = case.problem.data
    rows, at = np.arange(b.size), cones["z"]
    for order in cones.get("s", []):  # it packs the upper triangle, where SCS packs the lower
        i, j, _ = triangle(order)
        rows[at : at + i.size] = at + np.lexsort((j, i))
        at += i.size
    A = sparse.csr_matrix(A)[rows]
    theirs = moreau.Cones(
        num_zero_cones=cones["z"],
        num_nonneg_cones=cones.get("l", 0),
        so_cone_dims=cones.get("q", []),
        psd_dims=cones.get("s", []),
    )
    settings = moreau.Settings(device="cpu", enable_grad=True)
    solver = moreau.Solver(sparse.csr_matrix((c.size, c.size)), c, A, b[rows], theirs, settings)
    solver.solve()
    gradient, back = solver.backward(c), np.argsort(rows)
    dA = sparse.csr_matrix((gradient["dA_values"].ravel(), A.indices, A.indptr), A.shape)[back]
    error = case.value_error(dA, gradient["db"].ravel()[back], gradient["dq"].ravel())
    return Measured(_time(solver.backward, c.shape), error)


def _layer(case: Case, kind: Callable[..., Any], batched: bool = False) -> Measured:
    import torch

    stated = state(case)
    tensors = [torch.tensor(value[None] if batched else value, requires_grad=True) for value in stated.values]
    solution = kind(stated.problem, stated.parameters, [stated.variable])(*tensors)[0]

    def vjp(seed: Array) -> Any:
        shaped = torch.tensor(seed).reshape(solution.shape)
        return torch.autograd.grad(solution, tensors, shaped, retain_graph=True, materialize_grads=True)

    got = [part.numpy() for part in vjp(stated.cost)]
    error = relative_error([got[0] + stated.direct, *got[1:]], stated.envelope)
    return Measured(_time(vjp, stated.cost.shape), error)


def _cvxpylayers(case: Case) -> Measured:
    from cvxpylayers.torch import CvxpyLayer

    return _layer(case, functools.partial(CvxpyLayer, solver_args={"eps": 1e-8}))


def _ffolayer(case: Case) -> Measured:
    import cvxpy as cp
    from ffolayer import FFOLayer

    def as_norm(cone: Any) -> Any:
        return cp.pnorm(cone.args[1], 2, approx=False) <= cone.args[0][0]

    def restated(problem: Any, parameters: list[Any], variables: list[Any]) -> Any:
        """It differentiates norms and PSD variables, but neither cp.SOC nor a PSD constraint."""
        goal = problem.objective
        rules = [as_norm(c) if isinstance(c, cp.SOC) else c for c in problem.constraints]
        if case.kind == "sdp":
            Z = cp.Variable(variables[0].shape, PSD=True)
            goal, *rules = (part.tree_copy({id(variables[0]): Z}) for part in (goal, rules[0]))
            variables = [Z]
        return FFOLayer(cp.Problem(goal, rules), parameters, variables, backward_eps=1e-8)

    return _layer(case, restated, batched=True)


# Each peer's function, and the packages that it needs.
PEERS = {
    "cvxpylayers": (_cvxpylayers, ["cvxpylayers"]),
    "FFOLayer": (_ffolayer, ["ffolayer", "cvxtorch"]),
    "diffcp": (_diffcp, ["diffcp"]),
    "Moreau": (_moreau, ["moreau"]),
    "diffqcp": (_diffqcp, ["diffqcp"]),
}


def peer(name: str, case: Case) -> Measured:
    """Measure a peer, keeping what it prints out of the tables."""
    warnings.simplefilter("ignore")
    with contextlib.redirect_stdout(sys.stderr):
        return PEERS[name][0](case)
