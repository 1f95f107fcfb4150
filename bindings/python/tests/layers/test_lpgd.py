"""diffcp's LPGD modes, against closed forms, against the derivative, and against diffcp where it is installed."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
import torch
from frameworks import close

import dopt
from dopt import diffcp

MODES = ["lpgd", "lpgd_left", "lpgd_right"]
SIMPLEX = sp.csc_matrix(np.vstack([np.ones(3), -np.eye(3)])), np.eye(4)[0], np.array([0.1, 0.2, 0.3]), {"z": 1, "l": 3}
STEPS = {"tau": 1.0, "rho": 0.1}
# x₁ falls from 1 to 0 as its cost rises by τ, and stays as its cost falls.
SIMPLEX_GRADIENTS = {"lpgd": [-0.5, 0.5, 0], "lpgd_left": [0, 0, 0], "lpgd_right": [-1, 1, 0]}


def ball(seed, quadratic):
    rng = np.random.default_rng(seed)
    A, P = rng.standard_normal((7, 3)), sp.csc_matrix(np.triu(np.eye(3) + 0.2)) if quadratic else None
    A[3] = 0
    b = np.array([0, 1, 1, 1, 0, 0, 0.0])
    return (sp.csc_matrix(A), b, 3 * rng.standard_normal(3), {"z": 1, "l": 2, "q": [4]}), P, rng


def flat(parts):
    return np.concatenate([np.ravel(part.toarray() if sp.issparse(part) else part) for part in parts])


@pytest.mark.parametrize("mode", MODES)
def test_simplex_through_diffcps_interface(mode):
    adjoint = diffcp.solve_and_derivative(*SIMPLEX, mode=mode, derivative_kwargs=STEPS)[4]
    close(adjoint(np.eye(3)[0], np.zeros(4), np.zeros(4))[2], SIMPLEX_GRADIENTS[mode], 1e-7)
    adjoint = diffcp.solve_and_derivative_batch(*([part] * 2 for part in SIMPLEX), mode=mode)[4]
    found = adjoint([np.eye(3)[0], np.zeros(3)], [np.zeros(4)] * 2, [np.zeros(4)] * 2, **STEPS)[2]
    close(found, [SIMPLEX_GRADIENTS[mode], [0, 0, 0]], 1e-7)


@pytest.mark.parametrize("mode", MODES)
def test_simplex_through_a_layer_with_an_item_that_fails(fw, mode):
    x, c, total = cp.Variable(3), cp.Parameter(3), cp.Parameter()
    problem = cp.Problem(cp.Minimize(c @ x), [x >= 0, cp.sum(x) == total])
    layer = fw.CvxpyLayer(problem, [c, total], [x], solver_args={"mode": mode, "derivative_kwargs": STEPS})
    values, seeds = [np.tile(SIMPLEX[2], (2, 1)), [-1.0, 1]], [np.eye(3)[[0, 0]]]
    found = fw.vjp(lambda *given: layer(*given, return_status=True)[:1], values, seeds)[0]
    close(found, [[0, 0, 0], SIMPLEX_GRADIENTS[mode]], 1e-7)


@pytest.mark.parametrize("quadratic", [False, True])
def test_small_steps_give_the_derivative(quadratic):
    data, P, rng = ball(0, quadratic)
    data[1][2] = np.inf
    exact = diffcp.solve_and_derivative(*data, P=P)
    lpgd = diffcp.solve_and_derivative(*data, P=P, mode="lpgd", derivative_kwargs={"tau": 1e-5, "rho": 0})
    seeds = [rng.standard_normal(size) * (np.arange(size) != 2) for size in (3, 7, 7)]
    direction = (
        rng.standard_normal((7, 3)) * (np.arange(7) != 2)[:, None],
        seeds[1],
        seeds[0],
        None if P is None else P.T @ P,
    )
    close(*(np.delete(flat(found[3](*direction)), 12) for found in (lpgd, exact)), 1e-5)  # but for the infinite slack
    close(*(flat(found[4](*seeds, return_dP=quadratic)) for found in (lpgd, exact)), 1e-5)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("quadratic", "rho", "on_s"), [(False, 0.0, 1), (False, 0.3, 0), (True, 0.3, 1)])
def test_it_gives_what_diffcp_gives(mode, quadratic, rho, on_s):
    peer = pytest.importorskip("diffcp")
    data, P, rng = ball(1, quadratic)
    options = {"P": P, "mode": mode, "derivative_kwargs": {"tau": 0.2, "rho": rho}, "eps": 1e-10}
    seeds = rng.standard_normal(3), rng.standard_normal(7) / 2, on_s * rng.standard_normal(7)
    direction = data[0].multiply(rng.standard_normal((7, 3))).tocsc(), seeds[1], seeds[0], P
    both = [library.solve_and_derivative(*data, **options) for library in (diffcp, peer)]
    close(*(flat(found[3](*direction)) for found in both), 1e-6)
    close(*(flat(found[4](*seeds)) for found in both), 1e-6)


def test_a_layer_gives_what_cvxpylayers_gives():
    peer = pytest.importorskip("cvxpylayers.torch")
    x, p = cp.Variable(3), cp.Parameter(3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - p)), [x >= 0, cp.sum(x) == 1])
    args, gradients = {"mode": "lpgd", "derivative_kwargs": STEPS, "eps": 1e-10}, []
    for library in (dopt.torch, peer):
        value = torch.tensor([0.9, 0.3, -0.2], dtype=torch.float64, requires_grad=True)
        library.CvxpyLayer(problem, [p], [x], solver_args=args)(value)[0][0].backward()
        gradients.append(value.grad)
    close(*gradients, 1e-6)


def test_steps_are_checked_and_failures_name_their_side():
    seeds = np.eye(3)[0], np.zeros(4), np.zeros(4)
    adjoint = diffcp.solve_and_derivative(*SIMPLEX, mode="lpgd")[4]
    with pytest.warns(UserWarning, match="has no step, so the exact derivative"):
        close(adjoint(*seeds)[2], 0)
    for steps, message in [({"tau": 0}, "tau=0"), ({"tau": 1, "rho": -1}, "rho=-1"), ({"t": 1}, "keys 'tau'")]:
        with pytest.raises(dopt.InputError, match=message):
            adjoint(*seeds, **steps)
    with pytest.raises(dopt.SolverError, match="perturbed to the right.*infeasible.*'lpgd_left'"):
        adjoint(seeds[0], 2 * np.eye(4)[0], seeds[2], **STEPS)
