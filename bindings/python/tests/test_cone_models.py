"""Models with logarithms, entropies and powers, against derivatives found without cones."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit, softmax

import dopt

pytestmark = pytest.mark.filterwarnings("error::dopt.DerivativeWarning")

each_method = pytest.mark.parametrize("method", ["condensed", "cone_variables", "sparse"])
each_solver = pytest.mark.parametrize("solver", ["clarabel", "scs"])
TIGHT = {"eps_abs": 1e-12, "eps_rel": 1e-12, "max_iters": 500_000}


def interleave(*blocks):
    """Return the rows of many three-row cones, given all their first, second and third rows."""
    return np.stack(np.broadcast_arrays(*blocks), axis=1).reshape(-1, *np.broadcast(*blocks).shape[1:])


def scs_differences(A, b, c, cones, dA=0, db=0, dc=0, h=1e-5):
    ahead, behind = (
        dopt.solve(A + t * dA, b + t * db, c + t * dc, cones, solver="scs", solver_args=TIGHT, polish=False).x
        for t in (h, -h)
    )
    return (ahead - behind) / (2 * h)


@each_solver
@each_method
def test_log_barrier(solver, method):
    # Maximize x + λ(u + w) with u ≤ log(1 + x) and w ≤ log(1 − x), at λ = 1.
    A = -np.array([[0, 1, 0], [0, 0, 0], [1, 0, 0], [0, 0, 1], [0, 0, 0], [-1, 0, 0]])
    red = dopt.solve(A, [0, 1, 1, 0, 1, 1], [-1, -1, -1], {"ep": 2}, solver=solver, method=method)
    assert_allclose(red.x[0], np.sqrt(2) - 1, rtol=1e-11)
    assert_allclose(red.jvp(dc=[0, -1, -1]).x[0], np.sqrt(0.5) - 1, rtol=1e-10)
    assert_allclose(-red.vjp(dx=[1, 0, 0]).c[1:].sum(), -0.29289322, atol=1e-8)


def entropy_problem(p, F, g):
    """Maximize pᵀx + Σt subject to Fx = g and t ≤ −x·log x, in (x, t)."""
    n = len(p)
    x, t = np.eye(n, 2 * n), np.eye(n, 2 * n, n)
    A = np.vstack([F @ x, -interleave(t, x, 0 * x)])
    return A, np.concatenate([g, np.tile([0, 0, 1], n)]), -np.concatenate([p, np.ones(n)]), {"z": len(g), "ep": n}


@each_solver
@pytest.mark.parametrize("p", [[0.5, -1, 2, 0], [10, 0, -10, 9], [0, -30, 1, -60]])
def test_softmax(solver, p):
    red, x = dopt.solve(*entropy_problem(p, np.ones((1, 4)), [1]), solver=solver), softmax(p)
    assert_allclose(red.x[:4], x, atol=1e-11)
    assert_allclose(red.jvp(dc=-np.eye(4, 8)).x[:, :4], np.diag(x) - np.outer(x, x), atol=1e-10)


@each_solver
@each_method
@pytest.mark.parametrize("a", [0.01, 0.3, 0.5, 0.9])
def test_weighted_geometric_mean(solver, method, a):
    # Maximize t subject to u + w ≤ b and u^a·w^(1−a) ≥ |t|, by each kind of power cone.
    for cones, scales in [
        ({"p": [a]}, [1, 1, 1]),
        ({"p": [-a]}, [a, 1 - a, 1]),
        ({"pnd": [[a, 1 - a]]}, [1, 1, 1]),
    ]:
        A = np.vstack([[1, 1, 0], -np.diag(scales)])
        red = dopt.solve(A, [2, 0, 0, 0], [0, 0, -1], {"l": 1, **cones}, solver=solver, method=method)
        assert_allclose(red.jvp(db=[1, 0, 0, 0]).x, [a, 1 - a, a**a * (1 - a) ** (1 - a)], atol=1e-10)


@each_method
@pytest.mark.recent_solver
def test_maximum_entropy(method):
    rng = np.random.default_rng(0)
    F = np.vstack([np.ones(12), rng.standard_normal((3, 12))])
    problem = entropy_problem(np.zeros(12), F, F @ rng.dirichlet(np.ones(12)))
    db = np.concatenate([rng.standard_normal(4), np.zeros(36)])
    red = dopt.solve(*problem, method=method)
    change, weighted = red.jvp(db=db).x[:12], F * red.x[:12]
    # x = exp(−Fᵀν − 1), so dx = −diag(x)·Fᵀdν.
    assert_allclose(change, weighted.T @ np.linalg.solve(weighted @ F.T, db[:4]), atol=1e-10)
    assert_allclose(change, scs_differences(*problem, db=db)[:12], atol=1e-6)


def logistic_problem(Z):
    """Minimize Σt subject to exp(−t) + exp(−Zw − t) ≤ u + v ≤ 1, in (w, t, u, v)."""
    count, d = Z.shape
    w = np.eye(d, d + 3 * count)
    t, u, v = (np.eye(count, d + 3 * count, d + k * count) for k in range(3))
    A = np.vstack([u + v, -interleave(-t, 0 * t, u), -interleave(-Z @ w - t, 0 * t, v)])
    b = np.concatenate([np.ones(count), np.tile([0, 1, 0], 2 * count)])
    return A, b, t.sum(axis=0), {"l": count, "ep": 2 * count}


@each_method
@pytest.mark.parametrize("spread", [1, 15])
def test_logistic_regression(method, spread):
    # With a wide spread, half of the samples lie so far out that their cones are all but flat.
    rng = np.random.default_rng(1)
    X = rng.standard_normal((40, 3))
    X[20:] *= spread
    Z = X * np.where(rng.random(40) < expit(X @ [1, -1, 0.5]), 1, -1)[:, None]
    dZ = rng.standard_normal(Z.shape)
    problem = logistic_problem(Z)
    dA = logistic_problem(Z + dZ)[0] - problem[0]
    red = dopt.solve(sp.csc_matrix(problem[0]), *problem[1:], method=method)
    w, change = red.x[:3], red.jvp(dA=dA).x[:3]
    # At the optimum Zᵀq = 0, with q = expit(−Zw).
    q = expit(-Z @ w)
    weighted = Z.T * (q * (1 - q))
    assert_allclose(Z.T @ q, 0, atol=1e-10)
    assert_allclose(change, np.linalg.solve(weighted @ Z, dZ.T @ q - weighted @ dZ @ w), rtol=1e-8)
    if spread == 1:
        assert_allclose(change, scs_differences(*problem, dA=dA)[:3], atol=1e-6)


@each_method
@pytest.mark.recent_solver
def test_geometric_program(method):
    # The box of most volume with 2h(w + d) ≤ walls and wd ≤ floor, in the logarithms of
    # (h, w, d) and the two walls' shares. Then w = d = √floor and h = walls/(4√floor).
    h, w, d, front, side = np.eye(5)
    A = np.vstack([front + side, w + d, -h - w, 0 * h, -front, -h - d, 0 * h, -side])
    share = np.log(2 / 100)
    problem = A, np.array([1, np.log(10), share, 1, 0, share, 1, 0]), -h - w - d, {"l": 2, "ep": 2}
    red = dopt.solve(*problem, method=method)
    assert_allclose(np.exp(red.x[:3]), [25 / np.sqrt(10), np.sqrt(10), np.sqrt(10)], rtol=1e-10)
    more_floor, more_walls = np.eye(8)[1], -np.eye(8)[2] - np.eye(8)[5]
    assert_allclose(red.jvp(db=[more_floor, more_walls]).x[:, :3], [[-0.5, 0.5, 0.5], [1, 0, 0]], atol=1e-10)
    rng = np.random.default_rng(2)
    move = {"dA": 0.1 * rng.standard_normal(A.shape), "db": rng.standard_normal(8), "dc": rng.standard_normal(5)}
    assert_allclose(red.jvp(**move).x, scs_differences(*problem, **move), atol=1e-6)


@pytest.mark.parametrize("given_y", [True, False])
def test_nonlinear_program_agrees_with_its_conic_form(given_y):
    # Minimize ½‖z − p‖² subject to aᵀz = 0 and Σexp(z) ≤ r, with the parameters (p, r).
    p, a, r = np.array([1.0, 0.2, -0.4, 0.8]), np.array([1.0, -2, 0.5, 1]), 4.5
    found = minimize(
        lambda z: np.sum((z - p) ** 2) / 2,
        np.zeros(4),
        jac=lambda z: z - p,
        method="SLSQP",
        constraints=[
            {"type": "eq", "fun": lambda z: a @ z, "jac": lambda z: a},
            {"type": "ineq", "fun": lambda z: r - np.exp(z).sum(), "jac": lambda z: -np.exp(z)},
        ],
        options={"ftol": 1e-15},
    )
    z = found.x
    jacobian = np.array([a, -np.exp(z)])
    y = np.linalg.lstsq(jacobian.T, z - p, rcond=None)[0]
    assert y[1] > 0.1
    nlp = dopt.reduce_nlp(
        np.diag(1 + y[1] * np.exp(z)),
        jacobian,
        [a @ z, r - np.exp(z).sum()],
        {"z": 1, "l": 1},
        z,
        y if given_y else None,
        gradient=z - p,
    )

    first, second = np.eye(4, 8), np.eye(4, 8, 4)
    A = np.vstack([-a @ first, second.sum(axis=0), -interleave(first, 0 * first, second)])
    b = np.concatenate([[0, r], np.tile([0, 1, 0], 4)])
    conic = dopt.solve(A, b, -p @ first, {"z": 1, "l": 1, "ep": 4}, P=first.T @ first)

    dp, dr, seed = np.array([0.3, -1, 0.7, 0.2]), 0.5, np.array([1, 2, -1, 0.5])
    ours, theirs = nlp.jvp(db=[0, dr], dc=-dp), conic.jvp(db=dr * np.eye(14)[1], dc=-dp @ first)
    assert_allclose(ours.x, theirs.x[:4], atol=1e-7)
    assert_allclose(ours.y, theirs.y[:2], atol=1e-7)
    ours, theirs = nlp.vjp(dx=seed), conic.vjp(dx=seed @ first)
    assert_allclose(ours.b, theirs.b[:2], atol=1e-7)
    assert_allclose(ours.c, theirs.c[:4], atol=1e-7)
